# The expected counts themselves.
defaults: [paper, _self_]
name: none
poisson: false
