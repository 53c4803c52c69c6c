# The breast with Poisson noise, and data from its own tissues on a finer model than the solvers'.
defaults:
  - breast
  - _self_
  - override /noise@_global_.noise: portable
  - override /simulation@_global_.simulation: realistic
name: breast_noisy
