"""Measurements through known slabs, from which a scanner is calibrated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.materials import Material

_LEAST_SLABS = 3
_BRIGHT = 0.8  # of the signal in air that a tenth of the cells exceed


@dataclass(frozen=True, eq=False)
class Slabs:
    """Measurements through stacks of `materials`, at `densities_g_ml`.

    `thickness_mm` is (slab, material), and a row of zeros is air. `signals` is (slab, bin), in any
    unit. Both may have a first axis of detector cells. A signal that is not positive is left out.
    `density_doubts` is each density's relative standard deviation.
    """

    materials: Sequence[Material]
    densities_g_ml: Array
    thickness_mm: Array
    signals: Array
    density_doubts: Array | float = 0.0

    def __post_init__(self) -> None:
        count = len(self.materials)
        densities = checks.per_material("densities_g_ml", self.densities_g_ml, count, zero=False)
        doubts = checks.per_material("density_doubts", self.density_doubts, count)
        thickness = checks.finite_array("thickness_mm", self.thickness_mm)
        signals = checks.finite_array("signals", self.signals)
        if signals.ndim not in (2, 3) or thickness.shape not in (
            (signals.shape[-2], count),
            (*signals.shape[:-1], count),
        ):
            raise InputError(
                f"Slabs need thickness_mm as (slab, material) and signals as ([detector,] slab, "
                f"bin), not {thickness.shape} and {signals.shape}."
            )
        object.__setattr__(self, "densities_g_ml", densities)
        object.__setattr__(self, "density_doubts", doubts)
        object.__setattr__(self, "thickness_mm", thickness)
        object.__setattr__(self, "signals", signals)
        if thickness.min() < 0:
            raise InputError("A slab's thickness is negative. Correct it.")
        if not self.is_air.any():
            raise InputError("The slabs need a measurement of air: a row of zero thickness.")
        if len(np.unique(self.mean_thickness_mm[~self.is_air], axis=0)) < _LEAST_SLABS:
            raise InputError(f"A calibration needs at least {_LEAST_SLABS} different slabs.")
        if not self.live_cells.any():
            raise InputError("The air measurement has no signal in some bin. Check its row.")

    @property
    def mean_thickness_mm(self) -> Array:
        """(slab, material)."""
        return by_cell(self.thickness_mm).mean(axis=0)

    @property
    def is_air(self) -> Array:
        """(slab,)."""
        return self.mean_thickness_mm.sum(axis=1) == 0

    @property
    def air(self) -> Array:
        """(cell or 1, bin)."""
        return by_cell(self.signals)[:, self.is_air].mean(axis=1)

    @property
    def live_cells(self) -> Array:
        return self.air.min(axis=1) > 0

    @property
    def mean_signals(self) -> Array:
        """(slab, bin), of the live cells."""
        return by_cell(self.signals)[self.live_cells].mean(axis=0)

    def brightest(self) -> "Slabs":
        """The mean of the cells that get most photons, which behind a bow-tie share one rate."""
        totals = self.air.sum(axis=1) * self.live_cells
        cells = totals >= _BRIGHT * np.quantile(totals[self.live_cells], 0.9)
        thickness_mm = by_cell(self.thickness_mm)
        if len(thickness_mm) > 1:
            thickness_mm = thickness_mm[cells]
        signals = by_cell(self.signals)[cells].mean(axis=0)
        return replace(self, thickness_mm=thickness_mm.mean(axis=0), signals=signals)

    def label(self, index: int) -> str:
        layers = zip(self.materials, self.mean_thickness_mm[index], strict=True)
        return " + ".join(f"{mm:.4g} mm {entry.name}" for entry, mm in layers if mm) or "air"


def by_cell(array: Array) -> Array:
    """With a first axis of detector cells, of length 1 if it had none."""
    return array.reshape(-1, *array.shape[-2:])
