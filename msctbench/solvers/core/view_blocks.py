"""Large scans in blocks of views, so that no solver holds every ray's Fisher matrix at once."""

import math

import numpy as np

from msctbench.projection.geometry import Beam, VolumeBeam
from msctbench.scan import Scan

_MOST_RAYS = 1_500_000  # a block's expansion then takes 60 MB for three materials
_LEAST_VIEWS = 16  # of a block, so that it can stand for the whole scan


def view_blocks(scan: Scan) -> list[slice]:
    """Interleaved views: every block goes all the way round. Most slices are one block."""
    shape = scan.geometry.sinogram_shape
    count = min(math.ceil(math.prod(shape) / _MOST_RAYS), shape[0] // _LEAST_VIEWS)
    if count < 2 or not isinstance(scan.geometry, Beam | VolumeBeam):
        return [slice(None)]
    # kV switching alternates from view to view, and a block must see both voltages.
    count += count % 2 == 0
    return [slice(first, None, count) for first in range(count)]


def block_of(scan: Scan, views: slice) -> Scan:
    """The scan of one block."""
    if views == slice(None):
        return scan
    return scan.select_views(np.arange(scan.geometry.sinogram_shape[0])[views])
