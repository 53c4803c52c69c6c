description: Reproduces Prohaszka, Neumann and Haltmeier, and tests the paper's claims.
overrides:
  tracking.illustration: true
solvers:
  # The paper's four.
  - {solver: cp_fast, iterations: 80}
  - {solver: cp_full, iterations: 80}
  - {solver: mechlem2018, iterations: 80}
  - niu2014
  # The paper constrains only its own methods. These give the baselines the same chance.
  - {solver: mechlem2018_nonneg, iterations: 30}
  - {solver: mechlem2018_tuned, iterations: 30}
  - niu2014_tuned
figures: [paper]
