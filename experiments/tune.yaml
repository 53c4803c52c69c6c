description: The same search for every solver and task, on patients and phantoms that no study reports.
overrides: {geometry.size: 128, tracking: light, workers: 2}
# Each of these scanners has its own search, for the benchmark's score. The search on the other
# cases is for the relative error, and sets a config's values for all other tasks.
tasks: &scanners [clinical_counting, clinical_dual]
# A trial ends early if it is far behind on its first cases.
cases:
  - {name: anatomy, phantom.split: validation, sweep: {spectrum: *scanners, seed: [1000], phantom: [torso, schneider, patient]}}
  - {name: shapes, phantom: ellipses, seed: 1001, noise: paper, phantom.tissues: true}
  - {name: shapes, phantom: ellipses, seed: 1000, noise: low_dose}
  - {name: shapes, phantom: ellipses, seed: 1002, noise: high_dose}
budget: 20 # trials for each solver and task
presets:
  quick:
    overrides: {geometry.size: 64}
    budget: 9
# The first trial has the method's published settings. The second has the middle of each range and
# the first of each list of choices, so the likeliest choice comes first.
solvers:
  - solver: cp_tv_tuned
    search: {tissue: &likely {choice: [true, false]}, strength: {log: [1.5, 50]}, restore: {range: [0, 1]}, relief: {log: [0.03, 5]}}
  - solver: tnv
    search: {tissue: *likely, strength: {log: [0.5, 30]}}
  - solver: non_local
    search: {tissue: *likely, strength: {log: [1.5, 300]}, edge: {log: [0.2, 10]}, step: {range: [0.5, 1.3]}, start: &start {choice: [fbp, smooth_fbp, zero]}}
  - solver: fbp_iteration_tuned
    search: {tissue: *likely, strength: {log: [0.3, 20]}, step: {range: [0.5, 1.3]}, cutoff: {log: [0.5, 4]}, hardened: *likely, start: *start}
  - solver: nonconvex_admm_tuned
    search: {tissue: *likely, strength: &strength {log: [1.5, 100]}, sigma: {log: [0.003, 1]}, newton_steps: {int: [1, 3]}, start: *start}
  - solver: mechlem2018_tuned
    search: {tissue: *likely, strength: *strength, edge: &edge {log: [0.001, 0.5]}, subsets: {choice: [4, 1, 2, 6, 10]}, nonnegative: *likely, start: *start}
  - solver: long2014_tuned
    search: {tissue: *likely, strength: *strength, edge: *edge, subsets: {choice: [10, 4, 20]}, nonnegative: *likely, start: *start}
  - solver: weidinger2016_tuned
    search: {tissue: *likely, strength: *strength, edge: *edge, subsets: {choice: [10, 4, 20]}, nonnegative: *likely, start: *start}
  - solver: cai2013_tuned
    search: &smooth {tissue: *likely, strength: *strength, edge: {log: [0.002, 0.5]}, nonnegative: *likely, start: *start}
  - solver: gauss_newton_tuned
    search: *smooth
  - solver: barber2016_tuned
    search: {tissue: *likely, slack: {log: [0.6, 4]}, balance: {log: [0.02, 0.7]}, edge_share: {log: [0.03, 1.5]}, nonnegative: *likely, start: *start}
  - solver: cp_fast_tv
    search: &prior {tissue: *likely, strength: *strength, step: {range: [0.2, 1.0]}, likelihood: &likelihood {choice: [poisson, least_squares]}, subsets: {choice: [1, 2, 4]}, constraint: &constraint {choice: [metric, clip]}, start: *start}
  - solver: cp_full_tv
    search: *prior
  - solver: cp_fast_tuned
    search: &plain {tissue: *likely, step: {log: [0.1, 2]}, likelihood: *likelihood, subsets: {choice: [1, 2, 4]}, constraint: *constraint, start: *start}
  - solver: cp_full_tuned
    search: *plain
  - solver: linearized_tuned
    search: {tissue: *likely, step: {log: [0.01, 2]}, constraint: *constraint, start: *start}
  - solver: landweber_tuned
    search: {tissue: *likely, step: {log: [0.1, 2]}, basis: {choice: [orthonormalised, fessler, normalised]}, nonnegative: *likely, start: *start}
  - solver: niu2014_tuned
    search: {tissue: *likely, strength: {log: [5, 1000]}, edge_threshold: {log: [0.5, 30]}, edge_weight: {log: [0.01, 1]}, window: {choice: [ramp, hann]}, nonnegative: *likely}
  - solver: mendonca2014_tuned
    search: {cutoff: {log: [0.3, 3]}, window: {choice: [hann, ramp]}}
  - solver: projection_domain_tuned
    search: {cutoff: {log: [0.3, 3]}, window: {choice: [hann, ramp]}, nonnegative: *likely, constraint: *constraint}
figures: [tuning]
