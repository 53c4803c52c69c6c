"""Filtered back-projection for parallel and fan beams, full or short scans, any set of angles."""

import numpy as np
import scipy.fft

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.blocks import WIDTH
from msctbench.compiled.threads import run_parts, scratch, thread_count
from msctbench.errors import InputError
from msctbench.projection import fbp_kernels as kernels
from msctbench.projection.geometry import Beam, FanBeam, Geometry

WINDOWS = ("ramp", "hann")
_MARGIN = 2  # cells of zeros on either side


def fbp(geometry: Geometry, sinograms: Array, window: str = "ramp", cutoff: float = 1.0) -> Array:
    """(channel, view, detector) -> (channel, row, col), the inverse of `project`.

    The ramp filter, alone or under a Hann `window`, ends at `cutoff` times the Nyquist frequency.
    """
    if not isinstance(geometry, Beam):
        raise InputError("Filtered back-projection needs a ParallelBeam or FanBeam geometry.")
    axes = ("channel", "view", "detector")
    sinograms = checks.finite_array("sinograms", sinograms, axes, np.float32)
    if sinograms.shape[1:] != geometry.sinogram_shape:
        raise InputError(
            f"sinograms must have {geometry.sinogram_shape} views and detectors for this "
            f"geometry, not shape {sinograms.shape}."
        )
    checks.choice("window", window, WINDOWS)
    checks.positive("cutoff", cutoff)
    weights, zoom, nearness = _ray_weights(geometry)
    cell_mm = geometry.detector_mm / zoom
    centre = _MARGIN - geometry.cell_positions_mm()[0] / geometry.detector_mm
    cells = float(centre), geometry.pixel_mm / cell_mm, nearness
    filtered = _filter(sinograms * (weights / cell_mm).astype(np.float32), window, cutoff)
    chunks = range(0, len(filtered), kernels.LANES)
    return np.concatenate([_back(geometry, filtered[c : c + kernels.LANES], cells) for c in chunks])


def _ray_weights(geometry: Beam) -> tuple[Array, float, float]:
    """Each ray's share of the integral over angle, the magnification, and 1 / source distance."""
    if not isinstance(geometry, FanBeam):
        return _view_widths(geometry.angles_deg, 180)[0][:, None], 1.0, 0.0
    widths, start, arc = _view_widths(geometry.angles_deg, 360)
    fan = np.arctan2(geometry.cell_positions_mm(), geometry.source_detector_mm)
    share: Array | float = 0.5
    if arc < 360:
        # A line is seen twice or once. Fade each sighting out towards the ends of the arc.
        def fade(angles_deg: Array) -> Array:
            along = (angles_deg - start) % 360
            return np.sin(np.pi / 2 * np.clip(np.minimum(along, arc - along) / 20, 0, 1)) ** 2

        own = fade(geometry.angles_deg[:, None]) + 1e-12
        share = own / (own + fade(geometry.angles_deg[:, None] + 180 - 2 * np.degrees(fan)))
    zoom = geometry.source_detector_mm / geometry.source_origin_mm
    return (
        widths[:, None] * share * np.cos(fan),
        zoom,
        geometry.pixel_mm / geometry.source_origin_mm,
    )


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


def _filter(sinograms: Array, window: str, cutoff: float) -> Array:
    cells = sinograms.shape[2]
    length = scipy.fft.next_fast_len(2 * cells, real=True)
    # The ramp's impulse response, sampled in space: sampling |f| instead would shift the mean.
    lag = np.minimum(np.arange(length), length - np.arange(length))
    impulse = np.where(lag % 2, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.25 * (lag == 0))
    frequency = 2 * np.fft.rfftfreq(length) / cutoff
    response = np.fft.rfft(impulse).real * (frequency <= 1)
    if window == "hann":
        response *= np.cos(np.pi / 2 * frequency) ** 2
    spectrum = scipy.fft.rfft(sinograms, length, workers=thread_count())
    spectrum *= response.astype(np.float32)
    return scipy.fft.irfft(spectrum, length, workers=thread_count())[:, :, :cells]


def _back(geometry: Beam, filtered: Array, cells: tuple[float, float, float]) -> Array:
    channels, views, detectors = filtered.shape
    packed = np.zeros((views, detectors + 2 * _MARGIN, kernels.LANES), np.float32)
    packed[:, _MARGIN:-_MARGIN, :channels] = filtered.transpose(1, 2, 0)
    size, radians = geometry.size, np.radians(geometry.angles_deg)
    directions = np.stack([np.cos(radians), np.sin(radians)], axis=1)
    out = np.zeros((size, -(-size // WIDTH) * WIDTH, kernels.LANES), np.float32)

    def job(part: int, parts: int) -> None:
        addresses = scratch("addresses", (kernels.VIEWS_AT_ONCE * WIDTH,), np.int32)
        weights = scratch("shares", (2 * kernels.VIEWS_AT_ONCE, WIDTH))
        kernels.interpolate_back(packed, directions, cells, out, addresses, weights, part, parts)

    run_parts(job, views * size**2)
    return np.ascontiguousarray(out[:, :size, :channels].transpose(2, 0, 1))
