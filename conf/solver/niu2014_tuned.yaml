# Non-negative, with weights for that from the `tune` study.
defaults: [niu2014, _self_]
name: niu2014_tuned
nonnegative: true
strength: {other_tasks: 15.0, clinical_counting: 121.0, clinical_dual: 70.7}
edge_threshold: {other_tasks: 5.41, clinical_counting: 15.3, clinical_dual: 3.87}
stopping: {other_tasks: last, clinical_counting: last, clinical_dual: discrepancy}
edge_weight: {other_tasks: 0.0192, clinical_counting: 0.798, clinical_dual: 0.1}
window: ramp
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: true}
