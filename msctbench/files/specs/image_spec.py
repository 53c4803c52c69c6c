"""The part of a scan file that describes reconstructed images of each bin."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import Labelled
from msctbench.files.formats.dicom_values import HU, is_hu, without_padding
from msctbench.files.spec import Folder, data_defaults
from msctbench.files.specs import matrix_spec, model_spec, plausibility, vial_checks
from msctbench.files.specs.grid_spec import stated_placement
from msctbench.files.specs.scanner_spec import build_materials
from msctbench.files.specs.vial_spec import read_vials, vial_slice
from msctbench.files.tables import units
from msctbench.physics.calibration import Calibration
from msctbench.projection.geometry import MAX_SIZE
from msctbench.scan import ImageScan

KEYS = (*matrix_spec.KEYS, "unit", "divide_by")
# What a solver of images holds at its peak, in float32, with the images as they are read.
_BYTES_A_PIXEL_AND_CHANNEL = 48


class Images:
    """Everything but the data is read and checked at once; the data, a slice at a time."""

    calibration: Calibration | None = None

    def __init__(self, folder: Folder, spec: Mapping[str, Any]) -> None:
        axes = ("bin", "row", "col")
        defaults = data_defaults(spec)
        self.data = Labelled(
            folder, "images", spec["images"], axes, defaults, longest=MAX_SIZE, by_position=True
        )
        self.grid = self.data.shape[1:]
        self.basis = build_materials(folder, spec["materials"], spec.get("attenuation"))
        self._names = [entry.name for entry in self.basis]
        self._check_size()
        self._unit = self._read_unit(spec.get("unit"))
        self._divisor = checks.positive("divide_by", spec.get("divide_by", 1))
        self.placement = stated_placement(self.data, spec)
        self.vials = read_vials(spec.get("vials", []), self._names, self.grid)
        self._typical = vial_slice(spec, self.data.slices)
        self._bins = list(range(self.data.shape[0]))
        self._matrix = self._open_matrix(folder, spec)
        self.matrix_origin: str | None = self._matrix.origin
        if self._matrix.bins != len(self._bins):
            raise InputError(
                f"images has {self.data.slices} slices of shape {self.data.shape} as (bin, row, "
                f"col), and the matrix has {self._matrix.bins} bins. Check `axes`."
            )

    def read(self, index: int) -> ImageScan:
        water = self._matrix.water
        per_mm = self._per_mm(index, water)
        pixel_mm = self.placement.spacing_mm("col") or 1.0
        scan = ImageScan(per_mm, self._matrix.of(per_mm), self._names, pixel_mm)
        if index == self._typical:
            if self._unit != HU and water is not None:
                plausibility.warn_of_odd_attenuation(per_mm, water, self._unit)
            where = f" in slice {index}" if self.data.slices > 1 else ""
            vial_checks.warn_of_vials(per_mm, scan.matrix, self.vials, self._names, where)
        return scan

    def _per_mm(self, index: int, water: Array | None) -> Array:
        """(bin, row, col). HU need `water` (bin,) in 1/mm."""
        values = self.data.read(index)
        self.data.check_finite(values, index)
        values = values[self._bins].astype(np.float64) / self._divisor
        if self._unit == HU:
            assert water is not None
            if index == self._typical:
                plausibility.warn_of_odd_hu(values)
            per_mm = water[:, None, None] * (1 + without_padding(values) / 1000)
        else:
            per_mm = values * units.PER_LENGTH[self._unit]
        return per_mm * self.data.common_grid.seen(index) if self.data.common_grid else per_mm

    def _open_matrix(self, folder: Folder, spec: Mapping[str, Any]) -> matrix_spec.Matrix:
        source = matrix_spec.source_of(spec, self.data)
        in_hu = self._unit == HU
        if source == "matrix":
            return matrix_spec.from_table(folder, spec["matrix"], self.basis, in_hu)
        if source == "mono_kev":
            energies_kev, self._bins = matrix_spec.monoenergetic_bins(folder, spec, self.data)
            return matrix_spec.from_energies(energies_kev, self.basis)
        if source == matrix_spec.VIALS:
            return self._measure_matrix(in_hu)
        model, self.calibration = model_spec.build_model(folder, spec, self.basis)
        return matrix_spec.ComputedMatrix(model, self.placement.spacing_mm("col"), in_hu)

    def _measure_matrix(self, in_hu: bool) -> matrix_spec.Matrix:
        self.vials = vial_checks.completed(self.vials, matrix_spec.water_column(self.basis))
        stated = [vial for vial in self.vials if not np.isnan(vial.g_ml).any()]
        water = np.full(len(self._bins), matrix_spec.NOMINAL_WATER_PER_MM) if in_hu else None
        per_mm = self._per_mm(self._typical, water)
        values = vial_checks.measured_matrix(per_mm, stated, self._names)
        origin = f"measured from the vials {', '.join(vial.name for vial in stated)}"
        return matrix_spec.FixedMatrix(values, water, origin)

    def _check_size(self) -> None:
        bins, rows, cols = self.data.shape
        fix = "Bin or crop them; if they are a stack, name its `slice` axis."
        needed = math.prod(self.grid) * (bins + len(self.basis)) * _BYTES_A_PIXEL_AND_CHANNEL
        checks.fits_in_memory(f"Decomposing {bins} images of {rows} by {cols} pixels", needed, fix)

    def _read_unit(self, stated: Any) -> str:
        in_header = self.data.units == {HU}
        if is_hu(stated) or (not stated and self.data.units != {None}):
            if other := self.data.units - {HU, None}:
                raise InputError(
                    f"The header of images gives the unit {min(map(str, other))}, not HU. Use the "
                    "scanner's CT images, not its material maps."
                )
            if stated or in_header:
                return HU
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
