# Nonlinear conjugate gradients with a Huber penalty.
_target_: msctbench.solvers.cai2013.Cai2013
name: cai2013
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
start: zero # or fbp, smooth_fbp
weights: null # λ, one a material; null: from strength
delta: null # δ, one a material; null: from edge
strength: 5.48
edge: 0.0464
basis: fessler # none, normalised, orthonormalised or fessler
nonnegative: false
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
