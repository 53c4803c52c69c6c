"""Maps that follow from the materials' maps, pixel by pixel.

To add one, write a function of the maps and their `Composition`, and register it with `@derived`.
"""

import functools
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.spec import as_list, word
from msctbench.files.specs.scan_file import ScanFile
from msctbench.physics.materials import Material, attenuation_table, check_tabulated, material
from msctbench.physics.substances import symbols
from msctbench.projection.geometry.radiograph import is_radiograph
from msctbench.scan import ImageScan, Scan
from msctbench.simulation.case import REFERENCE_KEV

MONOENERGETIC = "monoenergetic"
_LIGHTEST_AGENT = 47  # silver. No tissue holds more than a trace of any heavier element.
_WATER_ELECTRONS_MOL_G = 0.5551
_MAYNEORD_EXPONENT = 2.94
_AIR_ELECTRON_DENSITY = 0.1  # below that of a lung; there Z_eff would be a ratio of two noises
_OTHER_MATERIAL = 0.15  # two tables of one material differ by less, away from its edges


class Composition:
    """What the basis materials are made of, and the energies of the monoenergetic images."""

    def __init__(self, basis: Sequence[Material], mono_kev: Iterable[float] = ()) -> None:
        self.basis = basis
        self.mono_kev = [checks.number("mono_kev", kev, 1, 500) for kev in dict.fromkeys(mono_kev)]

    @functools.cached_property
    def fractions(self) -> Array:
        """(material, element) by mass, in the order of atomic numbers."""
        rows = []
        for entry in self.basis:
            try:
                rows.append(entry.mass_fractions())
            except InputError:
                raise InputError(
                    f"This map needs the composition of {entry.name}. Give it under `materials` as "
                    f"{{name: {entry.name}, formula: ...}}, or with a `mixture`."
                ) from None
        return np.array([[row.get(symbol, 0) for symbol in symbols()] for row in rows])

    @functools.cached_property
    def atomic_numbers(self) -> Array:
        return np.arange(1, self.fractions.shape[1] + 1)

    @functools.cached_property
    def electrons(self) -> Array:
        """(material, element): those of 1 g/ml, relative to water's."""
        import xraydb

        masses = np.ones(len(symbols()))
        for element in np.flatnonzero(self.fractions.any(axis=0)):
            masses[element] = xraydb.atomic_mass(symbols()[element])
        return self.fractions * self.atomic_numbers / masses / _WATER_ELECTRONS_MOL_G

    @functools.cached_property
    def agents(self) -> Array:
        """`fractions`, of the heavy elements alone."""
        return self.fractions * (self.atomic_numbers >= _LIGHTEST_AGENT)


Function = Callable[[Array, Composition], Array]


class Derived(NamedTuple):
    """`function` takes (material, ...) in g/ml, and gives (...), or (energy, ...)."""

    function: Function
    title: str
    unit: str
    variable: str  # in a file that holds several arrays
    ending: str  # of the name of a file of its own


DERIVED: dict[str, Derived] = {}


def derived(title: str, unit: str, ending: str = "") -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        name = function.__name__
        variable = f"{name}_hu" if unit == "HU" else name
        DERIVED[name] = Derived(function, title, unit, variable, ending or f"_{name}")
        return function

    return register


@derived("monoenergetic", "HU", ending="_hu")
def monoenergetic(maps: Array, composition: Composition) -> Array:
    if not composition.mono_kev:
        raise InputError("Monoenergetic images need their energies. Give mono_kev (--mono-kev).")
    check_tabulated(composition.basis, composition.mono_kev)
    energies = np.array(composition.mono_kev)
    return _hu(maps, attenuation_table(composition.basis, energies), energies)


@derived(f"virtual non-contrast, {REFERENCE_KEV:g} keV", "HU")
def vnc(maps: Array, composition: Composition) -> Array:
    """The monoenergetic image without the heavy elements. What they were dissolved in stays."""
    agents = composition.agents
    if not agents.any():
        raise InputError(
            "A virtual non-contrast image needs a contrast agent, such as iodine, in `materials`."
        )
    energies = np.array([REFERENCE_KEV])
    rest = composition.fractions - agents
    present = np.flatnonzero(rest.any(axis=0))
    elements = [material({"name": symbols()[n], "formula": symbols()[n]}) for n in present]
    per_mm = np.zeros((1, len(rest)))
    if elements:
        per_mm = attenuation_table(elements, energies) @ rest[:, present].T
    return _hu(maps, per_mm, energies)[0]


@derived("electron density", "relative to water")
def electron_density(maps: Array, composition: Composition) -> Array:
    """Σ c_m (Z/A)_m / (Z/A)_water."""
    return _weighted(composition.electrons.sum(axis=1), maps)


