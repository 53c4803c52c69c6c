"""Mirrors and transposes a detector's images, so that its rows count upwards and it reads level."""

import numpy as np

from msctbench.checks import Array
from msctbench.projection.geometry.poses import Poses


def upright(poses: Poses, sinograms: Array) -> tuple[Poses, Array]:
    """The same rays, in the order that a `ConeBeam` has them, as nearly as that can be."""
    across, up = poses.column_steps, poses.row_steps
    if not poses.radius_mm and _steepness(across) > _steepness(up):
        across, up, sinograms = up, across, sinograms.swapaxes(2, 3)
    if up[:, 2].sum() < 0:
        up, sinograms = -up, sinograms[:, :, ::-1]
    if np.cross(across, poses.centres - poses.sources)[:, 2].sum() < 0:
        across, sinograms = -across, sinograms[..., ::-1]
    vectors = np.hstack([poses.sources, poses.centres, across, up])
    return Poses(vectors, poses.radius_mm), np.ascontiguousarray(sinograms)


def _steepness(steps: Array) -> float:
    return float(np.mean(np.abs(steps[:, 2]) / np.linalg.norm(steps, axis=1)))
