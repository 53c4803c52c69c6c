"""Attenuation of materials given by name, formula or mixture, from xraydb's Elam tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.cache import cached_array
from msctbench.checks import Array
from msctbench.errors import InputError, unknown
from msctbench.physics.grids import interpolate_attenuation

# Mass fractions. Tissues are those of ICRU Report 44.
# fmt: off
_COMPOSITIONS: dict[str, dict[str, float]] = {
    "water": {"H2O": 1},
    "iodine": {"I": 1},
    "gadolinium": {"Gd": 1},
    "soft_tissue": {"H": .102, "C": .143, "N": .034, "O": .708, "Na": .002, "P": .003, "S": .003,
                    "Cl": .002, "K": .003},
    "adipose": {"H": .114, "C": .598, "N": .007, "O": .278, "Na": .001, "S": .001, "Cl": .001},
    "blood": {"H": .102, "C": .110, "N": .033, "O": .745, "Na": .001, "P": .001, "S": .002,
              "Cl": .003, "K": .002, "Fe": .001},
    "bone": {"H": .034, "C": .155, "N": .042, "O": .435, "Na": .001, "Mg": .002, "P": .103,
             "S": .003, "Ca": .225},
    "brain": {"H": .107, "C": .145, "N": .022, "O": .712, "Na": .002, "P": .004, "S": .002,
              "Cl": .003, "K": .003},
    "lung": {"H": .103, "C": .105, "N": .031, "O": .749, "Na": .002, "P": .002, "S": .003,
             "Cl": .003, "K": .002},
    "hydroxyapatite": {"Ca10(PO4)6(OH)2": 1},
}
# fmt: on
_ALIASES = {"fat": "adipose", "cortical_bone": "bone", "aluminium": "aluminum"}
_CM2_PER_G_TO_PER_MM = 0.1  # at 1 g/ml
_TABLE_RANGE_KEV = (0.1, 800.0)
_EDGE_MARGIN_EV = 5.0

Spec = str | Mapping[str, Any]


@dataclass(frozen=True)
class Material:
    """A name, and the mass fraction of each part: itself a name or a formula."""

    name: str
    parts: tuple[tuple[str, float], ...]

    def attenuation(self, energies_kev: Array) -> Array:
        """(energy,) in 1/mm at 1 g/ml."""
        energies = np.atleast_1d(checks.finite_array("energies_kev", energies_kev))
        if energies.min() < _TABLE_RANGE_KEV[0] or energies.max() > _TABLE_RANGE_KEV[1]:
            raise InputError(
                f"Energies run from {energies.min():g} to {energies.max():g} keV, and attenuation "
                f"is known from {_TABLE_RANGE_KEV[0]} to "
                f"{_TABLE_RANGE_KEV[1]:g} keV. Are they in eV?"
            )
        key = (_expand(self.parts), energies.tobytes())
        return _CM2_PER_G_TO_PER_MM * cached_array(
            "xraydb", key, lambda: _look_up(key[0], energies)
        )


@dataclass(frozen=True, eq=False)
class TabulatedMaterial(Material):
    """A user's own table: positive `per_mm` at 1 g/ml, at rising `energies_kev`."""

    energies_kev: Array
    per_mm: Array

    def attenuation(self, energies_kev: Array) -> Array:
        return interpolate_attenuation(self.energies_kev, self.per_mm, energies_kev)


def material(spec: "Spec | Material") -> Material:
    """From a name (`iodine`), a formula (`CaCO3`), or a mapping.

    The mapping has a `name`, and either a `formula` or a `mixture` of mass fractions, such as
    `{name: saline, mixture: {water: 0.991, NaCl: 0.009}}`.
    """
    if isinstance(spec, Material):
        return spec
    if isinstance(spec, str):
        return Material(spec, ((spec, 1.0),))
    if not isinstance(spec, Mapping) or set(spec) not in ({"name", "formula"}, {"name", "mixture"}):
        raise InputError(
            f"A material is a name, a formula, {{name, formula}} or "
            f"{{name, mixture}}, not {spec!r}."
        )
    name = str(spec["name"])
    if "formula" in spec:
        return Material(name, ((str(spec["formula"]), 1.0),))
    if not isinstance(spec["mixture"], Mapping):
        raise InputError(f"The mixture of {name} must map each part to its mass fraction.")
    parts = {
        str(part): checks.positive(f"The fraction of {part} in {name}", share)
        for part, share in spec["mixture"].items()
    }
    total = sum(parts.values())
    if abs(total - 1) > 0.02:
        raise InputError(f"The mass fractions of {name} add up to {total:g}. Make that 1.")
    return Material(name, tuple((part, share / total) for part, share in parts.items()))


def attenuation_table(specs: Sequence["Spec | Material"], energies_kev: Array) -> Array:
    """(energy, material), in 1/mm per g/ml."""
    return np.stack([material(spec).attenuation(energies_kev) for spec in specs], axis=1)


def _plain(name: str) -> str:
    plain = re.sub(r"[\s_-]+", "_", name.strip().lower())
    return _ALIASES.get(plain, plain)


def _expand(parts: tuple[tuple[str, float], ...]) -> tuple[tuple[str, float], ...]:
    return tuple(
        (inner, share * fraction)
        for part, share in parts
        for inner, fraction in _COMPOSITIONS.get(_plain(part), {part: 1}).items()
    )


def _look_up(parts: tuple[tuple[str, float], ...], energies_kev: Array) -> Array:
    """cm²/g."""
    import xraydb

    total = np.zeros(len(energies_kev))
    for part, share in parts:
        masses = {symbol: n * xraydb.atomic_mass(symbol) for symbol, n in _atoms(part).items()}
        for symbol, mass in masses.items():
            fraction = share * mass / sum(masses.values())
            total += fraction * xraydb.mu_elam(symbol, _clear_of_edges(symbol, energies_kev * 1e3))
    return total


def _clear_of_edges(symbol: str, energies_ev: Array) -> Array:
    """Table values right at an absorption edge are unreliable, so move such energies off it."""
    import xraydb

    for edge in xraydb.xray_edges(symbol).values():
        offset = energies_ev - edge.energy
        moved = edge.energy + np.copysign(_EDGE_MARGIN_EV, offset)
        energies_ev = np.where(np.abs(offset) < _EDGE_MARGIN_EV, moved, energies_ev)
    return energies_ev


def _atoms(name: str) -> dict[str, float]:
    import xraydb

    # The tables end at californium.
    elements = {xraydb.atomic_name(z): xraydb.atomic_symbol(z) for z in range(1, 99)}
    listed = {_plain(key): entry.formula for key, entry in xraydb.get_materials().items()}
    try:
        atoms = xraydb.chemparse((listed | elements).get(_plain(name), name))
    except ValueError:
        atoms = {}
    if not atoms or not set(atoms) <= set(elements.values()) or min(atoms.values()) <= 0:
        near = unknown("material", name, [*_COMPOSITIONS, *elements, *listed])
        raise InputError(
            f"{str(near).partition(' Choose from')[0]} Give an element's name, a chemical formula "
            f"such as CaCO3, or one of: {', '.join(_COMPOSITIONS)}."
        )
    return atoms
