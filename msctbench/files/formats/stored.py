"""An array in a file: its shape is known from the header, and nothing is read until asked."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError, unknown
from msctbench.files.formats.placement import Placement

# A large photon-counting slice (8 bins, 4000 views, 3000 detectors) has a tenth of this.
MAX_VALUES = 1_000_000_000
Index = int | slice  # one position along an axis, which drops it, or a span of them


@dataclass(frozen=True)
class Stored:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    reader: Callable[[int | None, Index], Array]
    companions: tuple[Path, ...] = ()  # other files that hold its data
    # What the header says, if anything. A format that names its axes calls the one of bins or
    # materials "channel", and one of length 1 that means nothing None.
    axes: tuple[str | None, ...] | None = None
    placement: Placement | None = None
    unit: str | None = None
    # What DICOM alone states.
    mono_kev: tuple[float, ...] | None = None  # of each channel
    positions_mm: Array | None = None  # (slice, 3): each plane's first voxel, however uneven
    frame_of_reference: str | None = None  # None if the planes have no positions

    def __post_init__(self) -> None:
        if self.dtype.kind not in "biuf":
            raise InputError(
                f"{self.path} holds values of type {self.dtype}, not plain real numbers. Save a "
                "numeric array; pickled objects are never loaded."
            )
        if min(self.shape, default=1) < 1:
            raise InputError(f"{self.path} holds an empty array, of shape {self.shape}.")

    def read(self, axis: int | None = None, index: Index = 0) -> Array:
        """The whole array, or a part of it along an axis."""
        self.check_size(axis, index.stop - index.start if isinstance(index, slice) else 1)
        with reading(self.path):
            return np.asarray(self.reader(axis, index))

    def rescaled(self, slope: float, intercept: float) -> "Stored":
        """With the calibration that its header states."""
        if (slope, intercept) == (1, 0):
            return self
        return replace(
            self,
            dtype=np.dtype(float),
            reader=lambda axis, index: self.reader(axis, index).astype(float) * slope + intercept,
        )

    def check_size(self, axis: int | None = None, positions: int = 1) -> None:
        values = math.prod(self.shape)
        check_values(self.path, values if axis is None else values // self.shape[axis] * positions)


def suffix_of(path: Path) -> str:
    """In lower case. Of `maps.nii.gz`, both parts."""
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def one_position(axis: int | None, index: Index) -> tuple[Any, ...]:
    """The key that takes one position along an axis; or everything, if `axis` is None."""
    return (...,) if axis is None else (*[slice(None)] * axis, index, ...)


def stack_planes(
    plane: Callable[[int], Array], count: int, axis: int | None, index: Index
) -> Array:
    """What `Stored.read` gives, for an array whose first axis is read an entry at a time."""
    if axis == 0:
        if isinstance(index, slice):
            return np.stack([plane(n) for n in range(count)[index]])
        return plane(index)
    within = one_position(None if axis is None else axis - 1, index)
    return np.stack([plane(n)[within].copy() for n in range(count)])


def check_values(path: Path, count: int) -> None:
    fix = "If it is a stack, name its `slice` axis; otherwise bin the data."
    if count > MAX_VALUES:
        raise InputError(f"{path} has {count:,} values a slice; the limit is {MAX_VALUES:,}. {fix}")
    checks.fits_in_memory(f"Reading {path}", 16 * count, fix)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """The libraries raise a dozen kinds of error for a damaged file.

    All mean the same to a user.
    """
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"Reading {path} ran out of memory. Bin or crop the data.") from None
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as a {suffix_of(path) or 'data'} file ({type(error).__name__}: "
            f"{error}). Check that it is complete, and that its name fits its format."
        ) from None


def pick_variable(path: Path, variable: str | None, names: Sequence[str]) -> str:
    """The named array, in any letter case if that is unambiguous; or the only one there is."""
    if not names:
        raise InputError(f"{path} holds no array of numbers. Save one in it, or name another file.")
    if variable is None:
        if len(names) == 1:
            return names[0]
        raise InputError(
            f"{path} holds {len(names)} variables ({', '.join(names[:30])}). Say which, as in "
            f"{path.name}:{names[0]}."
        )
    if variable in names:
        return variable
    if len(alike := [name for name in names if name.lower() == variable.lower()]) == 1:
        return alike[0]
    raise unknown(f"variable of {path}", variable, names[:30])
