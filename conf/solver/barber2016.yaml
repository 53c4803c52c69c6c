# Chambolle-Pock with bounds on the total variation (MOCCA).
_target_: msctbench.solvers.barber2016.Barber2016
name: barber2016
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
start: zero # or fbp, smooth_fbp
bounds: null # on each material's total variation; null: from slack
slack: 1.63
balance: 0.12
edge_share: 0.187
basis: orthonormalised # none, normalised, orthonormalised or fessler
nonnegative: false
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
