"""The cone beam: a volume, a circle or a helix about the z axis, and a detector of many rows."""

import functools
import math
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.projection.geometry.beams import DivergentBeam, FanBeam
from msctbench.projection.geometry.poses import Poses, centred
from msctbench.projection.geometry.volume import VolumeBeam

_SAME_PLACE = 0.01  # of a cell: a table's rounding, which no filtered back-projection would show


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeBeam(VolumeBeam, DivergentBeam):
    """`FanBeam`'s scanner with `rows` detector rows, and a volume of `slices` slices.

    Slices count along +z and are centred on z = 0. Source and detector are at z = `start_z_mm` +
    `feed_mm` times the turns made since the first view, in either sense of rotation; or else at
    `source_z_mm`, which has one height a view. Rows count along +z and are centred on the source's
    height, from which `row_offset_mm` moves them. `roll_deg` turns the detector about its centre,
    from its column step towards +z.

    `slice_mm` is `pixel_mm` and `row_mm` is `detector_mm`, unless they are given. A `curved`
    detector is a cylinder whose axis runs through the source. `lines` gives the rays as seen from
    above, where those of an upright detector's column coincide.
    """

    slices: int
    rows: int
    slice_mm: float = None  # type: ignore[assignment]  # None stands only until __post_init__
    row_mm: float = None  # type: ignore[assignment]
    row_offset_mm: float = 0.0
    start_z_mm: float = 0.0
    feed_mm: float = 0.0
    roll_deg: float = 0.0
    source_z_mm: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        row_mm = self.detector_mm if self.row_mm is None else self.row_mm
        self._set("row_mm", checks.positive("row_mm", row_mm))
        for name in ("row_offset_mm", "start_z_mm", "feed_mm", "roll_deg"):
            self._set(name, checks.number(name, getattr(self, name)))
        if self.feed_mm:
            turns_made(self.angles_deg)
        if self.source_z_mm is None:
            return
        heights_mm = checks.finite_array("source_z_mm", self.source_z_mm, ("view",))
        if len(heights_mm) != self.views:
            raise InputError(f"source_z_mm has {len(heights_mm)} values for {self.views} views.")
        if self.start_z_mm or self.feed_mm:
            raise InputError("source_z_mm gives every height, so remove start_z_mm and feed_mm.")
        self._set("source_z_mm", checks.frozen(heights_mm))

    @property
    def views(self) -> int:
        return len(self.angles_deg)

    @functools.cached_property
    def poses(self) -> Poses:
        poses = self.central_plane.poses
        heights_mm = self.source_heights_mm()
        poses.sources[:, 2] = heights_mm
        poses.centres[:, 2] = heights_mm + self.row_offset_mm
        across, up = poses.column_steps / self.detector_mm, np.array([0, 0, 1])
        cos, sin = math.cos(math.radians(self.roll_deg)), math.sin(math.radians(self.roll_deg))
        poses.column_steps[:] = self.detector_mm * (cos * across + sin * up)
        poses.row_steps[:] = self.row_mm * (cos * up - sin * across)
        return replace(poses, vectors=checks.frozen(poses.vectors))

    @property
    def is_circular(self) -> bool:
        """Whether the source stays at one height, and the detector is upright."""
        return not self.roll_deg and not np.ptp(self.source_heights_mm())

    @property
    def central_plane(self) -> FanBeam:
        """The fan beam in the source's plane."""
        return FanBeam(**{field.name: getattr(self, field.name) for field in fields(FanBeam)})

    @property
    def rows_a_slice(self) -> float:
        """How many detector rows see one slice at the axis of rotation."""
        return self.slice_mm * self.source_detector_mm / (self.source_origin_mm * self.row_mm)

    @property
    def views_a_pixel(self) -> float:
        return self.views if self.is_circular else super().views_a_pixel

    @property
    def pixel_weight_mm2(self) -> float:
        if not self.is_circular:
            return super().pixel_weight_mm2
        return self.central_plane.pixel_weight_mm2 * self.rows_a_slice

    def select_views(self, views: Array) -> Self:
        if self.source_z_mm is None and not self.feed_mm:
            return replace(self, angles_deg=self.angles_deg[views])
        heights_mm = self.source_heights_mm()[views]
        angles_deg = self.angles_deg[views]
        return replace(self, angles_deg=angles_deg, source_z_mm=heights_mm, start_z_mm=0, feed_mm=0)

    def select_slices(self, first: int, stop: int) -> Self:
        middle_mm = self._middle_mm(first, stop)
        if self.source_z_mm is None:
            return replace(self, slices=stop - first, start_z_mm=self.start_z_mm - middle_mm)
        return replace(self, slices=stop - first, source_z_mm=self.source_z_mm - middle_mm)

    def shifted(self, cells: float, rows: float = 0.0) -> Self:
        row_offset_mm = self.row_offset_mm + rows * self.row_mm
        return replace(super().shifted(cells), row_offset_mm=row_offset_mm)

    def source_heights_mm(self) -> Array:
        """(view,) z of the source."""
        if self.source_z_mm is not None:
            return self.source_z_mm
        if not self.feed_mm:
            return np.full(self.views, self.start_z_mm)
        return self.start_z_mm + self.feed_mm * turns_made(self.angles_deg)

    def row_positions_mm(self) -> Array:
        """(row,) heights of an upright detector's rows above the source."""
        return centred(self.rows) * self.row_mm + self.row_offset_mm

    def column_distances_mm(self, shift_cells: float = 0.0) -> Array:
        """(detector,) distances from the source to the detector's columns, within its plane."""
        fan = self.fan_angles(shift_cells)
        return self.source_detector_mm / (np.ones_like(fan) if self.curved else np.cos(fan))


def as_circle(geometry: VolumeBeam) -> ConeBeam | None:
    """The circular `ConeBeam` with the same rays, if there is one."""
    poses = geometry.poses
    (x, y, z), (ray, *_) = poses.sources.T, poses.centres - poses.sources
    near_mm = math.hypot(x[0], y[0])
    ahead_mm, aside_mm = np.array([[-x[0], -y[0]], [-y[0], x[0]]]) @ ray[:2] / (near_mm or 1)
    far_mm = poses.radius_mm or ahead_mm
    try:
        circle = ConeBeam(
            **geometry.grids(),
            angles_deg=np.degrees(np.arctan2(x, -y)),
            detector_mm=math.hypot(*poses.column_steps[0]),
            row_mm=math.hypot(*poses.row_steps[0]),
            source_origin_mm=near_mm,
            source_detector_mm=far_mm,
            offset_mm=far_mm * math.atan2(aside_mm, ahead_mm) if poses.radius_mm else aside_mm,
            row_offset_mm=ray[2],
            start_z_mm=z[0],
            curved=bool(poses.radius_mm),
        )
    except InputError:
        return None
    levers = np.repeat([1, 1, geometry.detectors / 2, geometry.rows / 2], 3)
    error_mm = np.abs((circle.poses.vectors - poses.vectors) * levers).max()
    return circle if error_mm < _SAME_PLACE * min(circle.detector_mm, circle.row_mm) else None


def turns_made(angles_deg: Array) -> Array:
    """(view,) turns since the first view. The angles may run on, or start anew with each turn."""
    for angles in (angles_deg, np.unwrap(angles_deg, period=360)):
        steps = np.diff(angles)
        if (steps >= 0).all() or (steps <= 0).all():
            return np.abs(angles - angles[0]) / 360
    raise InputError(
        "With feed_mm, angles_deg must be in the order of the scan, and these go back and forth. "
        "Sort the views, or give each one's height as source_z_mm."
    )
