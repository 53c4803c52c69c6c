"""Where an image's voxels lie, so that what is made from it can be laid over it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msctbench.checks import Array

SPATIAL_AXES = ("col", "row", "slice")
# NIfTI counts x to the patient's right and y to the front; DICOM and ITK count both the other way.
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
# Headers round positions to a few digits. This much of a voxel is rounding, not a real shift.
ROUNDING = 0.02
_MM = {"m": 1e3, "meter": 1e3, "cm": 10.0, "mm": 1.0, "inch": 25.4, "nm": 1e-6}
_MICROMETRE = ("um", "µm", "μm", "\\u00b5m", "micron", "microns")


def length_mm(unit: object) -> float | None:
    """Of a unit of length, as headers spell it; None for `pixel` and the like."""
    name = str(unit).strip().lower()
    return 1e-3 if name in _MICROMETRE else _MM.get(name)


@dataclass(frozen=True, eq=False)
class Placement:
    """In DICOM's and ITK's coordinates: x to the patient's left, y to the back, z to the head.

    `origin_mm` is the centre of the first voxel. `steps_mm` holds the vector from one voxel to
    the next for each spatial axis, by the axis's number in a file or by its name.
    """

    origin_mm: Array
    steps_mm: Mapping[Any, Array]

    @classmethod
    def along_axes(cls, spacing_mm: Mapping[Any, float]) -> "Placement":
        """From spacings along x, y and z, in that order, with the first voxel at the origin."""
        steps = {
            axis: length * direction
            for (axis, length), direction in zip(spacing_mm.items(), np.eye(3), strict=False)
        }
        return cls(np.zeros(3), steps)

    @classmethod
    def centred(cls, shape: Sequence[int], voxel_mm: Sequence[float]) -> "Placement":
        """Of ([slice,] row, col) voxels around the origin."""
        steps = cls.along_axes(dict(zip(SPATIAL_AXES, voxel_mm[::-1], strict=False))).steps_mm
        halves = [(n - 1) / 2 * step for n, step in zip(shape[::-1], steps.values(), strict=True)]
        return cls(0 - np.sum(halves, axis=0), steps)

    def renamed(self, names: Sequence[Any]) -> "Placement":
        """With `names` in place of the axes' numbers."""
        return Placement(self.origin_mm, {names[n]: step for n, step in self.steps_mm.items()})

    def spatial(self, names: Sequence[str | None], channel: str) -> "Placement":
        """By the axes' `names`, without the one called `channel` and those that have none."""
        steps = {names[n]: step for n, step in self.steps_mm.items() if np.any(step)}
        kept = {name: step for name, step in steps.items() if name not in (None, channel)}
        # ITK gives an image of four dimensions four coordinates. Three are places.
        use = sum((np.abs(step) for step in kept.values()), np.zeros(len(self.origin_mm)))
        places = np.sort(np.argsort(use == 0, kind="stable")[:3])
        return Placement(self.origin_mm[places], {name: kept[name][places] for name in kept})

    def spacing_mm(self, axis: Any) -> float | None:
        step = self.steps_mm.get(axis)
        return None if step is None else float(np.linalg.norm(step))

    def other_spacing_mm(self, axis: str, stated_mm: float) -> float | None:
        """Its own, if that contradicts `stated_mm`. Writers that know no spacing state 1."""
        own = self.spacing_mm(axis)
        agrees = own is None or own == 1 or math.isclose(own, stated_mm, rel_tol=ROUNDING)
        return None if agrees else own

    def with_spacing(self, spacing_mm: Mapping[str, float]) -> "Placement":
        """The same origin and directions, with other lengths for these axes' steps."""
        columns = dict(zip(SPATIAL_AXES, self.affine()[:3, :3].T, strict=True))
        steps = {
            axis: columns[axis] * (length / np.linalg.norm(columns[axis]))
            for axis, length in spacing_mm.items()
        }
        return Placement(self.origin_mm, {**self.steps_mm, **steps})

    def affine(self) -> Array:
        """(4, 4), from (col, row, slice, 1) to mm. A step that nobody stated is 1 mm."""
        across = self.steps_mm.get("col", np.eye(3)[0])
        down = self.steps_mm.get("row", np.eye(3)[1])
        normal = np.cross(across, down)
        through = self.steps_mm.get("slice", normal / np.linalg.norm(normal))
        matrix = np.eye(4)
        matrix[:3] = np.column_stack([across, down, through, self.origin_mm])
        return matrix

    def matches(self, other: "Placement", lengths: Mapping[Any, int]) -> bool:
        """Whether every voxel of an image with these axes' `lengths` lies at the same place."""
        shared = [axis for axis in self.steps_mm if axis in other.steps_mm]
        drift = np.linalg.norm(self.origin_mm - other.origin_mm) + sum(
            np.linalg.norm(self.steps_mm[axis] - other.steps_mm[axis]) * (lengths[axis] - 1)
            for axis in shared
        )
        finest = min((np.linalg.norm(self.steps_mm[axis]) for axis in shared), default=np.inf)
        return bool(drift <= finest / 4)
