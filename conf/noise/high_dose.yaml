defaults: [paper, _self_]
name: high_dose
dose: 10.0
