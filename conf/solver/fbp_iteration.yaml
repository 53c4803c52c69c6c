# Filtered back-projection of each bin's residual on its own views, so it takes kV switching.
_target_: msctbench.solvers.fbp_iteration.FBPIteration
name: fbp_iteration
stopping: discrepancy # which iterate counts when the truth is unknown: discrepancy or last
iterations: 30
seconds: null # a limit on the solver's clock
start: zero # or fbp, smooth_fbp
prior: null # tv, huber, tnv, non_local or module.Class
strength: 2.0
edge: 0.1
nonnegative: true
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
step: 0.7
hardened: false
window: hann # or ramp
cutoff: 1.0
