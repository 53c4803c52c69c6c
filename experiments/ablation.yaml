description: What each option of the paper's outlook buys, one at a time, and each part of cp_tv.
overrides: {phantom: cylinder, geometry.size: 128, tracking: light}
sweep:
  seed: [0, 1]
solvers:
  - cp_fast
  - {solver: cp_fast, name: cp_fast + poisson, likelihood: poisson}
  - {solver: cp_fast, name: cp_fast + huber, prior: huber, stopping: last}
  - {solver: cp_fast, name: cp_fast + tv, prior: tv, stopping: last}
  - {solver: cp_fast, name: cp_fast + denoiser, denoiser: tv_chambolle, stopping: last}
  - {solver: cp_fast, name: cp_fast + momentum, momentum: true}
  - {solver: cp_fast, name: cp_fast + subsets, subsets: 4}
  - {solver: cp_fast, name: cp_fast + discrepancy, discrepancy: 1.1}
  - {solver: cp_fast, name: cp_fast - non-negativity, nonnegative: false}
  - cp_fast_tv
  - cp_full
  - {solver: cp_full, name: cp_full + poisson, likelihood: poisson}
  - {solver: cp_full, name: cp_full + tv, prior: tv, stopping: last}
  - {solver: cp_full, name: cp_full + momentum, momentum: true}
  - {solver: cp_full, name: cp_full + subsets, subsets: 4}
  - cp_full_tv
  - cp_tv
  - {solver: cp_tv, name: cp_tv - edge guidance, restore: 0}
  - {solver: cp_tv, name: cp_tv - non-negativity, nonnegative: false}
figures: [leaderboard]
