"""The pieces of a scan file that are solved one by one: a stack's slices, or a helix's slabs."""

import contextlib

import numpy as np

from msctbench import checks
from msctbench.errors import InputError
from msctbench.files.specs.scan_file import ScanFile
from msctbench.memory import memory_limit
from msctbench.projection.geometry import VolumeBeam
from msctbench.projection.geometry.slabs import Slab, plan_slabs, slices_reached
from msctbench.scan import ImageScan, Scan, needed_bytes

# A slab's thickness, in heights of the beam at the grid's far corner. Neighbours share the
# views of one more such height, so thinner slabs waste time, and thicker ones take memory.
_BEAMS_A_SLAB = 5
_SHARE_OF_MEMORY = 0.5  # the estimate is for a light solver


class Pieces:
    """`slabs` is empty unless the scanner moves along z, or `slab_slices` asks for them."""

    def __init__(self, file: ScanFile, slab_slices: int | None = None) -> None:
        self.file = file
        self.slabs: list[Slab] = []
        self.slab_slices = slab_slices
        if slab_slices is not None:
            checks.whole("--slab-slices", slab_slices)
            if not file.moves_along_z:
                raise InputError("--slab-slices is for a scanner that moves along z. Remove it.")
        if file.moves_along_z:
            geometry = file.geometry
            assert isinstance(geometry, VolumeBeam)
            self.slab_slices = slab_slices or thickness(geometry, file.bins, len(file.basis))
            self.slabs = plan_slabs(geometry, self.slab_slices)
            if not len(self.slabs[0].views):
                raise InputError("No ray meets the volume. Check start_z_mm, feed_mm and slices.")

    def __len__(self) -> int:
        return len(self.slabs) or self.file.slices

    @property
    def noun(self) -> str:
        return "slab" if self.slabs else "slice"

    @property
    def are_independent(self) -> bool:
        """Whether the others are of use if one fails: a stack's slices are, and slabs are not."""
        return self.file.slices > 1

    def first_sound(self) -> tuple[int, Scan | ImageScan]:
        """The first piece that can be read, and its scan. If none can, the first one's error."""
        try:
            return 0, self.scan(0)
        except InputError:
            for index in range(1, self.file.slices):
                with contextlib.suppress(InputError):
                    return index, self.scan(index)
            raise

    def scan(self, index: int) -> Scan | ImageScan:
        return self.file.slab(self.slabs[index]) if self.slabs else self.file.scan(index)

    def slices(self, index: int) -> int | str:
        """Those of one piece, for a table."""
        if len(self.slabs) < 2:
            return index
        slices = self.slabs[index].slices
        return f"{slices[0]} to {slices[-1]}"


def thickness(geometry: VolumeBeam, bins: int, materials: int) -> int:
    """In slices: several heights of the beam, or fewer if memory is short."""
    first, stop = slices_reached(geometry)
    beam = float(np.median(stop - first))
    views = geometry.views * beam / max(stop.max() - first.min() - beam, beam)
    rays = views * geometry.rows * geometry.detectors
    a_beam = needed_bytes(geometry.side, int(rays), bins, materials, max(2, round(beam)))
    fitting = _SHARE_OF_MEMORY * memory_limit().bytes / a_beam - 2
    return max(1, round(beam * np.clip(fitting // 0.5 * 0.5, 0.5, _BEAMS_A_SLAB)))
