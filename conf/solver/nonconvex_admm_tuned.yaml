# With total variation, and the options that the `tune` study found.
defaults: [nonconvex_admm, _self_]
name: nonconvex_admm_tuned
start: {other_tasks: smooth_fbp, clinical_counting: fbp, clinical_dual: smooth_fbp}
prior: tv
stopping: {other_tasks: last, clinical_counting: discrepancy, clinical_dual: last}
sigma: {other_tasks: 0.0123, clinical_counting: 0.0307, clinical_dual: 0.00567}
newton_steps: 2
strength: {other_tasks: 6.73, clinical_counting: 9.29, clinical_dual: 10.3}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
