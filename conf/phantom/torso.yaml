# A generated torso of ICRU's tissues: a slice, or with geometry=cone a volume. It needs no data.
defaults:
  - _self_
  - override /noise@_global_.noise: portable
  - override /spectrum@_global_.spectrum: clinical_counting
name: torso
track: anatomy
variant: healthy
split: train # or validation, for tuning; or test, for reporting only
patient: ${seed} # from 0, without end: the body's size, shape and bone density
seed: ${seed} # of the iodine and the inserts
level: null # arch, hilum, heart, dome, liver, kidneys or bowel; null: they take turns by patient
phase: null # arterial, portal or delayed; null: they take turns by seed

basis: [iodine, hydroxyapatite, water]
basis_pair: [iodine, water]
field_mm: null
