# With the options that the `tune` study found.
defaults: [cai2013, _self_]
name: cai2013_tuned
start: fbp
nonnegative: true
strength: {other_tasks: 4.53, clinical_counting: 2.88, clinical_dual: 16.0}
edge: {other_tasks: 0.0404, clinical_counting: 0.0036, clinical_dual: 0.0827}
stopping: last
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: true}
