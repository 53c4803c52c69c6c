# Metrics and final images, but no pictures of the iterates.
defaults: [default, _self_]
snapshots: 0
