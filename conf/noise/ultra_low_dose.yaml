defaults: [paper, _self_]
name: ultra_low_dose
dose: 0.01
