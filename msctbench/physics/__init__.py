"""Materials, tube, detector, and the spectral model with its derivatives."""
