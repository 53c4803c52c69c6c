description: What happens when the solver is told slightly wrong physics.
overrides: {phantom: cylinder, geometry.size: 128}
sweep:
  spectrum: [paper, miscalibrated]
  seed: [0, 1, 2]
solvers: [cp_fast, cp_full, mechlem2018, mechlem2018_tuned, niu2014_tuned, cp_tv]
figures: [report]
