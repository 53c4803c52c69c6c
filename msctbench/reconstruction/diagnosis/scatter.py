"""Scatter, from the glow that it leaves in the air beside the object."""

import math
from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.finding import Finding
from msctbench.physics.models.scatter import Scatter, axis_cell_mm
from msctbench.reconstruction.diagnosis.evidence import (
    DEVIATIONS,
    MATTERS,
    Curves,
    Evidence,
    Verdict,
    middle_rows,
    weighted_mean,
)

_WIDTHS = (1 / 20, 1 / 10, 1 / 5, 1 / 2)  # of the object's width
# A kernel has long tails, which decide the scatter behind a thick object.
_TAILS = np.array([1, 3])
_SHARES = np.array([0.7, 0.3])
_CELL_DEVIATIONS = 2.5  # this uncertainty also holds the kernel's misfit, so less will do
_SHADOW = 0.03  # an attenuation beyond the noise that marks a ray as the object's
_MARGIN_CELLS = 2  # a detector's own blur reaches this far
_LEAST_RAYS = 100


class _Fit(NamedTuple):
    weight: float
    uncertainty: float
    width_mm: float


def scatter(evidence: Evidence) -> Verdict | None:
    """The rays that miss the object count more than air, and most of all close to it."""
    if (beam := evidence.beam) is None or evidence.is_suspect:
        return None
    scan = evidence.sample
    air = middle_rows(np.broadcast_to(scan.air_counts, scan.counts.shape), beam)
    measured = middle_rows(scan.measured.astype(np.float32), beam)
    weights = middle_rows(evidence.weights, beam)
    transmission = middle_rows(np.exp(-evidence.attenuation) * scan.measured, beam) / np.maximum(
        measured, 1e-9
    )
    thickness = middle_rows(evidence.thickness[evidence.views], beam)
    transmission = np.where(
        measured > 0, transmission, np.exp(-np.multiply.outer(evidence.bulk_attenuation, thickness))
    )
    precision = weights.sum(axis=0)
    excess = (
        weighted_mean(
            transmission, weights * (transmission > 0) / np.maximum(transmission, 1e-9), 0
        )
        - 1
    )
    in_shadow = (-excess > _SHADOW + DEVIATIONS / np.sqrt(precision)) & (precision > 0)
    in_shadow |= thickness > evidence.thick_ray / 4
    distance = _cells_outside(in_shadow)
    beside = (distance > _MARGIN_CELLS) & (precision > 0)
    if beside.sum() < _LEAST_RAYS or not in_shadow.any():
        return None
    precision = beside * weighted_mean(precision, beside, 0)  # so that no weight follows its noise
    cell_mm = axis_cell_mm(beam)[-1]
    object_mm = float((distance == 0).sum(axis=-1).mean()) * cell_mm
    # The given air counts, as the sample's may be scaled ray by ray.
    air = middle_rows(
        np.broadcast_to(evidence.given.air_counts[:, :1], (len(air), 1, *scan.counts.shape[2:])),
        beam,
    )
    primary = air * np.where(distance > 0, 1, transmission)

    def glow(width_mm: float) -> Array:
        """(bin, view, detector): the scatter of unit weight, over the air counts."""
        unit = Scatter(np.outer(_SHARES, np.ones(len(air))), width_mm * _TAILS, [cell_mm])
        return unit.scattered(primary, air) / air

    def around_view_mean(values: Array) -> Array:
        """The tube's output may change from view to view."""
        return values - weighted_mean(values, precision, -1)[:, None]

    fits = []
    for width_mm in object_mm * np.array(_WIDTHS):
        shape = around_view_mean(weighted_mean(glow(width_mm), weights, 0))
        information = float((precision * shape**2).sum())
        weight = float((precision * shape * excess).sum()) / max(information, 1e-30)
        # A cell's lasting error does not average out, so each cell counts as one sample.
        pulls = (precision * shape * (around_view_mean(excess) - weight * shape)).sum(axis=0)
        variance = max(information, float((pulls**2).sum())) / max(information, 1e-30) ** 2
        fits.append((weight * math.sqrt(information), _Fit(weight, math.sqrt(variance), width_mm)))
    score, best = max(fits)
    ratios = np.maximum(best.weight, 0) * glow(best.width_mm) / np.maximum(transmission, 1e-9)
    in_middle = thickness > 0.8 * evidence.thick_ray
    ratio = float(np.median(ratios[:, in_middle])) if in_middle.any() else 0.0
    message = ""
    # A fitted scatter is rough, and leaves a trace of itself.
    allowed = sum(
        s.weights.sum(axis=0).mean() / 2 for s in evidence.given.stages if isinstance(s, Scatter)
    )
    if score > DEVIATIONS and best.weight > allowed + _CELL_DEVIATIONS * best.uncertainty:
        change = np.log1p(ratios)
        effect = evidence.effect(change if scan.counts.ndim == 3 else change[:, :, None])
        if effect > MATTERS / 2:  # what spreads wider than the detector shows is not in it
            message = (
                "The scan holds scatter: rays that just miss the object count more than air. "
                f"Behind the object it adds roughly {ratio:.0%} to the counts, or more if it "
                f"spreads wider than the detector shows. {evidence.describe_effect(effect)} Scan a "
                "water cylinder, and give its view as `scatter`."
            )
    uncertainty = ratio * best.uncertainty / best.weight if best.weight > 0 else math.nan

    def curves() -> Curves:
        steps = np.unique(distance[beside])
        means = [weighted_mean(excess, precision * (distance == step), (0, 1)) for step in steps]
        labels = "distance from the object (mm)", "counts above air (%)"
        return Curves(steps * cell_mm, {"": 100 * np.array(means)}, *labels)

    finding = Finding("scatter", 100 * ratio, 100 * uncertainty, "% of the primary", message)
    return Verdict(finding, curves)


def _cells_outside(in_shadow: Array) -> Array:
    """(view, detector): each ray's distance from the span of the shadow in its view."""
    cells = np.arange(in_shadow.shape[-1])
    first = in_shadow.argmax(axis=-1)[:, None]
    last = cells[-1] - in_shadow[:, ::-1].argmax(axis=-1)[:, None]
    return np.maximum(np.maximum(first - cells, cells - last), 0)
