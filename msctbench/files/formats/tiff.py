"""TIFF files, read a page at a time, with ImageJ's calibration and the pixel size they state."""

import math
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.placement import Placement, length_mm
from msctbench.files.formats.stored import Index, Stored, one_position

_UNIT_MM = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}  # by the ResolutionUnit tag
_INCH = 2
# What programs write when they know no pixel size.
_SCREEN_DPI = (1, 72, 96)
_AXIS_NAMES = {"X": "col", "Y": "row", "Z": "slice", "C": "channel", "T": "channel", "S": "channel"}


def open_tiff(path: Path) -> Stored:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series = file.series
        first = series[0]
        shape, letters, page = first.shape, first.axes, first.keyframe.shape
        if len(series) > 1:  # written a page at a time
            if any(part.shape != shape for part in series):
                raise ValueError("its images differ in size")
            shape, letters = (len(series), *shape), f"Q{letters}"
        if any(n is not None and n.parent is not file for n in first if first.is_multifile):
            raise InputError(f"{path} goes on in other files. Save the series as one TIFF.")
        numbers = _page_numbers(file, shape, page)
        imagej = file.imagej_metadata or {}
        if imagej.get("images", 0) > math.prod(shape) // math.prod(page):
            raise ValueError("it holds fewer images than its header says; copy it again")
        placement = _placement(file, letters)
        if first.keyframe.tags.valueof("Orientation", 1) != 1:
            warnings.warn(
                f"{path} asks viewers to turn or mirror it. It is read as it is stored.",
                stacklevel=2,
            )

    def read(axis: int | None, index: Index) -> Array:
        with tifffile.TiffFile(path) as file:
            if numbers is None:  # as in ImageJ's files over 4 GB, which list one page only
                whole = file.asarray(out="memmap").reshape(shape)
                return np.array(whole[one_position(axis, index)])
            wanted, within = numbers, one_position(None, 0)
            if axis is not None and axis < numbers.ndim:
                wanted = np.asarray(numbers[one_position(axis, index)])
            elif axis is not None:
                within = one_position(axis - numbers.ndim, index)
            parts = np.stack([file.pages[int(n)].asarray()[within].copy() for n in wanted.flat])
        return parts.reshape(wanted.shape + parts.shape[1:])

    # ImageJ calls the pages of any plain stack Z, so only a hyperstack's names can be trusted.
    axes = tuple(_AXIS_NAMES.get(letter) for letter in letters)
    is_named = len(axes) == 4 and set(axes) == set(_AXIS_NAMES.values())
    stored = Stored(
        path, shape, first.dtype, read, axes=axes if is_named else None, placement=placement
    )
    return stored.rescaled(*_calibration(path, imagej))


def _page_numbers(file: Any, shape: tuple[int, ...], page: tuple[int, ...]) -> Array | None:
    """Which page holds each plane; None unless each has a page of its own."""
    outer = shape[: len(shape) - len(page)]
    if len(file.pages) != math.prod(outer) or shape[len(outer) :] != page:
        return None
    if file.is_ome:  # its description may list the pages in any order
        return np.reshape([plane.index for part in file.series for plane in part], outer)
    return np.arange(len(file.pages)).reshape(outer)


def _calibration(path: Path, imagej: dict[str, Any]) -> tuple[float, float]:
    """Slope and intercept. ImageJ saves signed 16-bit values as unsigned, with such a line."""
    if "cf" not in imagej:
        return 1, 0
    if imagej["cf"] != 0:
        raise InputError(
            f"{path} has an ImageJ calibration that is no straight line. In ImageJ, convert it to "
            "32-bit, which applies the calibration, and save it again."
        )
    return float(imagej.get("c1", 1)), float(imagej.get("c0", 0))


def _placement(file: Any, letters: str) -> Placement | None:
    spacing = _ome_spacing_mm(file) or _tagged_spacing_mm(file)
    if not {"X", "Y"} <= set(spacing) & set(letters):
        return None
    spacing_mm = {letters.index(axis): spacing[axis] for axis in spacing if axis in letters}
    # ImageJ states the pixel at which the coordinates are zero.
    zero = [(file.imagej_metadata or {}).get(f"{axis}origin", 0) for axis in "xyz"]
    origin_mm = [-pixel * spacing.get(axis, 1) for pixel, axis in zip(zero, "XYZ", strict=True)]
    return Placement(np.add(origin_mm, 0.0), Placement.along_axes(spacing_mm).steps_mm)


def _ome_spacing_mm(file: Any) -> dict[str, float]:
    pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels") if file.is_ome else None
    stated = {} if pixels is None else pixels.attrib
    units = {axis: length_mm(stated.get(f"PhysicalSize{axis}Unit", "um")) for axis in "XYZ"}
    return {
        axis: float(stated[f"PhysicalSize{axis}"]) * unit_mm
        for axis, unit_mm in units.items()
        if unit_mm and f"PhysicalSize{axis}" in stated
    }


def _tagged_spacing_mm(file: Any) -> dict[str, float]:
    tags, imagej = file.pages.first.tags, file.imagej_metadata or {}
    ratios = [tags.valueof(f"{axis}Resolution", (0, 0)) for axis in "XY"]
    code = tags.valueof("ResolutionUnit", _INCH)
    unit_mm = length_mm(imagej.get("unit", ""))
    if not all(map(all, ratios)):
        return {}
    if unit_mm is None and not (
        code == _INCH and round(ratios[0][0] / ratios[0][1]) in _SCREEN_DPI
    ):
        unit_mm = _UNIT_MM.get(code)
    if unit_mm is None:
        return {}
    units = {axis: length_mm(imagej.get(f"{axis.lower()}unit", "")) or unit_mm for axis in "XYZ"}
    lengths = {axis: per / pixels for axis, (pixels, per) in zip("XY", ratios, strict=True)}
    if imagej.get("spacing"):
        lengths["Z"] = float(imagej["spacing"])
    return {axis: length * units[axis] for axis, length in lengths.items()}
