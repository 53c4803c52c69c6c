"""Where source and detector are in each view: the form that every beam turns into."""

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


def centred(count: int) -> Array:
    """(count,) indices, counted from the middle one."""
    return np.arange(count) - (count - 1) / 2
