description: Every solver on three phantoms at three doses.
overrides: {geometry.size: 128, tracking: light}
sweep:
  phantom: [cylinder, thorax, ellipses]
  noise: [low_dose, paper, high_dose]
  seed: [0, 1]
solvers:
  - cp_tv
  - cp_fast
  - cp_full
  - cp_fast_tv
  - cp_full_tv
  - mechlem2018
  - mechlem2018_tuned
  - long2014_tuned
  - weidinger2016_tuned
  - cai2013
  - barber2016
  - gauss_newton
  - niu2014
  - niu2014_tuned
  - projection_domain
  - landweber
  - landweber_tuned
  - linearized
figures: [leaderboard]
