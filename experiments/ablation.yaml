description: What each option of the paper's outlook buys, one at a time, and each part of cp_tv.
overrides: {geometry.size: 128, tracking: light, workers: 2}
sweep:
  phantom: [cylinder, thorax, ellipses]
  seed: [0, 1]
# Each arm has the weight or step, and the stopping rule, that `tune_ablation` found for it.
solvers:
  - {solver: cp_fast, step: 1.99, stopping: discrepancy}
  - {solver: cp_fast, name: cp_fast + poisson, likelihood: poisson, step: null, stopping: discrepancy}
  - {solver: cp_fast, name: cp_fast + metric, constraint: metric, step: 1.14, stopping: discrepancy}
  - {solver: cp_fast, name: cp_fast + fbp start, start: smooth_fbp, step: 0.656, stopping: last}
  - {solver: cp_fast, name: cp_fast + momentum, momentum: true, step: 0.164, stopping: discrepancy}
  - {solver: cp_fast, name: cp_fast + subsets, subsets: 4, step: 1.52, stopping: discrepancy}
  - {solver: cp_fast, name: cp_fast - non-negativity, nonnegative: false, step: 0.453, stopping: last}
  - {solver: cp_fast, name: cp_fast + huber, prior: huber, strength: 1.23, stopping: last}
  - {solver: cp_fast, name: cp_fast + tv, prior: tv, strength: 2.0, stopping: last}
  - {solver: cp_fast, name: cp_fast + denoiser, denoiser: tv_chambolle, strength: 2.0, stopping: last}
  - {solver: cp_full, step: 1.97, stopping: discrepancy}
  - {solver: cp_full, name: cp_full + poisson, likelihood: poisson, step: 0.572, stopping: last}
  - {solver: cp_full, name: cp_full + momentum, momentum: true, step: 0.164, stopping: discrepancy}
  - {solver: cp_full, name: cp_full + subsets, subsets: 4, step: 0.125, stopping: last}
  - {solver: cp_full, name: cp_full + tv, prior: tv, strength: 3.46, stopping: last}
  - {solver: cp_tv, strength: 13.7, stopping: last}
  - {solver: cp_tv, name: cp_tv - edge normals, restore: 0, strength: 15.1, stopping: last}
  - {solver: cp_tv, name: cp_tv - edge relief, relief: 0, strength: 4.4, stopping: last}
  - {solver: cp_tv, name: cp_tv - edge guidance, restore: 0, relief: 0, strength: 2.81, stopping: last}
  - {solver: cp_tv, name: cp_tv - non-negativity, nonnegative: false, strength: 20.2, stopping: last}
figures: [ablation]
