# Non-negative, with weights for that from the `tune` study.
defaults: [niu2014, _self_]
name: niu2014_tuned
nonnegative: true
strength: {other_tasks: 15.0, clinical_counting: 58.7, clinical_dual: 621.0}
edge_threshold: {other_tasks: 5.41, clinical_counting: 24.8, clinical_dual: 3.46}
stopping: {other_tasks: last, clinical_counting: last, clinical_dual: discrepancy}
edge_weight: {other_tasks: 0.0192, clinical_counting: 0.0147, clinical_dual: 0.266}
window: ramp
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
