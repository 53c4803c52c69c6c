"""Detector cells that differ from their neighbours, and so draw rings.

A cell's error stays in all views, while the object's details move across the detector. Only what
is round and centred stays too, and that shows on both sides of the axis. The errors are found in
the second differences of the attenuation along the detector, which are called bends here.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, ndimage

from msctbench.checks import Array
from msctbench.finding import Finding
from msctbench.physics.models.stage import by_bin
from msctbench.reconstruction.diagnosis.evidence import (
    DEVIATIONS,
    MATTERS,
    REFINE,
    Curves,
    Evidence,
    Verdict,
    middle_rows,
    weighted_mean,
)
from msctbench.solvers.core.noise import MAD_TO_SIGMA

_SECTORS = 6  # runs of views, which must all show a cell's error
_CLIP = 3.0  # deviations of the noise; what moves through a cell counts no more than this
_EDGE = 4.0  # a bend of this many robust deviations, on both sides of the axis, is the object's
_TREND_CELLS = 5.0  # the deviation of a Gaussian; slower bends are the object's
_LONGEST_RING_CELLS = 14
_LEAST_CELLS = 12
_EXCESS = 1.5  # of the cells' bends over their uncertainty
_ONE_SIDED_TO_SIGMA = 2.1  # over the median of min(|a|, |a - b|), for two Gaussians a and b
_ZIGZAG = np.array([1, -2, 1]) * math.sqrt(6 / 70)  # keeps the size of white noise's bends
_CELLS_A_COEFFICIENT = 4


def rings(evidence: Evidence) -> Verdict | None:
    """Each cell's lasting error in each bin."""
    if (beam := evidence.beam) is None:
        return None
    bends, noise = _lasting_bends(evidence)
    thickness = evidence.thickness[evidence.views]
    depth = thickness.mean(axis=0) / evidence.thick_ray
    is_usable = np.isfinite(noise).all(axis=0) & ~_is_rim(thickness / evidence.thick_ray)
    in_object = is_usable & (depth[..., 1:-1] > 0.25)
    if in_object.sum() < _LEAST_CELLS:
        return None
    bends -= _trend(bends, in_object)
    opposite = _opposite_cells(beam.cell_positions_mm()[1:-1])
    usual = MAD_TO_SIGMA * np.median(np.abs(bends[:, in_object]), axis=1)
    scores = np.abs(bends) / np.maximum(noise, by_bin(usual, noise))
    scores = np.nan_to_num(scores).max(axis=0)
    is_round = ndimage.maximum_filter1d(scores, 5, axis=-1)[..., opposite] > _EDGE / 2
    is_usable &= ~ndimage.maximum_filter1d((scores > _EDGE) & is_round, 3, axis=-1)
    is_lone = (scores > 2 * DEVIATIONS) & is_usable & in_object

    # A gain is off in air too. A threshold's error, once air has evened it out, grows with depth.
    in_air = is_usable & (depth[..., 1:-1] < 0.02)
    is_gain = in_air.any() and (
        np.median(np.abs(bends[:, in_air])) > np.median(np.abs(bends[:, in_object])) / 2
    )
    errors = _told_by_air(
        evidence, bends, noise, is_usable, np.ones_like(depth) if is_gain else depth
    )
    is_told = bool(errors.any())
    rest = bends - np.diff(errors, 2, axis=-1)
    # Of the rest, only as much is taken as stands out of its uncertainty.
    variance = (
        _spread(rest, opposite, in_object, 1) ** 2 - np.median(noise[:, in_object], axis=1) ** 2
    )
    variance = by_bin(np.maximum(variance, 0), noise)
    shares = np.where(is_lone, 1, variance / (variance + noise**2))
    errors += _smallest_errors(shares * rest, is_usable)

    def change(thickness: Array) -> Array:
        growth = np.maximum(thickness, 0) / (np.maximum(depth, 0.25) * evidence.thick_ray)
        return errors[:, None] * (1 if is_gain else growth)

    size = math.sqrt(np.mean(errors[..., 1:-1][:, in_object] ** 2))
    uncertainty = math.sqrt(np.mean(noise[:, in_object] ** 2) / 6)

    def stands_out(part: Array, cells: Array) -> bool:
        excess = math.sqrt(np.mean(_spread(part, opposite, cells, noise) ** 2))
        return excess > max(_EXCESS, 1 + DEVIATIONS / math.sqrt(cells.sum(axis=-1).max()))

    # What is alike in all bins may be the object's fine structure, unless it shows in air too.
    colour = _without_thickness(bends, evidence.bulk_attenuation, noise[:, in_object].mean(axis=1))
    is_shown = (
        is_told
        or is_lone.any()
        or stands_out(colour, in_object)
        or (is_gain and stands_out(bends, in_air))
    )
    message = ""
    if is_shown and (effect := evidence.effect(change(thickness))) > MATTERS:
        message = (
            f"The detector's cells differ from their neighbours by {size:.2%} in every view, "
            f"which draws rings. {evidence.describe_effect(effect)} Calibrate each cell on "
            f"slabs (`calibration` with `signals`). {REFINE}"
        )
    ys = {f"bin {b + 1}": 100 * row for b, row in enumerate(middle_rows(errors, beam, 0))}
    return Verdict(
        Finding("rings", 100 * size, 100 * uncertainty, "% of a cell's signal", message),
        lambda: Curves(np.arange(beam.detectors), ys, "detector cell", "lasting error (%)"),
        lambda scan: replace(scan, air=scan.air_counts * np.exp(-change(evidence.thickness))),
    )


