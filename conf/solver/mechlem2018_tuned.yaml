# Non-negative, with weights that follow the scan's noise, from the `tune` study.
defaults: [mechlem2018, _self_]
name: mechlem2018_tuned
nonnegative: true
strength: {other_tasks: 6.21, clinical_counting: 12.2, clinical_dual: 12.2}
edge: {other_tasks: 0.00237, clinical_counting: 0.0224, clinical_dual: 0.0224}
stopping: {other_tasks: last, clinical_counting: discrepancy, clinical_dual: last}
start: fbp
subsets: 4
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: true}
