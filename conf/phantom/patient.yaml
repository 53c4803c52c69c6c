# One of the benchmark's patients, under the rule of `anatomy`. `msctbench data` gets them.
defaults:
  - anatomy
  - _self_
  - override /noise@_global_.noise: portable
name: patient
path: null
split: train # or validation, for tuning; or test, for reporting only
patient: ${seed} # from 0; after the last comes the first again, with their next slice
