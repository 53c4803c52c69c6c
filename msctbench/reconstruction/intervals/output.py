"""The file of interval maps that goes with a reconstruction's maps."""

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable
from msctbench.files.formats.streams import Stream, placement_notes
from msctbench.files.formats.writers import beside, write_arrays
from msctbench.reconstruction.intervals.back_projection import BackProjection
from msctbench.reconstruction.intervals.measure import interval_maps
from msctbench.reconstruction.stack import Reconstruction
from msctbench.scan import Scan
from msctbench.solvers.core.problem import Problem

FORMAT_VERSION = 1


class IntervalFile:
    """`<maps>_interval`: the low end of each material's interval, and then the high ends.

    Making one checks that it can be written, and that the scan has intervals.
    """

    def __init__(self, work: Reconstruction, resolution_mm: float) -> None:
        if not work.is_on_grid:
            raise InputError("--interval-mm needs maps, and --rays gives sinograms. Remove one.")
        self._work = work
        self._file = file = work.pieces.file
        self._resolution_mm = checks.positive("--interval-mm", resolution_mm)
        self.path = beside(work.output.path, "_interval")
        check_writable([self.path], work.output.overwrite, file.files)
        first = file.scan(0) if work.pieces.slabs else work.pieces.first_sound()[1]
        self._pixel_mm = first.pixel_mm
        if isinstance(first, Scan):
            BackProjection.of(Problem(first))

    def write(self) -> None:
        """In the layout of the maps, which must be done."""
        work, file = self._work, self._file
        names = [f"{name} {end}" for end in ("low", "high") for name in work.materials]
        every = range(file.slices)
        if not file.is_stack:
            stream = Stream.of(self._ends(0))
        elif work.output.as_volume:
            stream = Stream.of(np.stack([*map(self._ends, every)], axis=1))
        else:
            stream = Stream((len(every), len(names), *file.grid), lambda: map(self._ends, every))
        notes = {
            "format_version": FORMAT_VERSION,
            "materials": names,
            "unit": work.unit,
            "resolution_mm": self._resolution_mm,
            "pixel_mm": self._pixel_mm,
            **placement_notes(file.placement),
        }
        write_arrays(self.path, {"images": stream}, notes, work.output.overwrite)

    def _ends(self, index: int) -> Array:
        maps = self._work.maps(index)
        if np.isnan(maps).all():  # a stack's slice that failed
            return np.concatenate([maps, maps])
        return np.concatenate(interval_maps(self._file.scan(index), maps, self._resolution_mm))
