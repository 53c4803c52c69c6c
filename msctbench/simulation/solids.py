"""Ellipsoids, elliptic cylinders and boxes in mm, with exact chords for a cone beam."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msctbench.checks import Array
from msctbench.projection.geometry import ConeBeam, Geometry, VolumeBeam
from msctbench.simulation.shapes import Shape, check_placement, pixel_centres_mm

# Each kind of solid, with the shape of its cross-sections.
KINDS = {"ellipsoid": "ellipse", "cylinder": "ellipse", "box": "rectangle"}
_SAMPLES = 6  # a side, in the voxels that a surface crosses
_TINY = 1e-12  # stands for a direction's component of zero


@dataclass(frozen=True, eq=False)
class Rays:
    """After s mm over the ground, a cone's ray has moved by s `heading`, and risen by s `slope`."""

    start_mm: Array  # (x, y and z, view, 1, 1)
    heading: Array  # (x and y, view, row, detector), of unit length
    slope: Array  # (view, row, detector)

    @classmethod
    def of(cls, cone: VolumeBeam, shift_cells: float = 0.0, shift_rows: float = 0.0) -> "Rays":
        if isinstance(cone, ConeBeam) and not cone.roll_deg:
            # All rows have the same headings, and all views the same slopes.
            sources, cells = replace(cone, rows=1).rays_mm(shift_cells)
            reach_mm = cone.column_distances_mm(shift_cells)
            rise_mm = (cone.row_positions_mm() + shift_rows * cone.row_mm)[:, None]
        else:
            sources, cells = cone.rays_mm(shift_cells, shift_rows)
            cells[0] += _TINY  # so that a vertical ray has a heading too
            reach_mm = np.hypot(*(cells - sources)[:2])
            rise_mm = (cells - sources)[2]
        return cls(sources, (cells - sources)[:2] / reach_mm, rise_mm / reach_mm)


@dataclass(frozen=True)
class Solid:
    """`size_mm` is the full extent in x, y and z, before a turn by `angle_deg` about the z axis."""

    kind: str
    centre_mm: tuple[float, ...]
    size_mm: tuple[float, ...]
    angle_deg: float = 0.0

    def __post_init__(self) -> None:
        check_placement(self, KINDS, "three numbers, for x, y and z", 3)

    @classmethod
    def extruded(cls, shape: Shape, height_mm: float) -> "Solid":
        kind = "cylinder" if shape.kind == "ellipse" else "box"
        return cls(kind, (*shape.centre_mm, 0), (*shape.size_mm, height_mm), shape.angle_deg)

    def section(self) -> Shape | None:
        """What the plane z = 0 cuts out, if anything."""
        x, y, z = self.centre_mm
        width, depth, height = self.size_mm
        if abs(z) >= height / 2:
            return None
        scale = np.sqrt(1 - (2 * z / height) ** 2) if self.kind == "ellipsoid" else 1
        return Shape(KINDS[self.kind], (x, y), (scale * width, scale * depth), self.angle_deg)

    def chords_mm(self, rays: Rays) -> Array:
        """(view, row, detector): the length of each ray inside the solid."""
        x, y, z = self.centre_mm
        half = np.divide(self.size_mm, 2)
        # In these coordinates the solid reaches from -1 to 1, and a ray is point + s step.
        height = (rays.start_mm[2] - z) / half[2]
        point = (*self._turned(rays.start_mm[0] - x, rays.start_mm[1] - y, half), height)
        step = (*self._turned(rays.heading[0], rays.heading[1], half), rays.slope / half[2])
        if self.kind == "ellipsoid":
            over_ground = 2 * _through_ball(point, step)[1]
        else:
            groups = [[0, 1], [2]] if self.kind == "cylinder" else [[0], [1], [2]]
            enters, leaves = np.array(-np.inf), np.array(np.inf)
            for axes in groups:
                middle, reach = _through_ball([point[n] for n in axes], [step[n] for n in axes])
                enters = np.maximum(enters, middle - reach)
                leaves = np.minimum(leaves, middle + reach)
            over_ground = np.maximum(leaves - enters, 0)
        return over_ground * np.hypot(1, rays.slope)

    def contains(self, x_mm: Array, y_mm: Array, z_mm: Array, grown_mm: float = 0.0) -> Array:
        """Whether points lie in the solid, with its half-axes grown (or shrunk) by `grown_mm`."""
        x, y, z = self.centre_mm
        half = np.maximum(np.divide(self.size_mm, 2) + grown_mm, _TINY)
        u, v = np.square(self._turned(x_mm - x, y_mm - y, half))
        w = np.square((z_mm - z) / half[2])
        if self.kind == "ellipsoid":
            return u + v < 1 - w
        return ((u + v if self.kind == "cylinder" else np.maximum(u, v)) < 1) & (w < 1)

    def coverage(self, geometry: Geometry) -> Array:
        """(slice, row, col): the share of each voxel that the solid covers."""
        x, y, z = voxel_centres_mm(geometry)
        slice_mm = geometry.voxel_mm[0]
        if self.kind != "ellipsoid":
            plane = replace(self, centre_mm=(*self.centre_mm[:2], 0)).section()
            assert plane is not None
            ends = self.centre_mm[2] + np.array([-0.5, 0.5]) * self.size_mm[2]
            below = [np.clip((end - z) / slice_mm + 0.5, 0, 1) for end in ends]
            return (below[1] - below[0]) * plane.coverage(geometry)
        margin = max(geometry.voxel_mm) * max(self.size_mm) / min(self.size_mm)
        covered = self.contains(x, y, z, -margin).astype(np.float64)
        surface = self.contains(x, y, z, margin) & (covered == 0)
        xs, ys, zs = (np.broadcast_to(axis, surface.shape)[surface] for axis in (x, y, z))
        steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
        heights = zs + slice_mm * steps[:, None]
        shifts = itertools.product(geometry.pixel_mm * steps, repeat=2)
        hits = sum(self.contains(xs + dx, ys + dy, heights).sum(axis=0) for dx, dy in shifts)
        covered[surface] = hits / _SAMPLES**3
        return covered

    def _turned(self, x: Array, y: Array, half: Array) -> tuple[Array, Array]:
        """Along the solid's own axes, in units of its half-axes."""
        turn = np.radians(self.angle_deg)
        along = x * np.cos(turn) + y * np.sin(turn)
        across = y * np.cos(turn) - x * np.sin(turn)
        return along / half[0], across / half[1]


def voxel_centres_mm(geometry: Geometry) -> tuple[Array, ...]:
    """x, y and, for a volume, z, which broadcast to the images' shape."""
    plane = pixel_centres_mm(geometry)
    if isinstance(geometry, VolumeBeam):
        return *plane, geometry.slice_positions_mm()[:, None, None]
    return plane


def _through_ball(point: Sequence[Array], step: Sequence[Array]) -> tuple[Array, Array]:
    """The middle and half the length of the range of s in which |point + s step| < 1."""
    if len(point) == 1:
        nonzero = np.where(np.abs(step[0]) < _TINY, _TINY, step[0])
        return -point[0] / nonzero, 1 / np.abs(nonzero)
    speed = sum(d * d for d in step)
    middle = np.divide(-sum(p * d for p, d in zip(point, step, strict=True)), speed)
    excess = sum(p * p for p in point) - 1
    return middle, np.sqrt(np.maximum(middle * middle - excess / speed, 0))
