# With the change of material basis that the `tune` study chose.
defaults: [landweber, _self_]
name: landweber_tuned
step: {other_tasks: 1.67, clinical_counting: 1.74, clinical_dual: 1.87}
basis: {other_tasks: orthonormalised, clinical_counting: normalised, clinical_dual: normalised}
start: fbp
nonnegative: true
stopping: last
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
