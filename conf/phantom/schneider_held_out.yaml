# The same with graded iodine and other densities. For reporting only: never tune or train on it.
defaults: [patient, _self_]
name: schneider_held_out
rule: schneider_graded
