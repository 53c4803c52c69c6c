# With the options that the `tune` study found.
defaults: [projection_domain, _self_]
name: projection_domain_tuned
constraint: metric
cutoff: {other_tasks: 0.856, clinical_counting: 1.06, clinical_dual: 2.96}
nonnegative: true
stopping: last
window: {other_tasks: hann, clinical_counting: hann, clinical_dual: ramp}
