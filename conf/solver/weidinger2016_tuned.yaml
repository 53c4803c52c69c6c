# Non-negative, with weights that follow the scan's noise, from the `tune` study.
defaults: [weidinger2016, _self_]
name: weidinger2016_tuned
nonnegative: true
strength: {other_tasks: 2.88, clinical_counting: 5.82, clinical_dual: 12.2}
edge: {other_tasks: 0.0101, clinical_counting: 0.0203, clinical_dual: 0.0224}
stopping: {other_tasks: last, clinical_counting: discrepancy, clinical_dual: last}
start: {other_tasks: zero, clinical_counting: fbp, clinical_dual: fbp}
subsets: {other_tasks: 45, clinical_counting: 20, clinical_dual: 10}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: true}
