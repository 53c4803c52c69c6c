description: Reproduces Prohaszka, Neumann and Haltmeier, and tests the paper's claims.
overrides:
  tracking.illustration: true
solvers:
  # The paper's four.
  - cp_fast
  - cp_full
  - mechlem2018
  - niu2014
  # The paper constrains only its own methods. These give the baselines the same chance.
  - mechlem2018_nonneg
  - mechlem2018_tuned
  - niu2014_tuned
figures: [paper]
