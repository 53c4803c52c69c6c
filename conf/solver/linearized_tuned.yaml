# With the options that the `tune` study found.
defaults: [linearized, _self_]
name: linearized_tuned
start: fbp
constraint: {other_tasks: metric, clinical_counting: metric, clinical_dual: clip}
step: {other_tasks: 0.0466, clinical_counting: 0.0422, clinical_dual: 0.0882}
stopping: discrepancy
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
