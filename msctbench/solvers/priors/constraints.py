"""Projections onto X >= 0."""

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.channels import pack_symmetric, project_each
from msctbench.solvers.priors.prior import Map

CONSTRAINTS = ("clip", "metric")


def sign_constraint(shape: tuple[int, ...], metric: Array | None, enabled: bool = True) -> Map:
    """v -> argmin (x - v)ᵀ `metric` (x - v) over x >= 0, for each pixel of images of `shape`.

    Without a (material, material) `metric` that is the clip, max(0, v). A step that mixes the
    materials by the inverse of some matrix needs the projection in that matrix: with the clip, it
    no longer lowers the cost.
    """
    if not enabled:
        return np.asarray
    if metric is None or not np.tril(metric, -1).any():
        return lambda images: np.maximum(images, 0)
    field = pack_symmetric(metric / np.trace(metric), np.empty(shape[1:], bool))
    return lambda images: project_each(field, images)
