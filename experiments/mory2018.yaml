description: Mory et al.'s five one-step methods - iterations, seconds and memory to their tolerances.
overrides: {simulation: matched, solver.iterations: 200, tracking: light}
solvers: [cai2013, long2014, weidinger2016, barber2016, mechlem2018, cp_fast, cp_full, cp_tv]
figures: [tolerances]
