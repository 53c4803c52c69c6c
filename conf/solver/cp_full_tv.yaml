# With momentum and a total variation prior, from the `tune` study.
defaults: [cp_full, _self_]
name: cp_full_tv
momentum: true
prior: tv
strength: {other_tasks: 14.2, clinical_counting: 10.5, clinical_dual: 49.2}
likelihood: {other_tasks: poisson, clinical_counting: poisson, clinical_dual: least_squares}
stopping: {other_tasks: last, clinical_counting: discrepancy, clinical_dual: last}
start: {other_tasks: smooth_fbp, clinical_counting: fbp, clinical_dual: smooth_fbp}
constraint: metric
step: {other_tasks: 0.678, clinical_counting: 0.326, clinical_dual: 0.77}
subsets: {other_tasks: 1, clinical_counting: 1, clinical_dual: 4}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: true}
