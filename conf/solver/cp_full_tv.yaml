# With momentum and a total variation prior, from the `tune` study.
defaults: [cp_full, _self_]
name: cp_full_tv
momentum: true
prior: tv
strength: {other_tasks: 14.2, clinical_counting: 3.34, clinical_dual: 2.85}
likelihood: poisson
stopping: last
start: {other_tasks: smooth_fbp, clinical_counting: zero, clinical_dual: fbp}
constraint: {other_tasks: metric, clinical_counting: metric, clinical_dual: clip}
step: {other_tasks: 0.678, clinical_counting: 0.238, clinical_dual: 0.774}
subsets: {other_tasks: 1, clinical_counting: 1, clinical_dual: 2}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
