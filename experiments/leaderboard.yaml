description: "The benchmark: every solver on the test patients, under three truths and two scanners."
# docs/benchmark.md specifies it. A change to the anatomy or held_out cases makes a new version of
# it: see benchmarks/freeze.py. Shapes and the breast are ranked beside it, and not in its order.
overrides: {tracking: light, tracking.images: stopped, tracking.residuals: false, workers: 2}
cases:
  - name: anatomy
    geometry.size: 128
    phantom.split: test
    sweep:
      seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19] # a patient each
      phantom: &truths [torso, schneider, patient]
      spectrum: &scanners [clinical_counting, clinical_dual]
  - name: held_out
    geometry.size: 128
    phantom.split: test
    sweep:
      seed: [0, 1, 2, 3, 4, 5, 6, 7]
      phantom: &held_out [torso_held_out, schneider_held_out]
      spectrum: *scanners
  - name: shapes
    geometry.size: 128
    sweep:
      phantom: [cylinder, thorax, ellipses]
      noise: [low_dose, paper, high_dose]
      seed: [0, 1]
  - name: breast
    geometry.size: 256
    sweep:
      phantom: [breast, breast_noisy]
      seed: [0, 1, 2]
  - {name: breast, geometry.size: 256, solvers: [cp_tv_exact], sweep: {phantom: [breast, breast_noisy], seed: [0, 1, 2]}}
presets:
  quick:
    overrides: {geometry.size: 64}
    cases:
      - {name: anatomy, phantom.split: test, sweep: {seed: [0, 1, 2], phantom: *truths, spectrum: *scanners}}
      - {name: held_out, phantom.split: test, sweep: {seed: [0, 1], phantom: *held_out, spectrum: *scanners}}
      - {name: shapes, sweep: {phantom: [cylinder, thorax, ellipses]}}
solvers:
  # Ours.
  - cp_net
  - two_step_net
  - cp_tissue
  - cp_tv
  - cp_tv_tuned
  - tnv
  # Learned baselines.
  - learned_primal_dual
  - fbpconvnet
  # As published.
  - cp_fast
  - cp_full
  - mechlem2018
  - niu2014
  - mendonca2014
  # Tuned.
  - cp_fast_tuned
  - cp_full_tuned
  - cp_fast_tv
  - cp_full_tv
  - mechlem2018_tuned
  - long2014_tuned
  - weidinger2016_tuned
  - cai2013_tuned
  - barber2016_tuned
  - gauss_newton_tuned
  - nonconvex_admm_tuned
  - fbp_iteration_tuned
  - non_local
  - niu2014_tuned
  - mendonca2014_tuned
  - projection_domain_tuned
  - landweber_tuned
  - linearized_tuned
  # Trivial.
  - water_only
  - empty
figures: [leaderboard]