@derived("Z_eff", "atomic number")
def z_eff(maps: Array, composition: Composition) -> Array:
    """(Σ share of the electrons · Z^2.94)^(1/2.94), at least hydrogen's; and 0 in air."""
    density = electron_density(maps, composition)
    powers = composition.electrons @ composition.atomic_numbers**_MAYNEORD_EXPONENT
    mean = _weighted(powers, maps) / np.maximum(density, _AIR_ELECTRON_DENSITY)
    values = np.maximum(mean, 1) ** (1 / _MAYNEORD_EXPONENT)
    return np.where(density < _AIR_ELECTRON_DENSITY, 0, values)


def chosen(names: Iterable[str] | None, composition: Composition) -> list[str]:
    """These names, checked against the basis; for None, all that it allows.

    Monoenergetic images come first if `composition` has energies.
    """
    if names is None:
        lacking = {MONOENERGETIC} if composition.agents.any() else {MONOENERGETIC, "vnc"}
        names = [name for name in DERIVED if name not in lacking]
    wanted = [MONOENERGETIC] if composition.mono_kev else []
    wanted += [checks.choice("derived map", word(name), DERIVED) for name in names]
    for name in wanted:
        DERIVED[name].function(np.zeros((len(composition.basis), 1)), composition)
    return list(dict.fromkeys(wanted))


def derived_maps(
    scan: Scan | ImageScan | str | os.PathLike[str],
    result: Any,
    names: str | Sequence[str] | None = None,
    *,
    mono_kev: float | Sequence[float] = (),
    materials: Sequence[Any] | None = None,
) -> dict[str, Array]:
    """Maps by name, from a `Result` or from its images (material, [slice,] row, col) in g/ml.

    `names` are by default all that the materials allow:

    - `vnc`: the virtual non-contrast image at 70 keV, in HU.
    - `electron_density`, relative to water's.
    - `z_eff`: the effective atomic number, and 0 in air.

    Each is ([slice,] row, col). `mono_kev` adds `monoenergetic`, in HU, with the energies first.

    A scan knows only its materials' names. For mixtures of your own, give the scan file's path as
    `scan`, or list the `materials` as a scan file does.
    """
    basis = _basis_of(scan) if materials is None else [material(entry) for entry in materials]
    maps = np.asarray(getattr(result, "images", result))
    if maps.dtype.kind not in "iuf" or maps.ndim < 1 or len(maps) != len(basis):
        raise InputError(
            f"result must be a Result, or an array with a map for each of the {len(basis)} "
            f"materials, not {maps.dtype} of shape {maps.shape}."
        )
    _check_is_density(scan, maps)
    composition = Composition(basis, np.ravel(mono_kev).tolist())
    wanted = chosen(None if names is None else as_list(names), composition)
    return {name: DERIVED[name].function(maps, composition) for name in wanted}


def _basis_of(scan: Any) -> Sequence[Material]:
    if isinstance(scan, str | os.PathLike):
        return ScanFile(scan).basis
    if not isinstance(scan, Scan | ImageScan):
        fix = " Pass case.scan." if hasattr(scan, "scan") else ""
        raise InputError(f"scan must be a scan or a scan file, not {type(scan).__name__}.{fix}")
    basis = [material(name) for name in scan.materials]
    if isinstance(scan, Scan) and scan.model.energies_kev is not None:
        spectrum = scan.model.mean_spectra.sum(axis=0)
        used = spectrum > 0.01 * spectrum.max()
        known = _known_attenuation(basis, scan.model.energies_kev[used])
        ratios = np.median(scan.model.attenuation[used] / known, axis=0)
        for entry, ratio in zip(basis, ratios, strict=True):
            if abs(ratio - 1) > _OTHER_MATERIAL:
                raise InputError(
                    f"The scan's {entry.name} attenuates {ratio:.3g} times as much as 1 g/ml of "
                    "it. Scale the maps to g/ml, and state what they hold as `materials`."
                )
    return basis


def _known_attenuation(basis: Sequence[Material], energies_kev: Array) -> Array:
    try:
        return attenuation_table(basis, energies_kev)
    except InputError as error:
        raise InputError(f"{error} Give the scan file's path, or `materials`.") from None


def _check_is_density(scan: Any, maps: Array) -> None:
    if not isinstance(scan, Scan):
        return
    geometry = scan.geometry
    is_of_rays = maps.shape[1:] == geometry.sinogram_shape != geometry.image_shape
    if is_of_rays or is_radiograph(geometry):
        raise InputError("Derived maps need densities in g/ml, which single rays do not have.")


def _hu(maps: Array, per_mm: Array, energies_kev: Array) -> Array:
    """(energy, ...), from the (energy, material) attenuation."""
    return 1000 * (_weighted(per_mm / attenuation_table(["water"], energies_kev), maps) - 1)


def _weighted(weights: Array, maps: Array) -> Array:
    return np.tensordot(weights.astype(np.float32), maps, 1)
