description: Reproduces Prohaszka, Neumann and Haltmeier, and tests the paper's claims.
overrides:
  tracking.illustration: true
# The limits lie a little past each solver's least error. Only mechlem2018_tuned is still improving.
solvers:
  # The paper's four.
  - {solver: cp_fast, iterations: 60}
  - {solver: cp_full, iterations: 60}
  - {solver: mechlem2018, iterations: 60}
  - niu2014
  # The paper constrains only its own methods. These give the baselines the same chance.
  - {solver: mechlem2018_nonneg, iterations: 20}
  - {solver: mechlem2018_tuned, iterations: 30}
  - {solver: niu2014_tuned, iterations: 45}
figures: [paper]
