defaults: [paper, _self_]
name: low_dose
dose: 0.1
