# With total variation, and the options that the `tune` study found.
defaults: [fbp_iteration, _self_]
name: fbp_iteration_tuned
prior: tv
hardened: {other_tasks: false, clinical_counting: false, clinical_dual: true}
stopping: {other_tasks: last, clinical_counting: last, clinical_dual: discrepancy}
strength: {other_tasks: 0.668, clinical_counting: 1.3, clinical_dual: 0.908}
step: {other_tasks: 1.29, clinical_counting: 0.541, clinical_dual: 1.27}
cutoff: {other_tasks: 1.03, clinical_counting: 3.32, clinical_dual: 3.64}
start: smooth_fbp
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
