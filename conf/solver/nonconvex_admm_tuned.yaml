# With total variation, and the options that the `tune` study found.
defaults: [nonconvex_admm, _self_]
name: nonconvex_admm_tuned
start: {other_tasks: smooth_fbp, clinical_counting: fbp, clinical_dual: fbp}
prior: tv
stopping: last
sigma: {other_tasks: 0.0123, clinical_counting: 0.0193, clinical_dual: 0.00316}
newton_steps: {other_tasks: 2, clinical_counting: 1, clinical_dual: 3}
strength: {other_tasks: 6.73, clinical_counting: 5.41, clinical_dual: 1.93}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
