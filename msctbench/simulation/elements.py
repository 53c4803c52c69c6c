"""Phantoms that are maps of chemical elements, and so owe nothing to a solver's basis."""

import functools
from dataclasses import dataclass

import numpy as np

from msctbench.checks import Array
from msctbench.physics.materials import Material, attenuation_table, material
from msctbench.simulation.pixels import PixelPhantom
from msctbench.simulation.placement import Layout

# Those of the body and of air, and last the contrast agent.
SYMBOLS = ("H", "C", "N", "O", "Na", "Mg", "P", "S", "Cl", "Ar", "K", "Ca", "Fe", "I")
IODINE = SYMBOLS.index("I")
G_PER_MG = 1e-3


@dataclass(frozen=True, eq=False)
class ElementalPhantom(PixelPhantom):
    """Its materials are elements."""


def elemental_phantom(
    maps: Array, layout: Layout, field_mm: float, height_mm: float | None
) -> ElementalPhantom:
    """From (symbol, ...) maps in g/ml."""
    present = [number for number, image in enumerate(maps) if image.any()]
    materials = [_element(SYMBOLS[number]) for number in present]
    kept = maps[present].astype(np.float32, copy=False)
    np.maximum(kept, 0, out=kept)  # blending leaves rounding errors below zero
    return ElementalPhantom(kept, materials, field_mm, layout.labels, layout.marks, height_mm)


@functools.cache
def water_equivalents(energy_kev: float) -> Array:
    """(symbol,) the g of water that attenuate as a g of each element does."""
    *per_mm, water = attenuation_table([*map(_element, SYMBOLS), "water"], np.array([energy_kev]))[
        0
    ]
    return np.array(per_mm) / water


def _element(symbol: str) -> Material:
    """Iodine goes by the name that it has in a basis."""
    return material("iodine" if symbol == "I" else {"name": symbol, "formula": symbol})
