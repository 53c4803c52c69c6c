description: Two to eight bins, an ideal detector, dual energy and kV switching.
overrides: {phantom: cylinder, geometry.size: 128}
sweep:
  spectrum: [two_bins, four_bins, paper, eight_bins, ideal, dual_energy, kv_switching]
  seed: [0, 1]
solvers: [cp_fast, cp_full, mechlem2018, mechlem2018_tuned, niu2014_tuned, cp_tv]
figures: [report]
