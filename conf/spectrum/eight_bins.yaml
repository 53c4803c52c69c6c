defaults: [paper, _self_]
name: eight_bins
thresholds_kev: [24.5, 33.5, 41.5, 50.5, 57.5, 65.5, 75.5, 88.5]
