# Plain gradient descent.
_target_: msctbench.solvers.landweber.Landweber
name: landweber
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
start: zero # or fbp, smooth_fbp
step: 0.969 # times 1 / ‖H'[0]‖²
basis: none # none, normalised, orthonormalised or fessler
nonnegative: true
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
