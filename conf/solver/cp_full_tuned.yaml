# No prior, and the other options that the `tune` study found.
defaults: [cp_full, _self_]
name: cp_full_tuned
start: {other_tasks: smooth_fbp, clinical_counting: fbp, clinical_dual: zero}
constraint: {other_tasks: metric, clinical_counting: metric, clinical_dual: clip}
step: {other_tasks: 1.42, clinical_counting: 0.602, clinical_dual: null}
likelihood: {other_tasks: least_squares, clinical_counting: poisson, clinical_dual: least_squares}
subsets: 1
stopping: {other_tasks: discrepancy, clinical_counting: last, clinical_dual: last}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
