# No prior, and the other options that the `tune` study found.
defaults: [cp_full, _self_]
name: cp_full_tuned
start: {other_tasks: smooth_fbp, clinical_counting: fbp, clinical_dual: fbp}
constraint: {other_tasks: metric, clinical_counting: clip, clinical_dual: clip}
step: {other_tasks: 1.42, clinical_counting: 0.647, clinical_dual: 0.481}
likelihood: least_squares
subsets: {other_tasks: 1, clinical_counting: 1, clinical_dual: 4}
stopping: {other_tasks: discrepancy, clinical_counting: last, clinical_dual: last}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
