# With the options that the `tune` study found.
defaults: [projection_domain, _self_]
name: projection_domain_tuned
constraint: {other_tasks: metric, clinical_counting: metric, clinical_dual: clip}
cutoff: {other_tasks: 0.856, clinical_counting: 2.69, clinical_dual: 2.82}
nonnegative: {other_tasks: true, clinical_counting: true, clinical_dual: false}
stopping: last
window: {other_tasks: hann, clinical_counting: ramp, clinical_dual: hann}
