# A non-local prior in the filtered back-projection iteration, with options from the `tune` study.
defaults: [fbp_iteration, _self_]
name: non_local
stopping: {other_tasks: discrepancy, clinical_counting: last, clinical_dual: last}
prior: non_local
hardened: true
strength: {other_tasks: 10.8, clinical_counting: 29.7, clinical_dual: 10.8}
edge: {other_tasks: 1.43, clinical_counting: 7.38, clinical_dual: 1.43}
step: {other_tasks: 1.11, clinical_counting: 0.658, clinical_dual: 1.11}
start: {other_tasks: zero, clinical_counting: fbp, clinical_dual: zero}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
