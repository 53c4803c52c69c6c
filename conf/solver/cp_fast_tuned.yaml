# No prior, and the other options that the `tune` study found.
defaults: [cp_fast, _self_]
name: cp_fast_tuned
start: {other_tasks: smooth_fbp, clinical_counting: fbp, clinical_dual: fbp}
constraint: metric
step: {other_tasks: 1.77, clinical_counting: 0.74, clinical_dual: 0.828}
likelihood: {other_tasks: poisson, clinical_counting: least_squares, clinical_dual: poisson}
subsets: {other_tasks: 2, clinical_counting: 4, clinical_dual: 4}
stopping: {other_tasks: discrepancy, clinical_counting: last, clinical_dual: last}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