def _lasting_bends(evidence: Evidence) -> tuple[Array, Array]:
    """(bin, ..., inner cell): the bends that all views share, and their uncertainty.

    That is not finite where a cell or its neighbour was never measured.
    """
    bends = np.diff(evidence.attenuation, 2, axis=-1)
    measured = evidence.weights > 0
    known = measured[..., :-2] & measured[..., 1:-1] & measured[..., 2:]
    deviation = np.sqrt(6 / weighted_mean(evidence.weights[..., 1:-1], known, 1))
    if known.all():
        centre = np.median(bends, axis=1)
    else:
        centre = np.ma.median(np.ma.masked_array(bends, ~known), axis=1).filled(0)
    # A cell's error may grow with the depth, so a large one gets room to vary.
    limit = (_CLIP * deviation + np.abs(centre) / 2)[:, None]
    clipped = centre[:, None] + np.clip(bends - centre[:, None], -limit, limit)
    runs = np.array_split(np.arange(bends.shape[1]), _SECTORS)
    sectors = np.array([weighted_mean(bends[:, run], known[:, run], 1) for run in runs])
    lasting = weighted_mean(clipped, known, 1)
    # What moves through a cell leaves a remainder in its mean, which differs between the sectors.
    variance = np.maximum(sectors.var(axis=0, ddof=1) / _SECTORS, deviation**2 / known.sum(axis=1))
    return lasting, np.sqrt(variance)


def _trend(bends: Array, in_object: Array) -> Array:
    """The object's own, slow curvature."""
    total, weight = (
        ndimage.gaussian_filter1d(array, _TREND_CELLS, axis=-1)
        for array in (bends * in_object, in_object.astype(float))
    )
    return in_object * total / np.maximum(weight, 1e-9)


def _without_thickness(bends: Array, attenuation: Array, noise: Array) -> Array:
    """The part that no change of thickness gives, scaled to keep the (bin,) `noise`."""
    direction = attenuation / noise / np.linalg.norm(attenuation / noise)
    along = np.tensordot(direction / noise, bends, axes=1)
    rest = bends - np.multiply.outer(direction * noise, along)
    return rest / by_bin(np.sqrt(np.maximum(1 - direction**2, 0.1)), bends)


