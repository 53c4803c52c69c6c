"""The part of a scan file that describes reconstructed images of each bin."""

import contextlib
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import Labelled, read_vector
from msctbench.files.formats.dicom_values import is_hu, without_padding
from msctbench.files.spec import Folder, data_defaults, word
from msctbench.files.specs import plausibility
from msctbench.files.specs.grid_spec import stated_placement
from msctbench.files.specs.scanner_spec import build_materials
from msctbench.files.tables import units
from msctbench.files.tables.matrix import read_matrix
from msctbench.physics.materials import Material, attenuation_table, material
from msctbench.projection.geometry import MAX_SIZE
from msctbench.scan import ImageScan

KEYS = ("matrix", "mono_kev", "unit", "divide_by")
_HU = "HU"
# What `niu2014` holds at its peak, in float32, with the images as they are read.
_BYTES_A_PIXEL_AND_CHANNEL = 48


class Images:
    """Everything but the data is read and checked at once; the data, a slice at a time."""

    calibration = None

    def __init__(self, folder: Folder, spec: Mapping[str, Any]) -> None:
        if ("matrix" in spec) == ("mono_kev" in spec):
            raise InputError(
                "A scan file with images needs matrix, a table of bins by materials; or else, for "
                "monoenergetic images, their energies as mono_kev."
            )
        axes = ("bin", "row", "col")
        self.data = Labelled(
            folder, "images", spec["images"], axes, data_defaults(spec), longest=MAX_SIZE
        )
        self.grid = self.data.shape[1:]
        self.basis = build_materials(folder, spec["materials"])
        self._check_size()
        self._unit = self._read_unit(spec.get("unit"))
        self._divisor = checks.positive("divide_by", spec.get("divide_by", 1))
        self.placement = stated_placement(self.data, spec)
        self._matrix = _matrix(folder, spec, self.basis)
        if len(self._matrix) != self.data.shape[0]:
            raise InputError(
                f"images has {self.data.slices} slices of shape {self.data.shape} as (bin, row, "
                f"col), and matrix or mono_kev has {len(self._matrix)} bins. Check `axes`."
            )
        self._water = self._water_per_mm(folder, spec)

    def read(self, index: int) -> ImageScan:
        values = checks.finite_array("images", self.data.read(index)) / self._divisor
        # The ends of a stack may hold nothing but air.
        is_typical = index == self.data.slices // 2
        if self._unit == _HU:
            assert self._water is not None
            per_mm = self._water[:, None, None] * (1 + without_padding(values) / 1000)
            if is_typical:
                plausibility.warn_of_odd_hu(values)
        else:
            per_mm = values * units.PER_LENGTH[self._unit]
            if is_typical and self._water is not None:
                plausibility.warn_of_odd_attenuation(per_mm, self._water, self._unit)
        names = [entry.name for entry in self.basis]
        return ImageScan(per_mm, self._matrix, names, self.placement.spacing_mm("col") or 1.0)

    def _check_size(self) -> None:
        bins, rows, cols = self.data.shape
        fix = "Bin or crop them; if they are a stack, name its `slice` axis."
        needed = math.prod(self.grid) * (bins + len(self.basis)) * _BYTES_A_PIXEL_AND_CHANNEL
        checks.fits_in_memory(f"Decomposing {bins} images of {rows} by {cols} pixels", needed, fix)

    def _read_unit(self, stated: Any) -> str:
        in_header = _HU if self.data.units == {_HU} else None
        if str(word(stated)) in ("hu", "hounsfield", "hounsfield_units") or (
            not stated and in_header
        ):
            if other := self.data.units - {_HU, None}:
                raise InputError(
                    f"The header of images gives the unit {min(map(str, other))}, not HU. Use the "
                    "scanner's CT images, not its material maps."
                )
            return _HU
        unit = units.attenuation_unit(stated)
        if unit not in units.PER_LENGTH:
            trouble = "needs a unit" if stated is None else f"has the unknown unit {stated!r}"
            raise InputError(f"images {trouble}. Choose from: HU, {', '.join(units.PER_LENGTH)}.")
        if in_header:
            warnings.warn(
                f"The header of images says HU, and the scan file {unit}, which is used. If they "
                "are CT numbers, remove `unit`.",
                stacklevel=2,
            )
        return str(unit)

    def _water_per_mm(self, folder: Folder, spec: Mapping[str, Any]) -> Array | None:
        """(bin,). HU are relative to it, so they need it even if water is not in the basis."""
        water = material("water")
        for column, entry in enumerate(self.basis):
            with contextlib.suppress(InputError):  # a matrix's columns may have any names
                if entry.formulas == water.formulas:
                    return self._matrix[:, column]
        if self._unit != _HU:
            return None
        try:
            return _matrix(folder, spec, [*self.basis, water])[:, -1]
        except InputError:
            raise InputError(
                "Images in HU are relative to water, so matrix needs a column headed `water`."
            ) from None


def _matrix(folder: Folder, spec: Mapping[str, Any], basis: Sequence[Material]) -> Array:
    """(bin, material), in 1/mm per g/ml."""
    if "matrix" in spec:
        return read_matrix(folder, spec["matrix"], basis)
    energies = read_vector(folder, "mono_kev", spec["mono_kev"])
    return attenuation_table(basis, np.array([checks.number("mono_kev", e, 5) for e in energies]))
