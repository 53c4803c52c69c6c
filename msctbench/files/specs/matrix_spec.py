"""Where the matrix of a scan file with images comes from: a table, energies, vials or a scanner."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import Labelled, read_vector
from msctbench.files.spec import Folder, word
from msctbench.files.specs import model_spec
from msctbench.files.tables.matrix import read_matrix
from msctbench.physics.hardening import hardened_matrix
from msctbench.physics.materials import Material, attenuation_table, material
from msctbench.physics.models.spectral import SpectralModel

KEYS = ("matrix", "mono_kev", *model_spec.KEYS)
VIALS = "vials"
# Where nobody knows water's attenuation in a bin, HU are taken as relative to that at 70 keV. The
# maps do not depend on it.
NOMINAL_WATER_PER_MM = 0.0193
_SAME_KEV = 0.51  # headers round to whole keV


class Matrix(Protocol):
    """`water` is (bin,) in 1/mm, if it is known. `origin` ends the sentence "The matrix is"."""

    @property
    def bins(self) -> int: ...
    @property
    def water(self) -> Array | None: ...
    @property
    def origin(self) -> str: ...

    def of(self, per_mm: Array) -> Array:
        """(bin, material) in 1/mm per g/ml, for one slice's images."""


@dataclass(frozen=True, eq=False)
class FixedMatrix:
    values: Array
    water: Array | None
    origin: str

    @property
    def bins(self) -> int:
        return len(self.values)

    def of(self, per_mm: Array) -> Array:
        return self.values


class ComputedMatrix:
    origin = "computed from the spectra, as each slice hardens them"

    def __init__(self, model: SpectralModel, pixel_mm: float | None, in_hu: bool) -> None:
        if pixel_mm is None:
            raise InputError(
                "A matrix from a scanner's spectra depends on the object's size. Add pixel_mm."
            )
        assert model.energies_kev is not None
        self._model = model
        self._pixel_mm = pixel_mm
        self._in_hu = in_hu
        self._water_by_energy = material("water").attenuation(model.energies_kev)
        self.bins = model.bins
        self.water = np.full(model.bins, NOMINAL_WATER_PER_MM) if in_hu else self._behind_water()

    def of(self, per_mm: Array) -> Array:
        tables = (self._model.mean_spectra, self._model.attenuation)
        if not self._in_hu:
            return hardened_matrix(*tables, per_mm, self._pixel_mm)
        relative = per_mm / NOMINAL_WATER_PER_MM
        matrix = hardened_matrix(*tables, relative, self._pixel_mm, self._water_by_energy)
        return NOMINAL_WATER_PER_MM * matrix

    def _behind_water(self, thickness_mm: float = 30.0) -> Array:
        """Near enough for any object, to tell a wrong unit."""
        spectra = self._model.mean_spectra
        passing = spectra @ np.exp(-self._water_by_energy * thickness_mm)
        return -np.log(passing / spectra.sum(axis=1)) / thickness_mm


def source_of(spec: Mapping[str, Any], data: Labelled) -> str:
    """`matrix`, `mono_kev`, `scanner` or `vials`. With no key, the headers' energies, or vials."""
    stated = [key for key in ("matrix", "mono_kev") if key in spec]
    stated += ["scanner"] if {"spectra", "tube", "detector"} & set(spec) else []
    if "scanner" not in stated and (idle := {*model_spec.KEYS} & {*spec} - {"attenuation"}):
        raise InputError(f"{min(idle)} has no effect without spectra or a tube. Remove it.")
    if stated == ["matrix"] and word(spec["matrix"]) == VIALS:
        return VIALS
    if len(stated) == 1:
        return stated[0]
    if not stated and all(stored.mono_kev for stored in data.files):
        return "mono_kev"
    if not stated and VIALS in spec:
        return VIALS
    raise InputError(
        "A scan file with images needs matrix, a table of bins by materials; or else just one of: "
        "`matrix: vials`, with vials that state their contents; mono_kev, the energies of "
        "monoenergetic images; spectra; or tube and detector."
    )


def from_table(folder: Folder, given: Any, basis: Sequence[Material], in_hu: bool) -> FixedMatrix:
    """HU are relative to water, so they need its column even if the basis lacks it."""
    values = read_matrix(folder, given, basis)
    column = water_column(basis)
    water = None if column is None else values[:, column]
    if water is None and in_hu:
        try:
            water = read_matrix(folder, given, [*basis, material("water")])[:, -1]
        except InputError:
            raise InputError(
                "Images in HU are relative to water, so matrix needs a column headed `water`."
            ) from None
    return FixedMatrix(values, water, "your table")


def from_energies(energies_kev: Array, basis: Sequence[Material]) -> FixedMatrix:
    origin = f"that of {', '.join(f'{kev:g}' for kev in energies_kev)} keV"
    water = material("water").attenuation(energies_kev)
    return FixedMatrix(attenuation_table(basis, energies_kev), water, origin)


def monoenergetic_bins(
    folder: Folder, spec: Mapping[str, Any], data: Labelled
) -> tuple[Array, list[int]]:
    """The energies, and which of the data's bins has each. Headers must not contradict them.

    One file of many energies gives those that `mono_kev` lists, in any order.
    """
    if "mono_kev" not in spec:
        energies = np.concatenate([stored.mono_kev or () for stored in data.files])
        return energies, list(range(len(energies)))
    stated = read_vector(folder, "mono_kev", spec["mono_kev"])
    energies = np.array([checks.number("mono_kev", kev, 5) for kev in stated])
    first, *others = data.files
    if not others and first.mono_kev and len(first.mono_kev) > 1:
        gaps = np.abs(np.subtract.outer(energies, first.mono_kev))
        if gaps.min(axis=1).max() > _SAME_KEV:
            raise _contradiction(first.path, first.mono_kev, energies)
        return energies, gaps.argmin(axis=1).tolist()
    if len(data.files) == len(energies):
        for stored, kev in zip(data.files, energies, strict=True):
            if stored.mono_kev and abs(stored.mono_kev[0] - kev) > _SAME_KEV:
                raise _contradiction(stored.path, stored.mono_kev, [kev])
    return energies, list(range(data.shape[0]))


def water_column(basis: Sequence[Material]) -> int | None:
    water = material("water")
    for column, entry in enumerate(basis):
        with contextlib.suppress(InputError):  # a matrix's columns may have any names
            if entry.formulas == water.formulas:
                return column
    return None


def _contradiction(path: object, in_header: Any, stated: Any) -> InputError:
    header_kev, stated_kev = (", ".join(f"{kev:g}" for kev in own) for own in (in_header, stated))
    return InputError(
        f"The header of {path} says {header_kev} keV, and mono_kev says {stated_kev} keV. Check "
        "the order of the images, or remove mono_kev to follow the headers."
    )
