# Our own solver: it sets its weights from the noise, and stops by itself.
_target_: msctbench.solvers.cp_tv.CPTV
name: cp_tv
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 200
seconds: null # a limit on the solver's clock
strength: 8.38
restore: 0.867
tolerance: 0.001
nonnegative: true
