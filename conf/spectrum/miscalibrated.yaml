# The solver is told a slightly wrong voltage, filter and thresholds, and the true air counts.
defaults: [paper, _self_]
name: miscalibrated
miscalibration: {kvp: 1.0, aluminium_mm: 0.2, threshold_kev: 0.5}
