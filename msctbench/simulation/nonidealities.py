"""What a real scanner adds to the ideal one of its data sheet: scatter, pile-up, uneven cells."""

from dataclasses import dataclass, replace

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.models.pileup import PileUp
from msctbench.physics.models.scatter import Scatter, axis_cell_mm
from msctbench.physics.models.stage import Stage
from msctbench.physics.scanner import Scanner
from msctbench.projection.geometry import Beam

_SCATTER_MM = 80.0  # the standard deviation of the scatter's spread, measured at the axis
_GAIN_SEED = 0  # a detector keeps its cells from scan to scan
_GAIN_STEP = 0.01  # of the central difference


@dataclass(frozen=True)
class Nonidealities:
    """Simple models, each of one number. All are off at zero.

    `scatter` is the share of the photons that interact once which still reach the detector. They
    keep their bin. `pileup` is the number of pulses in one dead time on the central ray in air.
    `gain` is the standard deviation of the cells' gains. It scales an integrating cell's signal,
    and a counter's pulse heights, so that each cell has its own thresholds.
    """

    scatter: float = 0.0
    pileup: float = 0.0
    gain: float = 0.0

    def __post_init__(self) -> None:
        checks.number("simulation.scatter", self.scatter, 0, 1)
        checks.number("simulation.pileup", self.pileup, 0, 1)
        checks.number("simulation.gain", self.gain, 0, 0.05)

    def __bool__(self) -> bool:
        return bool(self.scatter or self.pileup or self.gain)

    def check(self, scanner: Scanner) -> None:
        if self.pileup and scanner.counter is None:
            raise InputError("An integrating detector has no pile-up. Set simulation.pileup=0.")

    def gain_changes(self, scanner: Scanner, energies_kev: Array, detectors: int) -> Array:
        """(detector, bin, energy): what each cell's gain adds to the spectra, to first order."""
        errors = self.gain * np.random.default_rng(_GAIN_SEED).standard_normal(detectors)
        slope = scanner.spectra(energies_kev)
        if scanner.counter is not None:
            high, low = (
                replace(scanner, thresholds_kev=[t / gain for t in scanner.thresholds_kev])
                for gain in (1 + _GAIN_STEP, 1 - _GAIN_STEP)
            )
            slope = (high.spectra(energies_kev) - low.spectra(energies_kev)) / (2 * _GAIN_STEP)
        return errors[:, None, None] * slope

    def stages(self, scanner: Scanner, geometry: Beam) -> list[Stage]:
        """Scatter and pile-up, as stages of the forward model."""
        air = scanner.spectra(scanner.energies_kev).sum(axis=1)
        stages: list[Stage] = []
        if self.scatter:
            weights = np.full((1, len(air)), self.scatter)
            stages.append(Scatter(weights, np.array([_SCATTER_MM]), axis_cell_mm(geometry)))
        if self.pileup:
            thresholds_kev = np.asarray(scanner.thresholds_kev, float)
            pulses = air.reshape(-1, len(thresholds_kev)).sum(axis=1)
            stages.append(PileUp(self.pileup / pulses, thresholds_kev))
        return stages


IDEAL = Nonidealities()
