name: paper
dose: 1.0 # times the spectrum's photons
poisson: true
electronic_kev: 0.0 # standard deviation added to an integrating detector's signal
