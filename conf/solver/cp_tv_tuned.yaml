# With the options that the `tune` study found. The default, cp_tv, is the one tested on metal.
defaults: [cp_tv, _self_]
name: cp_tv_tuned
strength: {other_tasks: 2.51, clinical_counting: 5.83, clinical_dual: 2.0}
restore: {other_tasks: 0.981, clinical_counting: 0.756, clinical_dual: 0.88}
relief: {other_tasks: 0.0641, clinical_counting: 0.322, clinical_dual: 0.0561}
stopping: last
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: true}
