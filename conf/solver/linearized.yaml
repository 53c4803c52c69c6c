# The problem linearised at zero.
_target_: msctbench.solvers.linearized.Linearized
name: linearized
stopping: discrepancy # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
start: zero # or fbp, smooth_fbp
step: 1.73 # times 1 / ‖A‖²
nonnegative: true
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
constraint: clip # the paper's; metric goes with the preconditioned step
