# Non-negative, with weights for that from the `tune` study.
defaults: [niu2014, _self_]
name: niu2014_tuned
nonnegative: true
strength: 3.87
edge_threshold: 2.71
