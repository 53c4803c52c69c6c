_target_: glide.Glide # module.Class; the module lies in the --config-dir folder
name: glide
iterations: 100
stopping: discrepancy # which iterate is ranked: the first within the noise, or the `last`
# What `msctbench tune` tries: range: [a, b], log: [a, b], int: [a, b] or choice: [...].
search:
  step: {range: [0.3, 1.3]}
  momentum: {range: [0.0, 0.9]}
