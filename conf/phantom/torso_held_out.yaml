# A sick torso, of other tissues. For reporting only: never tune or train on it.
defaults: [torso, _self_]
name: torso_held_out
variant: diseased
