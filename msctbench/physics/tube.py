"""Tungsten tube spectra, from SpekPy."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from msctbench import checks
from msctbench.cache import cached_array
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.grids import cell_edges, overlaps
from msctbench.physics.materials import material
from msctbench.physics.sensor import slab

_STEP_KEV = 0.25
# SpekPy has its own attenuation tables and densities. For these metals its densities are ours.
_AS_IN_SPEKPY = ("Al", "Cu")


@dataclass(frozen=True)
class Tube:
    """`photons` a ray leave a tube at `kvp`, behind `filters_mm` (such as `{"Al": 1.2}`).

    `least_kev` drops the softer photons, which no object lets through.
    """

    kvp: float
    photons: float = 1e5
    filters_mm: Mapping[str, float] = field(default_factory=dict)
    anode_angle_deg: float = 12.0
    least_kev: float = 0.0

    def __post_init__(self) -> None:
        checks.number("kvp", self.kvp, 10, 500)
        checks.positive("photons", self.photons)
        checks.number("anode_angle_deg", self.anode_angle_deg, 1, 89)
        checks.number("least_kev", self.least_kev, 0, self.kvp - 1)
        if not isinstance(self.filters_mm, Mapping):
            raise InputError("filters_mm must map each material to its thickness, as in {Al: 1.0}.")
        for name, thickness in self.filters_mm.items():
            checks.number(f"The thickness of the {name} filter", thickness, 0)

    def spectrum(self, energies_kev: Array) -> Array:
        """(energy,) photons a ray in the cell around each energy."""
        filters = sorted((str(name), float(mm)) for name, mm in self.filters_mm.items())
        key = (float(self.kvp), float(self.anode_angle_deg), filters, _STEP_KEV)
        centres, fluence = cached_array("spekpy", ("usual densities", *key), lambda: _spekpy(*key))
        fluence = fluence * (centres >= self.least_kev)
        if not fluence.sum() > 0:
            raise InputError(
                f"No photon of the {self.kvp:g} kV tube passes {dict(filters)} (in mm)."
            )
        photons = overlaps(cell_edges(centres), cell_edges(energies_kev)) @ fluence
        return photons * (self.photons / fluence.sum())


def _spekpy(kvp: float, angle_deg: float, filters: list[tuple[str, float]], step: float) -> Array:
    import spekpy

    tube = spekpy.Spek(kvp=kvp, th=angle_deg, dk=step)
    others = []
    for name, thickness_mm in filters:
        if own_name := _name_in_spekpy(name):
            try:
                tube.filter(own_name, thickness_mm)
            except Exception:  # SpekPy raises the base class
                raise InputError(
                    f"Unknown filter material {name!r}. Give an element (Al, copper), a material "
                    "of known density (pmma, teflon) or one of SpekPy's names ('Glass, Lead')."
                ) from None
        else:
            others.append(slab(name, thickness_mm))
    centres, fluence = tube.get_spectrum()
    return np.array([centres, fluence * np.exp(-sum(f.optical_depth(centres) for f in others))])


def _name_in_spekpy(name: str) -> str | None:
    """None for a material whose density we know, so that all its spellings give one filter."""
    try:
        made_of = material(name)
        if made_of.density_g_ml is None:
            return name
    except InputError:
        return name
    formula, share = made_of.formulas[0]
    return formula if share == 1 and formula in _AS_IN_SPEKPY else None
