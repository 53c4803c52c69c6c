# Separable surrogates with subsets and momentum, at Mory's settings.
_target_: msctbench.solvers.mechlem2018.Mechlem2018
name: mechlem2018
stopping: discrepancy # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
start: zero # or fbp, smooth_fbp
weights: null # λ, one a material; null: from strength
delta: null # δ, one a material; null: from edge
strength: null # in units of the scan's noise; null: Mory's weights and delta
edge: 0.3
subsets: 4
momentum: true
nonnegative: false
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
seed: 0 # shuffles the views into subsets
