# With the options that the `tune` study found.
defaults: [mendonca2014, _self_]
name: mendonca2014_tuned
cutoff: {other_tasks: 1.0, clinical_counting: 1.05, clinical_dual: 1.05}
window: {other_tasks: hann, clinical_counting: ramp, clinical_dual: ramp}
stopping: last
