# A low dose, with read-out noise worth about five photons. It applies to integrating detectors
# (spectrum=dual_energy); the thresholds of a photon counter reject it.
defaults: [paper, _self_]
name: electronic
dose: 0.1
electronic_kev: 300.0
