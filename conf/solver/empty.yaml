# No method: maps of zeros, as a yardstick in rankings.
_target_: msctbench.solvers.parts.trivial.Empty
name: empty
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 1
seconds: null # a limit on the solver's clock
