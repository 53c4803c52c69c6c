# Non-negative, with weights that follow the scan's noise, from the `tune` study.
defaults: [long2014, _self_]
name: long2014_tuned
nonnegative: true
strength: {other_tasks: 6.99, clinical_counting: 29.9, clinical_dual: 13.0}
edge: {other_tasks: 0.00381, clinical_counting: 0.251, clinical_dual: 0.00355}
stopping: last
start: fbp
subsets: {other_tasks: 60, clinical_counting: 4, clinical_dual: 10}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
