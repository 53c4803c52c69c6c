# With the options that the `tune` study found.
defaults: [gauss_newton, _self_]
name: gauss_newton_tuned
start: fbp
nonnegative: true
strength: {other_tasks: 2.72, clinical_counting: 96.2, clinical_dual: 2.72}
edge: {other_tasks: 0.116, clinical_counting: 0.00321, clinical_dual: 0.116}
stopping: last
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
