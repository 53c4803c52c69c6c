"""The file of interval maps that goes with a scan file's maps."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.files.atomic import check_writable
from msctbench.files.formats.streams import Stream, placement_notes
from msctbench.files.formats.writers import beside, write_arrays
from msctbench.files.specs.scan_file import ScanFile
from msctbench.reconstruction.intervals.back_projection import BackProjection
from msctbench.reconstruction.intervals.measure import interval_maps
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.problem import Problem

FORMAT_VERSION = 1


class IntervalFile:
    """`<maps>_interval`: the low end of each material's interval, and then the high ends.

    Making one checks that it can be written, and that the scan has intervals.
    """

    def __init__(
        self,
        file: ScanFile,
        first: Scan | ImageScan,
        maps: Path,
        resolution_mm: float,
        overwrite: bool,
    ) -> None:
        self._file = file
        self._first = first
        self._path = beside(maps, "_interval")
        self._resolution_mm = checks.positive("--interval-mm", resolution_mm)
        self._overwrite = overwrite
        check_writable([self._path], overwrite, file.files)
        if isinstance(first, Scan):
            BackProjection.of(Problem(first))

    def write(self, maps_of: Callable[[int], Array], unit: str) -> Path:
        """`maps_of` gives the solver's maps of each slice."""

        def ends(index: int) -> Array:
            scan = self._file.scan(index) if index else self._first
            return np.concatenate(interval_maps(scan, maps_of(index), self._resolution_mm))

        names = [f"{name} {end}" for end in ("low", "high") for name in self._first.materials]
        count = self._file.slices
        stack = (count,) if self._file.is_stack else ()
        shape = (*stack, len(names), *self._first.image_shape[1:])
        notes = {
            "format_version": FORMAT_VERSION,
            "materials": names,
            "unit": unit,
            "resolution_mm": self._resolution_mm,
            "pixel_mm": self._first.pixel_mm,
            **placement_notes(self._file.placement),
        }
        stream = Stream(shape, lambda: map(ends, range(count)), not stack)
        return write_arrays(self._path, {"images": stream}, notes, self._overwrite)
