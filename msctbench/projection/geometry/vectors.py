"""Any orbit: a table of where source and detector are in each view."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.projection.geometry.poses import Poses, centred
from msctbench.projection.geometry.volume import VolumeBeam

_SAMPLED_VIEWS = 100
_FLAT = 1e-9  # three vectors with less volume than this, over their lengths, lie in a plane


@dataclass(frozen=True, eq=False, kw_only=True)
class VectorBeam(VolumeBeam):
    """A cone beam with 12 numbers a view, in mm and in the order of ASTRA's `cone_vec`.

    A row of `vectors` holds the (x, y, z) of the source, of the detector's centre, of the step
    from one column to the next, and of the step from one row to the next. The origin is the
    volume's centre. With a `radius_mm` the detector is bent towards the source, into a cylinder
    along its columns, and the steps are those at its centre.
    """

    vectors: Array
    slices: int
    rows: int
    detectors: int
    slice_mm: float = None  # type: ignore[assignment]  # None stands only until __post_init__
    radius_mm: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        vectors = checks.finite_array("vectors", self.vectors, ("view", "number"))
        if vectors.shape[1] != 12:
            raise InputError(
                f"vectors must have 12 numbers a view, not shape {vectors.shape}: the source, the "
                "detector's centre, its step between columns and its step between rows."
            )
        self._set("vectors", checks.frozen(vectors))
        self._set("radius_mm", checks.number("radius_mm", self.radius_mm, 0))
        self._check_sources()
        self._check_detectors()

    @classmethod
    def of(cls, geometry: VolumeBeam) -> Self:
        """The same rays as any other scan of a volume, such as a `ConeBeam`."""
        poses = geometry.poses
        return cls(**geometry.grids(), vectors=poses.vectors, radius_mm=poses.radius_mm)

    @property
    def poses(self) -> Poses:
        return Poses(self.vectors, self.radius_mm)

    @property
    def views(self) -> int:
        return len(self.vectors)

    def fan_angles(self) -> Array:
        """(detector,) usual angles in radians between a column's rays and the ray to the z axis."""
        poses = self.poses[:: math.ceil(self.views / _SAMPLED_VIEWS)]
        x, y, _ = (poses.middle_row_mm(centred(self.detectors)) - poses.sources[:, None]).T
        to_x, to_y, _ = -poses.sources.T
        return np.median(np.arctan2(x * to_y - y * to_x, x * to_x + y * to_y), axis=1)

    def select_views(self, views: Array) -> Self:
        return replace(self, vectors=self.vectors[views])

    def select_slices(self, first: int, stop: int) -> Self:
        vectors = self.vectors.copy()
        vectors[:, [2, 5]] -= self._middle_mm(first, stop)
        return replace(self, vectors=vectors, slices=stop - first)

    def shifted(self, cells: float, rows: float = 0.0) -> Self:
        """With the detector moved by so many of its cells and rows."""
        vectors = self.vectors.copy()
        vectors[:, 3:6] += cells * self.poses.column_steps + rows * self.poses.row_steps
        return replace(self, vectors=vectors)

    def _check_sources(self) -> None:
        half_mm = np.multiply(self.image_shape, self.voxel_mm)[::-1] / 2
        if (inside := (np.abs(self.poses.sources) <= half_mm).all(axis=1)).any():
            raise InputError(
                f"In view {inside.argmax() + 1}, the source lies within the volume. Check that "
                "vectors is in mm and begins with the source, or reduce size or pixel_mm."
            )
        corners = half_mm * list(itertools.product((-1, 1), repeat=3))
        ahead = self.poses.centres - self.poses.sources
        if (np.vecdot(corners[:, None] - self.poses.sources, ahead) <= 0).all():
            raise InputError(
                "In every view the source points away from the volume. The vectors' origin must "
                "be the volume's centre."
            )

    def _check_detectors(self) -> None:
        poses = self.poses
        edges = np.stack([poses.column_steps, poses.row_steps, poses.centres - poses.sources], 1)
        lengths = np.linalg.norm(edges, axis=2)
        if (flat := np.abs(np.linalg.det(edges)) <= _FLAT * lengths.prod(axis=1)).any():
            raise InputError(
                f"In view {flat.argmax() + 1}, the detector has no area as the source sees it. "
                "Check the order of the vectors: source, centre, column step, row step."
            )
        if self.radius_mm and self.detectors * lengths[:, 0].max() >= np.pi * self.radius_mm:
            raise InputError(
                f"With radius_mm={self.radius_mm:g}, the detector is over half a cylinder. Give "
                "the radius in mm, or 0 for a flat detector."
            )
