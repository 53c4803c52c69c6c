"""An axial section of a body, on which parts are painted one over another."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msctbench.checks import Array
from msctbench.simulation.torso.body import Body
from msctbench.simulation.torso.tissues import LABELS

Box = tuple[slice, slice]
Path = Sequence[Sequence[float]] | Array  # of points (x, y, z, radius) in mm
_REACH_MM = 8.0  # a shape's distances are known this far beyond its outline


@dataclass(frozen=True)
class Shape:
    """About how far each pixel in a box lies outside a solid; negative inside it."""

    box: Box
    outside_mm: Array


class Section:
    """`x` and `y` hold each pixel's place in the standard body, and `labels` its part.

    `wall_mm` is the distance outwards from the cavity's wall, and `around` runs along that wall
    from 0 at the spine to 1 at the front, on either side. All is in float64, so that another CPU's
    rounding moves no pixel across an outline.
    """

    def __init__(self, body: Body, z_mm: float, size: int) -> None:
        self.body = body
        self.z = z_mm
        across_mm = (np.arange(size) - (size - 1) / 2) * body.field_mm / size
        self._axes_mm = (np.array([z_mm]), -across_mm, across_mm)
        cos, sin = np.cos(body.roll_rad), np.sin(body.roll_rad)
        self.x = (across_mm * cos - across_mm[:, None] * sin) / body.stretch_x
        self.y = (-across_mm * sin - across_mm[:, None] * cos) / body.stretch_y
        for bend_x, bend_y, deviation_mm in body.bends:
            self.x += deviation_mm * bend_x.on(self._axes_mm)[0]
            self.y += deviation_mm * bend_y.on(self._axes_mm)[0]
        self.patches = body.patches.on(self._axes_mm)[0]
        self.labels = np.zeros((size, size), np.uint8)
        self._x_spans = self.x.min(axis=0), self.x.max(axis=0)
        self._y_spans = self.y.min(axis=1), self.y.max(axis=1)

        width_mm, depth_mm, centre_mm = body.cavity_mm(z_mm)
        self.front_mm = centre_mm + depth_mm
        aside, ahead = np.abs(self.x), self.y - centre_mm
        power = body.squareness + 0.7 * (ahead < 0)  # the back is flatter than the chest
        ratio = ((aside / width_mm) ** power + np.abs(ahead / depth_mm) ** power) ** (1 / power)
        self.wall_mm = np.hypot(aside, ahead) * (1 - 1 / np.maximum(ratio, 1e-9))
        self.around = np.arctan2(aside / width_mm, -ahead / depth_mm) / np.pi

    def fill(self, part: str, mask: Array) -> None:
        self.labels[mask] = LABELS[part]

    def holds(self, *parts: str) -> Array:
        return np.any([self.labels == LABELS[part] for part in parts], axis=0)

    def paint(
        self, part: str, shapes: Sequence[Shape], grown_mm: float = 0.0, within: Array | None = None
    ) -> None:
        for shape in shapes:
            mask = shape.outside_mm < grown_mm
            if within is not None:
                mask &= within[shape.box]
            self.labels[shape.box][mask] = LABELS[part]

    def ellipsoid(
        self, centre_mm: Sequence[float], radii_mm: Sequence[float], turn_deg: float = 0.0
    ) -> list[Shape]:
        """Turned counter-clockwise about z. With two numbers in each, it is an upright cylinder."""
        height = (self.z - centre_mm[2]) / radii_mm[2] if len(radii_mm) == 3 else 0.0
        if abs(height) > 1 + _REACH_MM / min(radii_mm):
            return []
        box = self._box(np.array([centre_mm[:2]]), max(radii_mm[:2]) + _REACH_MM)
        x, y = self.x[box] - centre_mm[0], self.y[box] - centre_mm[1]
        cos, sin = np.cos(np.deg2rad(turn_deg)), np.sin(np.deg2rad(turn_deg))
        along = (x * cos + y * sin) / radii_mm[0]
        across = (y * cos - x * sin) / radii_mm[1]
        return [Shape(box, (np.sqrt(along**2 + across**2 + height**2) - 1) * min(radii_mm))]

    def tube(self, *paths: Path) -> list[Shape]:
        """Round pipes through the points of each path."""
        shapes = []
        for start, end in (pair for path in paths for pair in itertools.pairwise(path)):
            reach_mm = max(start[3], end[3]) + _REACH_MM
            if not min(start[2], end[2]) - reach_mm < self.z < max(start[2], end[2]) + reach_mm:
                continue
            box = self._box(np.array([start[:2], end[:2]]), reach_mm)
            offsets = self.x[box] - start[0], self.y[box] - start[1], self.z - start[2]
            step = np.subtract(end, start)
            pairs = list(zip(offsets, step[:3], strict=True))
            along = np.clip(sum(a * b for a, b in pairs) / (step[:3] @ step[:3]), 0, 1)
            distance_mm = np.sqrt(sum((a - along * b) ** 2 for a, b in pairs))
            shapes.append(Shape(box, distance_mm - start[3] - along * step[3]))
        return shapes

    def near(self, paths: Array) -> Array:
        """Those of many (path, point, 4) that this section may cut."""
        z_mm, radii_mm = paths[..., 2], paths[..., 3]
        below, above = (z_mm - radii_mm).min(axis=1), (z_mm + radii_mm).max(axis=1)
        return paths[(below < self.z) & (self.z < above)]

    def merged(self, shapes: Sequence[Shape], fillet_mm: float) -> list[Shape]:
        """The union, with its creases rounded off."""
        total = np.full(self.x.shape, 1e-9)
        for shape in shapes:
            fading = np.exp(-shape.outside_mm / fillet_mm) - np.exp(-_REACH_MM / fillet_mm)
            total[shape.box] += np.maximum(fading, 0)
        return [Shape((slice(None), slice(None)), -fillet_mm * np.log(total))]

    def _box(self, points_mm: Array, reach_mm: float) -> Box:
        lows, highs = points_mm.min(axis=0) - reach_mm, points_mm.max(axis=0) + reach_mm
        sides = []
        for (least, most), low, high in zip(
            (self._x_spans, self._y_spans), lows, highs, strict=True
        ):
            hits = np.flatnonzero((most > low) & (least < high))
            sides.append(slice(hits[0], hits[-1] + 1) if len(hits) else slice(0, 0))
        return sides[1], sides[0]
