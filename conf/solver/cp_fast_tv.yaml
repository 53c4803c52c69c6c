# With momentum and a total variation prior, from the `tune` study.
defaults: [cp_fast, _self_]
name: cp_fast_tv
momentum: true
prior: tv
strength: {other_tasks: 5.63, clinical_counting: 2.11, clinical_dual: 2.0}
stopping: last
start: zero
constraint: {other_tasks: metric, clinical_counting: metric, clinical_dual: clip}
step: {other_tasks: 0.502, clinical_counting: 0.439, clinical_dual: null}
likelihood: {other_tasks: poisson, clinical_counting: poisson, clinical_dual: least_squares}
subsets: {other_tasks: 2, clinical_counting: 1, clinical_dual: 1}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
