# Non-negative, with weights that follow the scan's noise, from the `tune` study.
defaults: [long2014, _self_]
name: long2014_tuned
nonnegative: true
strength: {other_tasks: 6.99, clinical_counting: 30.6, clinical_dual: 6.99}
edge: {other_tasks: 0.00381, clinical_counting: 0.00111, clinical_dual: 0.00381}
stopping: last
start: fbp
subsets: {other_tasks: 60, clinical_counting: 10, clinical_dual: 60}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
