"""An object that moved between the exposures of its bins."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.finding import Finding
from msctbench.physics.models.scatter import axis_cell_mm
from msctbench.projection.geometry import Beam
from msctbench.reconstruction.diagnosis.evidence import (
    DEVIATIONS,
    REFINE,
    Evidence,
    Verdict,
    middle_rows,
)
from msctbench.reconstruction.diagnosis.lookup import locate, turning_order
from msctbench.scan import Scan
from msctbench.solvers.core.problem import fill_gaps

# Decomposition magnifies the bins' differences about tenfold, so a small shift already shows.
_MATTERS_CELLS = 0.1
_BLUR_CELLS = 1.5
_OUTLINE = 0.3  # of a thick ray
_IN_SHADOW = 0.05  # an attenuation
_STEPS = 12
_SETTLED_CELLS = 0.01


def motion(evidence: Evidence) -> Verdict | None:
    """The shift of each bin's object against the first bin's, from its outline."""
    beam = evidence.beam
    scan = evidence.sample
    if beam is None or scan.model.bins < 2 or not scan.has_all_bins:
        return None
    if (turning_order(beam) != np.arange(beam.views)).any():
        return None
    sample: Beam = scan.geometry  # type: ignore[assignment]
    attenuation = evidence.attenuation
    if scan.mask is not None:
        attenuation = fill_gaps(attenuation, scan.measured_rays)
    attenuation = middle_rows(attenuation, beam)
    slopes = ndimage.gaussian_filter1d(attenuation, _BLUR_CELLS, axis=-1, order=1, mode="nearest")
    # Inside, the bins differ by contrast too. The outline is the same in all.
    is_thin = middle_rows(evidence.thickness[evidence.views], beam) < _OUTLINE * evidence.thick_ray
    outline = ndimage.maximum_filter1d(is_thin, 3, axis=-1)
    cell_mm = axis_cell_mm(beam)[-1]
    # A counter's bins are one exposure, so the last one stands for them all.
    shift_mm, uncertainty_mm = _shift(slopes[0], slopes[-1], outline, sample, cell_mm)
    size_mm = math.hypot(*shift_mm)
    message = ""
    if size_mm > max(_MATTERS_CELLS * cell_mm, DEVIATIONS * uncertainty_mm):
        message = (
            f"The object moved between the exposures: by ({shift_mm[0]:.2f}, {shift_mm[1]:.2f}) mm "
            "in x and y from the first bin to the last. That puts false material along its edges. "
            f"{REFINE}"
        )

    def mend(given: Scan) -> Scan:
        logs = given.log_transmission()
        if given.mask is not None:
            logs = fill_gaps(logs, given.measured_rays)
        counts = np.array(given.counts)
        air = np.broadcast_to(given.air_counts, counts.shape)
        for b in range(1, len(counts)):
            own_mm, own_uncertainty_mm = _shift(slopes[0], slopes[b], outline, sample, cell_mm)
            if math.hypot(*own_mm) > DEVIATIONS * own_uncertainty_mm:
                back = _moved_back(logs[b], beam, own_mm, order=3)
                # A spline rings beside the outline, where a straight line does well enough.
                straight = _moved_back(logs[b], beam, own_mm, order=1)
                counts[b] = air[b] * np.exp(np.where(straight < -_IN_SHADOW, back, straight))
        return replace(given, counts=counts)

    return Verdict(Finding("motion", size_mm, uncertainty_mm, "mm", message), mend=mend)


def _shift(
    reference: Array, moved: Array, outline: Array, beam: Beam, cell_mm: float
) -> tuple[Array, float]:
    """(x, y) in mm and its uncertainty, by Gauss-Newton steps. The two may differ in scale."""
    radians = np.radians(beam.lines()[0])
    shift_mm = np.zeros(2)
    back = moved
    for _ in range(_STEPS):
        scale = float((back * reference)[outline].sum() / max((reference**2)[outline].sum(), 1e-30))
        # The mean of the two, whose noise is independent of that of their difference.
        bend = outline * np.gradient(back + scale * reference, axis=-1) / (2 * cell_mm)
        columns = np.stack([bend * np.cos(radians), bend * np.sin(radians)]).reshape(2, -1)
        difference = (scale * reference - back).ravel()
        inverse = np.linalg.pinv(np.nan_to_num(columns @ columns.T))
        step_mm = inverse @ (columns @ difference)
        shift_mm += step_mm
        if not math.hypot(*step_mm) > _SETTLED_CELLS * cell_mm:
            break
        back = _moved_back(moved, beam, shift_mm, order=1)
    # Errors at edges outweigh the noise, so each view's pull counts as one independent sample.
    pulls = (columns * (difference - step_mm @ columns)).reshape(2, beam.views, -1).sum(axis=2)
    return shift_mm, math.sqrt(np.trace(inverse @ pulls @ pulls.T @ inverse))


def _moved_back(sinogram: Array, beam: Beam, shift_mm: Array, order: int) -> Array:
    """(view, [row,] detector), as if the object had not moved by `shift_mm`."""
    theta_deg, t_mm = beam.lines()
    theta_deg = np.unwrap(theta_deg, period=360, axis=0)
    radians = np.radians(theta_deg)
    t_mm = t_mm + shift_mm[0] * np.cos(radians) + shift_mm[1] * np.sin(radians)
    places = np.broadcast_arrays(*locate(beam, theta_deg, t_mm))
    planes = sinogram.reshape(beam.views, -1, beam.detectors).swapaxes(0, 1)
    moved = [
        ndimage.map_coordinates(plane, places, order=order, mode="nearest") for plane in planes
    ]
    return np.stack(moved, axis=1).reshape(sinogram.shape)
