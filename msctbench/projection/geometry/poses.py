"""Where source and detector are in each view: the form that every beam turns into."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from msctbench.checks import Array


@dataclass(frozen=True, eq=False)
class Poses:
    """`vectors` is (view, 12), in mm and in the order of ASTRA's `cone_vec`.

    With a `radius_mm`, the detector is bent towards the source, into a cylinder along its columns.
    The vectors then describe the plane that touches it at its centre.
    """

    vectors: Array
    radius_mm: float = 0.0

    @property
    def sources(self) -> Array:
        """(view, 3)."""
        return self.vectors[:, 0:3]

    @property
    def centres(self) -> Array:
        """(view, 3), of the detector."""
        return self.vectors[:, 3:6]

    @property
    def column_steps(self) -> Array:
        """(view, 3), from one cell of a row to the next."""
        return self.vectors[:, 6:9]

    @property
    def row_steps(self) -> Array:
        """(view, 3), from one row to the next."""
        return self.vectors[:, 9:12]

    @property
    def normals(self) -> Array:
        """(view, 3) unit vectors at the detector's centre, towards the source's side."""
        normals = np.cross(self.column_steps, self.row_steps)
        normals *= np.sign(np.vecdot(normals, self.sources - self.centres))[:, None]
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def __getitem__(self, views: Array | slice) -> "Poses":
        return replace(self, vectors=self.vectors[views])

    def middle_row_mm(self, columns: Array) -> Array:
        """(view, column, 3): the points that lie `columns` steps from the detector's centre."""
        steps = self.column_steps[:, None]
        if not self.radius_mm:
            return self.centres[:, None] + columns[:, None] * steps
        step_radians = np.linalg.norm(steps, axis=2, keepdims=True) / self.radius_mm
        angles = columns[:, None] * step_radians
        bulge = self.radius_mm * (1 - np.cos(angles)) * self.normals[:, None]
        return self.centres[:, None] + np.sin(angles) / step_radians * steps + bulge

    def locate(self, points: Array, views: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Where the shadows of (view, point, 3) fall: in columns and in rows from the centre.

        Both are NaN for a point whose ray never meets the detector's surface.
        """
        cell_mm = np.linalg.norm(self.column_steps[views], axis=1, keepdims=True)
        to_detector = self._to_detector[views]
        sources = self.sources[views, None]
        start = np.moveaxis((sources - self.centres[views, None]) @ to_detector, -1, 0)
        step = np.moveaxis((points - sources) @ to_detector, -1, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            time = self._time_to_cylinder(start, step) if self.radius_mm else -start[2] / step[2]
            across, rows, height = start + np.where(time > 0, time, np.nan) * step
        if self.radius_mm:
            across = self.radius_mm * np.arctan2(across, self.radius_mm - height)
        return across / cell_mm, rows

    @functools.cached_property
    def _to_detector(self) -> Array:
        """(view, 3, 3), from (x, y, z) to mm along a row, rows, and mm towards the source."""
        across = self.column_steps / np.linalg.norm(self.column_steps, axis=1, keepdims=True)
        return np.linalg.inv(np.stack([across, self.row_steps, self.normals], axis=1))

    def _time_to_cylinder(self, start: Array, step: Array) -> Array:
        """Its far side is the detector."""
        x, y = start[0], start[2] - self.radius_mm
        speed = step[0] ** 2 + step[2] ** 2
        nearest = -(x * step[0] + y * step[2]) / speed
        return nearest + np.sqrt(nearest**2 + (self.radius_mm**2 - x**2 - y**2) / speed)


def centred(count: int) -> Array:
    """(count,) indices, counted from the middle one."""
    return np.arange(count) - (count - 1) / 2
