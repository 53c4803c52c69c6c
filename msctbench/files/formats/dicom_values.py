"""What a DICOM image's stored values mean: their rescale or real-world mapping, and its unit."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.checks import Array

HU = "HU"
AIR_HU = -1000.0
# Scanners fill the corners with -2000, -2048 or -3024, often without saying so. Noise in air never
# reaches so far.
_PADDING_HU = -2000
_SPELLINGS_OF_HU = re.compile(r"hu|hnsfu|(hu)?hound?sfield(units?)?(hu)?|ct(number|value)s?")
_UNSPECIFIED = ("", "US")
_RESCALE = "PixelValueTransformationSequence"


@dataclass(frozen=True, eq=False)
class _Piece:
    """The stored values from `first` to `last` follow a line, or else a `table`."""

    slope: float = 1.0
    intercept: float = 0.0
    table: Array | None = None
    first: float = -np.inf
    last: float = np.inf

    def __call__(self, stored: Array) -> Array:
        if self.table is None:
            return stored * self.slope + self.intercept
        return self.table.take(stored.astype(int) - int(self.first), mode="clip")


@dataclass(frozen=True, eq=False)
class ValueMapping:
    unit: str | None
    pieces: Sequence[_Piece]  # the first also serves the values that none covers
    padding: Sequence[int]  # its least and greatest stored value, if it has any

    def apply(self, stored: Array) -> Array:
        """Padding outside the scanner's field of view becomes air."""
        values = self.pieces[0](stored).astype(np.float32)
        for piece in self.pieces[1:]:
            covered = (stored >= piece.first) & (stored <= piece.last)
            values[covered] = piece(stored[covered])
        if self.padding:
            is_padding = (stored >= min(self.padding)) & (stored <= max(self.padding))
            values[is_padding] = AIR_HU if self.unit == HU else 0
        return without_padding(values) if self.unit == HU else values


def without_padding(hu: Array) -> Array:
    return np.where(hu <= _PADDING_HU, AIR_HU, hu)


def is_hu(unit: object) -> bool:
    return bool(_SPELLINGS_OF_HU.fullmatch(re.sub("[^a-z]", "", str(unit).lower())))


def value_mapping(path: Path, dataset: Any, items: Callable[[str], list[Any]]) -> ValueMapping:
    """Of one frame, for which `items` gives the entries of a sequence.

    A real-world mapping starts from the stored values too, and so replaces the rescale.
    """
    rescale, unit = _rescale(dataset, [*items(_RESCALE), dataset])
    mappings = items("RealWorldValueMappingSequence")
    if not mappings:
        return ValueMapping(unit, [rescale], _padding_limits(dataset))
    units = [_unit_of(item) for item in mappings]
    mapped_unit = HU if HU in units else units[0]
    pieces = [_piece(item, dataset) for item in mappings if _unit_of(item) == mapped_unit]
    if unit == mapped_unit and (rescale.slope, rescale.intercept) != (1, 0):
        _warn_if_different(path, rescale, pieces[0])
    return ValueMapping(mapped_unit, pieces, _padding_limits(dataset))


def first_stated(holders: Sequence[Any], keyword: str) -> Any:
    values = (holder.get(keyword) for holder in holders)
    return next((value for value in values if value is not None and value != ""), None)


def _rescale(dataset: Any, holders: Sequence[Any]) -> tuple[_Piece, str | None]:
    usual_unit = HU if dataset.get("Modality") == "CT" else ""
    unit = _tidy(first_stated(holders, "RescaleType") or usual_unit)
    if dataset.get("ModalityLUTSequence"):
        from pydicom.pixels import apply_modality_lut

        entries, first, _ = dataset.ModalityLUTSequence[0].LUTDescriptor
        table = apply_modality_lut(first + np.arange(entries or 1 << 16), dataset)
        return _Piece(table=table, first=first), unit
    slope = float(first_stated(holders, "RescaleSlope") or 1)
    return _Piece(slope, float(first_stated(holders, "RescaleIntercept") or 0)), unit


def _piece(item: Any, dataset: Any) -> _Piece:
    first, last = (
        _as_stored(item.get(f"RealWorldValue{end}ValueMapped", default), dataset)
        for end, default in (("First", -np.inf), ("Last", np.inf))
    )
    if "RealWorldValueLUTData" in item:
        return _Piece(table=np.array(item.RealWorldValueLUTData, ndmin=1), first=first, last=last)
    return _Piece(item.RealWorldValueSlope, item.RealWorldValueIntercept, None, first, last)


def _unit_of(item: Any) -> str | None:
    codes = item.get("MeasurementUnitsCodeSequence", [])
    names = [first_stated(codes, keyword) or "" for keyword in ("CodeValue", "CodeMeaning")]
    return HU if any(map(is_hu, names)) else _tidy(names[0] or names[1])


def _tidy(unit: object) -> str | None:
    name = str(unit).strip()
    if is_hu(name):
        return HU
    return None if name in _UNSPECIFIED else name


def _warn_if_different(path: Path, rescale: _Piece, mapping: _Piece) -> None:
    stored = np.clip([0, 1000], mapping.first, mapping.last)
    if not np.allclose(rescale(stored), mapping(stored), rtol=1e-3, atol=0.5):
        warnings.warn(
            f"An image in {path.parent} contradicts itself: the stored value {stored[1]:g} is "
            f"{mapping(stored)[1]:g} by its Real World Value Mapping, which is used, and "
            f"{rescale(stored)[1]:g} by its rescale. Check that air and water read as they should.",
            stacklevel=2,
        )


def _padding_limits(dataset: Any) -> list[int]:
    given = [dataset.get(key) for key in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    return [_as_stored(value, dataset) for value in given if isinstance(value, int)]


def _as_stored(value: Any, dataset: Any) -> Any:
    """Some writers give a 16-bit value another sign than the pixels have."""
    if not isinstance(value, int):
        return value
    unsigned = value % (1 << 16)
    is_negative = dataset.get("PixelRepresentation") and unsigned >= 1 << 15
    return unsigned - (1 << 16) if is_negative else unsigned
