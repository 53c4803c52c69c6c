# Regularised Gauss-Newton with inner conjugate gradients.
_target_: msctbench.solvers.gauss_newton.GaussNewton
name: gauss_newton
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 15
seconds: null # a limit on the solver's clock
start: zero # or fbp, smooth_fbp
weights: null # λ, one a material; null: from strength
delta: null # δ, one a material; null: from edge
strength: 3.25
edge: 0.459
basis: fessler # none, normalised, orthonormalised or fessler
inner_iterations: 8
nonnegative: false
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
