# Total nuclear variation as the prior of cp_tv's iteration, with the weight from the `tune` study.
defaults: [cp_tv, _self_]
name: tnv
iterations: 50
prior: tnv
strength: {other_tasks: 1.73, clinical_counting: 3.87, clinical_dual: 0.789}
start: fbp
stopping: last
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
