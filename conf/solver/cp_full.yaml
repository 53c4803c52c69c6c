# The paper's channel-preconditioned gradient method.
_target_: msctbench.solvers.cp_full.CPFull
name: cp_full
stopping: discrepancy # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
start: zero # or fbp, smooth_fbp
step: null # times 1 / ‖A‖²; null: 1.86, or 1 with momentum
nonnegative: true
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
constraint: clip # the paper's; metric goes with the preconditioned step
likelihood: least_squares # or poisson
prior: null # tv, huber, tnv, non_local or module.Class
denoiser: null # tv_chambolle, tv_bregman, nl_means or module.function
strength: 2.0
edge: 0.1
momentum: false
subsets: 1
seed: 0 # shuffles the views into subsets
discrepancy: null # stop at this many times the noise, such as 1.1