def _spread(bends: Array, opposite: Array, in_object: Array, unit: Array | float) -> Array:
    """(bin,): the deviation of the part of the bends that only the cells can have made.

    Cells err independently, so their bends alternate, and differ between the axis's two sides.
    """
    zigzag = ndimage.convolve1d(bends, _ZIGZAG, axis=-1, mode="nearest")
    one_sided = np.minimum(np.abs(zigzag), np.abs(zigzag - zigzag[..., opposite]))
    return _ONE_SIDED_TO_SIGMA * np.median((one_sided / unit)[:, in_object], axis=1)


def _told_by_air(
    evidence: Evidence, bends: Array, noise: Array, is_usable: Array, growth: Array
) -> Array:
    """(bin, ..., cell): the errors that the air counts give away, in proportion to `growth`.

    Bends say little of slow changes across the detector. But a threshold that is off also shows
    in the cell's air counts. So as far as those predict the bends, they give the errors whole.
    """
    predicted = np.zeros((len(bends), *growth.shape))
    marks = _air_marks(evidence)
    if marks is not None and is_usable.sum() > _CELLS_A_COEFFICIENT * len(marks):
        marks *= growth
        weights = 1 / noise.mean(axis=0)[is_usable, None]
        columns = weights * np.diff(marks, 2, axis=-1)[:, is_usable].T
        wanted = weights * bends[:, is_usable].T
        coefficients = np.linalg.lstsq(columns, wanted, rcond=1e-2)[0]
        is_explained = (wanted - columns @ coefficients).var(axis=0) < wanted.var(axis=0) / 2
        predicted = np.tensordot((coefficients * is_explained).T, marks, axes=1)
    return predicted


def _air_marks(evidence: Evidence) -> Array | None:
    """(bin, ..., cell): how each cell's log air counts differ from a smooth curve across all."""
    scan = evidence.given
    if scan.air is None or scan.air.shape[2:] != scan.counts.shape[2:]:
        return None
    is_live = scan.measured.any(axis=1)
    logs = np.log(scan.air / scan.model.air_counts_like(scan.counts.ndim))
    logs = weighted_mean(logs, scan.measured, 1)
    curves = legendre.legvander(np.linspace(-1, 1, logs.shape[-1]), 2)
    cells = is_live.reshape(-1, len(curves)).all(axis=0)
    return (logs - logs[..., cells] @ np.linalg.pinv(curves[cells]).T @ curves.T) * is_live


def _smallest_errors(bends: Array, is_usable: Array) -> Array:
    """(bin, ..., cell), by damped least squares on the usable bends."""
    cells = bends.shape[-1] + 2
    damping = (2 * math.sin(math.pi / _LONGEST_RING_CELLS)) ** 4
    errors = np.zeros((*bends.shape[:-1], cells))
    for row in np.ndindex(is_usable.shape[:-1]):
        weights = is_usable[row].astype(float)
        bands = np.zeros((3, cells))
        bands[0] = damping + np.convolve(weights, [1, 4, 1])
        bands[1, :-1] = np.convolve(weights, [-2, -2])
        bands[2, :-2] = weights
        used = np.where(is_usable[row], bends[:, *row], 0)
        pulls = np.diff(np.pad(used, ((0, 0), (2, 2))), 2)
        errors[:, *row] = linalg.solveh_banded(bands, pulls.T, lower=True, check_finite=False).T
    return errors


def _opposite_cells(positions_mm: Array) -> Array:
    """The cell nearest to each one's mirror image about the axis."""
    cells = np.arange(len(positions_mm))
    return np.rint(np.interp(-positions_mm, positions_mm, cells)).astype(int)


def _is_rim(depth: Array) -> Array:
    """(..., inner cell): where the object's outline lingers, whose bend is no cell's fault."""
    is_lit = depth < 0.05
    at_rim = ndimage.maximum_filter1d(is_lit[..., :-2] != is_lit[..., 2:], 3, axis=-1)
    return at_rim.mean(axis=0) > 0.25
