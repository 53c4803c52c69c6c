# Decomposition of each bin's image, pixel by pixel, and then a prior. The default for images.
_target_: msctbench.solvers.image_domain.ImageDomain
name: image_domain
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
prior: tv # tv, huber, tnv, non_local, a denoiser or null
strength: 2.0 # in units of the noise
edge: null # of a prior that has one; null: its own
restore: true # a second pass that gives back the contrast which the first took
nonnegative: false
window: ramp # for counts: ramp or hann
matrix: null # (bin, material) in 1/mm; null: the scan's, or calibrated from the counts
