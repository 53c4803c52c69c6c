"""The cone beam: a volume, a circular orbit about the z axis, and a detector of many rows."""

from dataclasses import dataclass, fields

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.projection.geometry.beams import DivergentBeam, FanBeam
from msctbench.projection.geometry.poses import Poses, centred
from msctbench.projection.geometry.volume import VolumeBeam


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeBeam(VolumeBeam, DivergentBeam):
    """`FanBeam`'s scanner with `rows` detector rows, and a volume of `slices` slices.

    Slices and rows both count along +z and are centred on the source's plane, z = 0, from which
    `row_offset_mm` moves the detector. `slice_mm` is `pixel_mm` and `row_mm` is `detector_mm`,
    unless they are given. A `curved` detector is a cylinder whose axis runs through the source.
    `lines` gives the rays as seen from above, where those of one detector column coincide.
    """

    slices: int
    rows: int
    slice_mm: float = None  # type: ignore[assignment]  # None stands only until __post_init__
    row_mm: float = None  # type: ignore[assignment]
    row_offset_mm: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        row_mm = self.detector_mm if self.row_mm is None else self.row_mm
        self._set("row_mm", checks.positive("row_mm", row_mm))
        self._set("row_offset_mm", checks.number("row_offset_mm", self.row_offset_mm))

    @property
    def views(self) -> int:
        return len(self.angles_deg)

    @property
    def poses(self) -> Poses:
        plane = self.central_plane.poses
        plane.centres[:, 2] = self.row_offset_mm
        plane.row_steps[:, 2] = self.row_mm
        return plane

    @property
    def central_plane(self) -> FanBeam:
        """The fan beam in the source's plane."""
        return FanBeam(**{field.name: getattr(self, field.name) for field in fields(FanBeam)})

    @property
    def rows_a_slice(self) -> float:
        """How many detector rows see one slice at the axis of rotation."""
        return self.slice_mm * self.source_detector_mm / (self.source_origin_mm * self.row_mm)

    @property
    def pixel_weight_mm2(self) -> float:
        return self.central_plane.pixel_weight_mm2 * self.rows_a_slice

    def row_positions_mm(self) -> Array:
        """(row,) z of the detector rows' centres."""
        return centred(self.rows) * self.row_mm + self.row_offset_mm

    def column_distances_mm(self, shift_cells: float = 0.0) -> Array:
        """(detector,) distances from the source to the detector's columns, within its plane."""
        fan = self.fan_angles(shift_cells)
        return self.source_detector_mm / (np.ones_like(fan) if self.curved else np.cos(fan))
