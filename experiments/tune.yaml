description: The same search budget for every solver, on phantoms and seeds that no other study uses.
overrides: {phantom: ellipses, geometry.size: 128, tracking: light}
cases:
  - {seed: 1000, noise: low_dose}
  - {seed: 1001, noise: paper, phantom.tissues: true}
  - {seed: 1002, noise: high_dose}
budget: 10 # trials a solver
solvers:
  - {solver: cp_fast, search: {step: {range: [0.9, 2.0]}}}
  - {solver: cp_full, search: {step: {range: [0.9, 2.0]}}}
  - {solver: linearized, search: {step: {range: [0.9, 2.0]}}}
  - {solver: landweber, search: {step: {range: [0.9, 2.0]}}}
  - {solver: landweber_tuned, search: {step: {range: [0.9, 2.0]}, basis: {choice: [normalised, orthonormalised, fessler]}}}
  - {solver: projection_domain, search: {cutoff: {log: [0.1, 1.5]}, nonnegative: {choice: [false, true]}}}
  - {solver: niu2014, search: {strength: {log: [2, 200]}, edge_threshold: {log: [1, 20]}}}
  - {solver: niu2014_tuned, search: {strength: {log: [0.6, 100]}, edge_threshold: {log: [1, 20]}}}
  - {solver: cai2013, search: {strength: {log: [1, 30]}, edge: {log: [0.01, 1]}}}
  - {solver: gauss_newton, search: {strength: {log: [0.5, 10]}, edge: {log: [0.03, 1]}}}
  - {solver: barber2016, search: {slack: {log: [0.8, 1.8]}, balance: {log: [0.02, 0.5]}, edge_share: {log: [0.05, 1]}}}
  - {solver: mechlem2018_tuned, search: {strength: {log: [2, 15]}, edge: {log: [0.002, 0.2]}}}
  - {solver: long2014_tuned, search: {strength: {log: [1, 30]}, edge: {log: [0.01, 1]}}}
  - {solver: weidinger2016_tuned, search: {strength: {log: [0.3, 10]}, edge: {log: [0.1, 3]}}}
  - {solver: cp_fast_tv, search: {strength: {log: [0.5, 15]}, likelihood: {choice: [least_squares, poisson]}}}
  - {solver: cp_full_tv, search: {strength: {log: [0.5, 15]}, likelihood: {choice: [least_squares, poisson]}}}
  - {solver: cp_tv, search: {strength: {log: [1, 30]}, restore: {range: [0.4, 1]}}}
figures: [tuning]
