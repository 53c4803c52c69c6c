# Barber and Sidky's ADMM on the Poisson cost, split into its convex and concave parts.
_target_: msctbench.solvers.nonconvex_admm.NonconvexADMM
name: nonconvex_admm
stopping: discrepancy # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
start: zero # or fbp, smooth_fbp
prior: null # tv, huber, tnv, non_local or module.Class
strength: 2.0
edge: 0.1
nonnegative: true
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
sigma: 1.0
newton_steps: 1
