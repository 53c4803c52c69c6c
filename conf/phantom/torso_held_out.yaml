# A sick torso with its arms down. For reporting only: never tune or train on it.
defaults: [torso, _self_]
name: torso_held_out
variant: diseased
