"""The tracers of slices turn the image by quarter turns, so they work on a square.

An oblong grid lies in the middle of the smallest square that holds it, or half a pixel from there.
"""

import numpy as np

from msctbench.checks import Array
from msctbench.projection.geometry import Geometry, Tracer


def on_own_grid(tracer: Tracer, geometry: Geometry) -> Tracer:
    """The tracer of the geometry's grid, from that of its square."""
    rows, cols = geometry.image_shape
    return tracer if rows == cols else _Oblong(tracer, rows, cols)


def centre_offset_mm(geometry: Geometry, angles_deg: Array) -> Array | float:
    """The t of the lines at these angles that run through the square's centre."""
    below, right = ((geometry.side - length) % 2 / 2 for length in geometry.image_shape)
    if not below and not right:
        return 0.0
    radians = np.radians(angles_deg)
    return geometry.pixel_mm * (right * np.cos(radians) - below * np.sin(radians))


class _Oblong:
    def __init__(self, tracer: Tracer, rows: int, cols: int) -> None:
        self._tracer = tracer
        self._side = max(rows, cols)
        top, left = (self._side - rows) // 2, (self._side - cols) // 2
        self._grid = np.s_[:, top : top + rows, left : left + cols]

    def forward(self, images: Array) -> Array:
        squares = np.zeros((len(images), self._side, self._side), np.float32)
        squares[self._grid] = images
        return self._tracer.forward(squares)

    def adjoint(self, sinograms: Array) -> Array:
        return np.ascontiguousarray(self._tracer.adjoint(sinograms)[self._grid])
