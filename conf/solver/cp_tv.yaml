# Our own solver: it sets its weights from the noise, and stops by itself.
_target_: msctbench.solvers.cp_tv.CPTV
name: cp_tv
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 200
seconds: null # a limit on the solver's clock
start: fbp
prior: null # its own edge-guided total variation
strength: 8.5
restore: 0.55
relief: 1.0
tolerance: 0.003
nonnegative: true
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
exact: false # true for data that the model matches exactly: see cp_tv_exact
