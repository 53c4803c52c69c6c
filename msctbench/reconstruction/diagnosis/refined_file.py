"""A scan file whose scans are refined as they are read, for `msctbench reconstruct --refine`."""

from msctbench.files.specs.scan_file import ScanFile
from msctbench.projection.geometry.slabs import Slab
from msctbench.reconstruction.diagnosis import refine
from msctbench.scan import ImageScan, Scan
from msctbench.terminal import note


class RefinedFile(ScanFile):
    """Each slice of a stack, and each slab of a helix, is refined on its own."""

    def scan(self, index: int = 0) -> Scan:
        return _refined(super().scan(index))

    def slab(self, slab: Slab) -> Scan:
        return _refined(super().slab(slab))


def _refined(scan: Scan | ImageScan) -> Scan:
    refined = refine(scan)
    for finding in refined.findings:
        if finding.is_mended:
            note(f"Mended: {finding.name} ({finding.value:.3g} {finding.unit}).")
    return refined
