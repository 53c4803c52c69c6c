# Non-negative, with weights that follow the scan's noise, from the `tune` study.
defaults: [mechlem2018, _self_]
name: mechlem2018_tuned
nonnegative: true
strength: {other_tasks: 6.21, clinical_counting: 18.6, clinical_dual: 77.9}
edge: {other_tasks: 0.00237, clinical_counting: 0.00714, clinical_dual: 0.0711}
stopping: {other_tasks: last, clinical_counting: discrepancy, clinical_dual: last}
start: fbp
subsets: {other_tasks: 4, clinical_counting: 4, clinical_dual: 1}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: true}
