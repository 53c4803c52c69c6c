# No method: an ordinary CT image as the water map, as a yardstick in rankings.
_target_: msctbench.solvers.parts.trivial.WaterOnly
name: water_only
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 1
seconds: null # a limit on the solver's clock
