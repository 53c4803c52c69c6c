enabled: true
experiment: runs # a study uses its own name
snapshots: 6 # at most this many pictures of the iterates, for the step slider in MLflow's UI
illustration: false # also keep the sinograms and physics that the paper's figures show
