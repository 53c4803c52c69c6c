"""What a scanner's rays are, view by view. Nothing here traces them.

Pixel (row, col) of R by C has its centre at x = col - (C-1)/2, y = (R-1)/2 - row, in pixels. The
line (θ, t) is x cos θ + y sin θ = t. In a volume, slices count along +z and are centred on z = 0.
"""

from msctbench.projection.geometry.base import MAX_SIZE, Geometry, Tracer
from msctbench.projection.geometry.beams import (
    MAX_RAYS,
    Beam,
    DivergentBeam,
    FanBeam,
    ParallelBeam,
    even_angles_deg,
    paper_geometry,
    paper_sampling,
)
from msctbench.projection.geometry.cone import ConeBeam
from msctbench.projection.geometry.matrix import SystemMatrix
from msctbench.projection.geometry.vectors import VectorBeam
from msctbench.projection.geometry.volume import VolumeBeam

__all__ = [
    "MAX_RAYS",
    "MAX_SIZE",
    "Beam",
    "ConeBeam",
    "DivergentBeam",
    "FanBeam",
    "Geometry",
    "ParallelBeam",
    "SystemMatrix",
    "Tracer",
    "VectorBeam",
    "VolumeBeam",
    "even_angles_deg",
    "paper_geometry",
    "paper_sampling",
]
