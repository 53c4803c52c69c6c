# Multi-material decomposition of two monoenergetic images, by triplets whose volumes sum to 1.
_target_: msctbench.solvers.mendonca2014.Mendonca2014
name: mendonca2014
stopping: last # which iterate counts when the truth is unknown: discrepancy or last
iterations: 1
seconds: null # a limit on the solver's clock
window: hann # ramp or hann
cutoff: 1.0
triplets: null # lists of air, fat, blood, bone and contrast, in order of preference; null: the usual five
