# The paper's derivative-free method.
_target_: msctbench.solvers.cp_fast.CPFast
name: cp_fast
stopping: discrepancy # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
step: null # times 1 / ‖A‖²; null: 1.86, or 1 with momentum
nonnegative: true
likelihood: least_squares # or poisson
prior: null # tv or huber
denoiser: null # tv_chambolle, tv_bregman, nl_means or module.function
strength: 2.0
edge: 0.1
momentum: false
subsets: 1
seed: 0 # shuffles the views into subsets
discrepancy: null # stop at this many times the noise, such as 1.1
