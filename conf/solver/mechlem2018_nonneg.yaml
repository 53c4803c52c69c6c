# Mory's settings under the constraint that the paper gives its own methods.
defaults: [mechlem2018, _self_]
name: mechlem2018_nonneg
nonnegative: true
