# The paper's bins on a counter that measures each photon's energy exactly.
defaults: [paper, _self_]
name: ideal
detector: ideal
