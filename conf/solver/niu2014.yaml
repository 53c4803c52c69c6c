# Image-domain decomposition with an edge-weighted quadratic penalty.
_target_: msctbench.solvers.niu2014.Niu2014
name: niu2014
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 100
seconds: null # a limit on the solver's clock
start: fbp # or zero
strength: 8.43
weights: null # λ, one a material; null: from strength
edge_weight: 0.1
edge_threshold: 3.03
window: ramp # ramp or hann
matrix: null # (bin, material) in 1/mm; null: calibrated from the counts
nonnegative: false
tissue: false # conservation of volume, for living tissue
tissue_width: 1.0 # times the spread of real tissues
