enabled: true
experiment: runs # a study uses its own name
snapshots: 6 # at most this many pictures of the iterates, for the step slider in MLflow's UI
images: all # those kept with a run: all, stopped (and the truth) or none
residuals: true # log the data residual at every iteration, which costs a projection each
illustration: false # also keep the sinograms and physics that the paper's figures show
