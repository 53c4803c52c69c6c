"""A scanner's forward model, fitted to measurements through known slabs."""

from msctbench.physics.calibration.fit import Calibration, calibrate
from msctbench.physics.calibration.slabs import Slabs

__all__ = ["Calibration", "Slabs", "calibrate"]
