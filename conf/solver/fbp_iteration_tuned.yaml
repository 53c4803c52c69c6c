# With total variation, and the options that the `tune` study found.
defaults: [fbp_iteration, _self_]
name: fbp_iteration_tuned
prior: tv
hardened: {other_tasks: false, clinical_counting: true, clinical_dual: false}
stopping: last
strength: {other_tasks: 0.668, clinical_counting: 1.05, clinical_dual: 1.63}
step: {other_tasks: 1.29, clinical_counting: 0.598, clinical_dual: 0.913}
cutoff: {other_tasks: 1.03, clinical_counting: 1.05, clinical_dual: 1.18}
start: {other_tasks: smooth_fbp, clinical_counting: fbp, clinical_dual: zero}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
