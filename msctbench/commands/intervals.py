"""The intervals that `msctbench reconstruct` prints for a scan file's vials."""

import warnings
from typing import TYPE_CHECKING

from msctbench.errors import InputError
from msctbench.terminal import note, print_table

if TYPE_CHECKING:
    from msctbench.checks import Array
    from msctbench.files.specs.scan_file import ScanFile


def print_intervals(file: "ScanFile", maps: "Array", index: int) -> None:
    """`maps` are those of the file's slice at `index`, or of its whole volume."""
    from msctbench.reconstruction.intervals.measure import measurement
    from msctbench.reconstruction.intervals.verdicts import MG, span

    try:
        with warnings.catch_warnings(action="ignore"):  # those of reading it were given already
            scan = file.scan(index)
        found = measurement(scan, maps, file.vials)
    except InputError as reason:
        note(f"The vials get no intervals. {reason}")
        return
    rows = []
    for name, *own in zip(
        found.regions, found.low.T, found.high.T, found.is_outside.T, strict=True
    ):
        cells = (
            span(MG * low, MG * high) + " *" * int(out) for low, high, out in zip(*own, strict=True)
        )
        rows.append([name, *cells])
    print_table(["95 % interval", *(f"{name} (m{found.unit})" for name in found.materials)], rows)
    if found.is_outside.any():
        print("* The solver's mean lies outside this interval.")
    for sentence in found.warnings:
        warnings.warn(sentence, stacklevel=2)
