# Non-negative, with weights for that from the `tune` study.
defaults: [niu2014, _self_]
name: niu2014_tuned
nonnegative: true
strength: 4.0
