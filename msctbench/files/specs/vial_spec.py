"""Regions of the maps that a scan file marks, with the concentrations known in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.spec import as_list, mapping, word

MG = 1000.0  # mg in a g


@dataclass(frozen=True)
class Vial:
    """A disc in the maps, or in a volume a disc or a ball."""

    name: str
    mask: Array  # (row, col) or (slice, row, col)
    g_ml: Array  # (material,), NaN where unknown. What lies outside the basis may need less than 0.


def read_vials(given: Any, names: Sequence[str], grid: tuple[int, ...]) -> list[Vial]:
    vials = [_vial(number, entry, names, grid) for number, entry in enumerate(as_list(given), 1)]
    if len({vial.name for vial in vials}) < len(vials):
        raise InputError("Two vials have the same name. Give each its own.")
    return vials


def vial_slice(spec: Mapping[str, Any], slices: int) -> int:
    """Where a stack's vials are read. By default the middle, as its ends may hold only air."""
    index = checks.whole("vial_slice", spec.get("vial_slice", slices // 2), 0)
    if index >= slices:
        raise InputError(f"vial_slice must be from 0 to {slices - 1}, not {index}.")
    return index


def _vial(number: int, given: Any, names: Sequence[str], grid: tuple[int, ...]) -> Vial:
    keys = ("centre_px", "radius_px", "name", "mg_ml")
    spec = mapping(f"vial {number}", given, keys, needs=keys[:2])
    centre = checks.finite_array("centre_px", spec["centre_px"])
    if centre.shape not in ((2,), (len(grid),)):
        raise InputError(
            f"centre_px of vial {number} must be [row, col], or in a volume [slice, row, col]."
        )
    mask = np.zeros(grid, bool)
    region = mask if len(centre) == len(grid) else mask[grid[0] // 2]
    places = np.indices(region.shape, sparse=True)
    squared = sum((place - middle) ** 2 for place, middle in zip(places, centre, strict=True))
    region[...] = np.sqrt(squared) <= checks.positive("radius_px", spec["radius_px"])
    if not mask.any():
        lengths = " by ".join(map(str, grid))
        raise InputError(f"Vial {number} lies outside the maps, which have {lengths} pixels.")
    known = mapping(f"mg_ml of vial {number}", spec.get("mg_ml", {}), map(word, names))
    g_ml = [
        checks.number(f"{n} of vial {number}", known[word(n)]) / MG if word(n) in known else np.nan
        for n in names
    ]
    return Vial(str(spec.get("name", f"vial_{number}")), mask, np.array(g_ml))
