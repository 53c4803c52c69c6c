# Non-negative, with weights that follow the scan's noise, from the `tune` study.
defaults: [mechlem2018, _self_]
name: mechlem2018_tuned
nonnegative: true
strength: 2.0
edge: 0.1
