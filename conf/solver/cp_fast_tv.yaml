# With momentum and a total variation prior, from the `tune` study.
defaults: [cp_fast, _self_]
name: cp_fast_tv
momentum: true
prior: tv
strength: {other_tasks: 5.63, clinical_counting: 3.45, clinical_dual: 24.7}
stopping: {other_tasks: last, clinical_counting: discrepancy, clinical_dual: last}
start: {other_tasks: zero, clinical_counting: fbp, clinical_dual: smooth_fbp}
constraint: {other_tasks: metric, clinical_counting: metric, clinical_dual: clip}
step: {other_tasks: 0.502, clinical_counting: 0.616, clinical_dual: 0.737}
likelihood: {other_tasks: poisson, clinical_counting: least_squares, clinical_dual: poisson}
subsets: {other_tasks: 2, clinical_counting: 2, clinical_dual: 4}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: true}
