# With the options that the `tune` study found.
defaults: [barber2016, _self_]
name: barber2016_tuned
start: fbp
nonnegative: true
slack: {other_tasks: 1.56, clinical_counting: 2.11, clinical_dual: 1.3}
balance: {other_tasks: 0.116, clinical_counting: 0.0397, clinical_dual: 0.0364}
edge_share: {other_tasks: 0.217, clinical_counting: 0.0312, clinical_dual: 0.137}
stopping: {other_tasks: last, clinical_counting: last, clinical_dual: discrepancy}
tissue: {other_tasks: false, clinical_counting: true, clinical_dual: false}
