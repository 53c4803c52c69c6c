defaults: [paper, _self_]
name: ultra_high_dose
dose: 100.0
