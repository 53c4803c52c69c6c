"""Each ray's share of filtered back-projection's integral over angle."""

import numpy as np

from msctbench.checks import Array
from msctbench.projection.geometry import Beam, DivergentBeam

# A short scan's rays fade out over this angle. Less leaves streaks, and more adds noise.
_FADE_DEG = 20
# A displaced detector's rays fade out over this many times the strip that only one side has.
_FADE_STRIPS = 2


def ray_weights(geometry: Beam) -> Array:
    """(view, detector), in radians. The sightings of one line share its weight.

    A line is seen twice, or only once in a short scan or by a displaced detector. Each sighting
    fades out towards the ends of the arc and of the detector, so that the shares are smooth.
    """
    angles_deg = geometry.angles_deg[:, None]
    widths, start, arc = _view_widths(geometry.angles_deg, 360)
    if isinstance(geometry, DivergentBeam):
        fan = geometry.fan_angles()
    elif arc == 360 and missing_cells(geometry) != (0, 0):
        fan = np.zeros(geometry.detectors)
    else:
        return _view_widths(geometry.angles_deg, 180)[0][:, None] * np.ones(geometry.detectors)

    def along_arc(angles_deg: Array) -> Array | float:
        along = (angles_deg - start) % 360
        return fade(np.minimum(along, arc - along) / _FADE_DEG) if arc < 360 else 1.0

    cells_mm = geometry.cell_positions_mm()
    own = along_arc(angles_deg) * _along_detector(geometry, cells_mm) + 1e-12
    other = along_arc(angles_deg + 180 - 2 * np.degrees(fan)) * _along_detector(geometry, -cells_mm)
    return widths[:, None] * own / (own + other) * np.cos(fan)


def missing_cells(geometry: Beam) -> tuple[int, int]:
    """How many cells before the first and after the last would centre a displaced detector."""
    cells_mm = geometry.cell_positions_mm()
    cells = int((cells_mm[0] + cells_mm[-1]) / geometry.detector_mm)
    # A detector that misses the axis of rotation sees too little for any weighting to mend.
    cells *= bool(cells_mm[0] < 0 < cells_mm[-1])
    return max(cells, 0), max(-cells, 0)


def _along_detector(geometry: Beam, positions_mm: Array) -> Array | float:
    strip = sum(missing_cells(geometry))
    if not strip:
        return 1.0
    cells = (positions_mm - geometry.cell_positions_mm()[0]) / geometry.detector_mm + 0.5
    width = min(_FADE_STRIPS * strip, geometry.detectors - strip)
    return fade(np.minimum(cells, geometry.detectors - cells) / width)


def fade(share: Array) -> Array:
    """Rises smoothly from 0 at 0 to 1 at 1."""
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2


def _view_widths(angles_deg: Array, period: float) -> tuple[Array, float, float]:
    """The angle in radians that each view stands for, and the start and length of the arc."""
    order = np.argsort(angles_deg % period)
    ordered = (angles_deg % period)[order]
    gaps = np.diff(ordered, append=ordered[0] + period)
    usual, widest = np.median(gaps[gaps > 1e-6]), gaps.argmax()
    start, arc = 0.0, float(period)
    if gaps[widest] > max(4 * usual, 10):  # not sampled: a limited or short scan
        start, arc = ordered[(widest + 1) % len(gaps)] - usual / 2, period - gaps[widest] + usual
        gaps[widest] = usual
    widths = np.empty(len(gaps))
    widths[order] = np.radians(gaps + np.roll(gaps, 1)) / 2
    return widths, start, arc
