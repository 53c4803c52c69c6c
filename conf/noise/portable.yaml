# The paper's noise, drawn so that every CPU gets the same counts, up to rounding.
defaults: [paper, _self_]
name: portable
portable: true
