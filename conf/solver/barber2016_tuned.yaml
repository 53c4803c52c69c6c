# With the options that the `tune` study found.
defaults: [barber2016, _self_]
name: barber2016_tuned
start: fbp
nonnegative: true
slack: {other_tasks: 1.56, clinical_counting: 2.28, clinical_dual: 1.56}
balance: {other_tasks: 0.116, clinical_counting: 0.0386, clinical_dual: 0.116}
edge_share: {other_tasks: 0.217, clinical_counting: 0.0314, clinical_dual: 0.217}
stopping: {other_tasks: last, clinical_counting: last, clinical_dual: discrepancy}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
