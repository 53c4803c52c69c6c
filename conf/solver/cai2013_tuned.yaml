# With the options that the `tune` study found.
defaults: [cai2013, _self_]
name: cai2013_tuned
start: fbp
nonnegative: true
strength: {other_tasks: 4.53, clinical_counting: 32.6, clinical_dual: 13.6}
edge: {other_tasks: 0.0404, clinical_counting: 0.0755, clinical_dual: 0.334}
stopping: last
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
