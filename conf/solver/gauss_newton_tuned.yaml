# With the options that the `tune` study found.
defaults: [gauss_newton, _self_]
name: gauss_newton_tuned
start: fbp
nonnegative: {other_tasks: true, clinical_counting: true, clinical_dual: false}
strength: {other_tasks: 2.72, clinical_counting: 44.4, clinical_dual: 1.51}
edge: {other_tasks: 0.116, clinical_counting: 0.00312, clinical_dual: 0.287}
stopping: last
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
