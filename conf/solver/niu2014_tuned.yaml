# Non-negative, with weights for that from the `tune` study.
defaults: [niu2014, _self_]
name: niu2014_tuned
nonnegative: true
strength: 7.75
edge_threshold: 2.71
stopping: last
