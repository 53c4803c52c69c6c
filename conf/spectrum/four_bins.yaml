defaults: [paper, _self_]
name: four_bins
thresholds_kev: [29.5, 50.5, 64.5, 80.5]
