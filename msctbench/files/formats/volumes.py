"""A CT image from DICOM, NIfTI or MetaImage, turned to lie as a radiologist views it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.opening import open_stored
from msctbench.files.formats.placement import SPATIAL_AXES, Placement
from msctbench.files.formats.stored import Stored
from msctbench.files.spec import Folder


@dataclass(frozen=True, eq=False)
class Volume:
    """Axial slices from the feet up, rows from front to back, columns from the patient's right.

    Oblique planes go to the nearest of these axes; nothing is resampled.
    """

    shape: tuple[int, ...]  # (slice, row, col)
    placement: Placement
    unit: str | None  # "HU" if the file says so; NIfTI never does
    files: tuple[Path, ...]
    _stored: Stored
    _file_axes: tuple[int | None, ...]  # of slice, row and col; None for a single plane's third
    _reversed: tuple[bool, ...]

    @property
    def spacing_mm(self) -> tuple[float, ...]:
        """Between slices, rows and columns."""
        return tuple(np.linalg.norm(self.placement.affine()[:3, 2::-1], axis=0).tolist())

    def read(self, index: int | None = None) -> Array:
        """(slice, row, col) in float32, or one (row, col) slice, for which no other is read."""
        axis = self._file_axes[0]
        if index is not None and not 0 <= index < self.shape[0]:
            raise InputError(
                f"{self._stored.path} has slices 0 to {self.shape[0] - 1}, not {index}."
            )
        if index is None or axis is None:
            values = self._stored.read()
        else:
            place = self.shape[0] - 1 - index if self._reversed[0] else index
            values = np.expand_dims(self._stored.read(axis, place), axis)
        present = [axis for axis in self._file_axes if axis is not None]
        values = np.moveaxis(values, present, range(len(present))).reshape(-1, *self.shape[1:])
        values = np.flip(values, tuple(np.flatnonzero(self._reversed)))
        return np.ascontiguousarray(values if index is None else values[0], np.float32)


def open_volume(path: Path, series: str | int | None = None) -> Volume:
    """A file, or a folder of DICOM files, from which `series` picks one. Reads headers only."""
    folder = Folder(Path())
    stored = open_stored(folder, folder.source("the image", {"file": str(path), "series": series}))
    return as_volume(stored, folder.used)


def as_volume(stored: Stored, files: Iterable[Path]) -> Volume:
    """`files` are those that hold it."""
    path = stored.path
    if stored.placement is None or len(stored.placement.steps_mm) < 2:
        raise InputError(f"{path} does not state its pixel size. Give DICOM, NIfTI or MetaImage.")
    steps: dict[int | None, Array] = dict(stored.placement.steps_mm.items())
    if len(steps) > 3 or any(n > 1 and axis not in steps for axis, n in enumerate(stored.shape)):
        raise InputError(
            f"{path} has shape {stored.shape}, and its header does not make that one plane or one "
            "volume with a spacing along each axis. Save it as 3-D NIfTI."
        )
    if len(steps) == 2:
        down, across = steps.values()
        normal = np.cross(across, down)
        steps[None] = normal / np.linalg.norm(normal)
    file_axes = _nearest_axes(steps)
    lengths = [1 if axis is None else stored.shape[axis] for axis in file_axes]
    backwards = [bool(steps[axis][along] < 0) for along, axis in enumerate(file_axes)]
    origin, turned = stored.placement.origin_mm, {}
    for name, axis, length, flip in zip(SPATIAL_AXES, file_axes, lengths, backwards, strict=True):
        turned[name] = -steps[axis] if flip else steps[axis]
        origin = origin + flip * (length - 1) * steps[axis]
    return Volume(
        tuple(lengths[::-1]),
        Placement(origin, turned),
        stored.unit,
        tuple(files),
        stored,
        tuple(file_axes[::-1]),
        tuple(backwards[::-1]),
    )


def _nearest_axes(steps: dict[int | None, Array]) -> list[int | None]:
    """The file's axes that run most nearly along x, y and z."""
    from scipy.optimize import linear_sum_assignment

    cosines = np.abs([step / np.linalg.norm(step) for step in steps.values()])
    return [list(steps)[n] for n in linear_sum_assignment(cosines.T, maximize=True)[1]]
