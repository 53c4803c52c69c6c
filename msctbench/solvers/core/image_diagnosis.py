"""Whether a matrix explains a scan's images. It needs neither the truth nor a solver's result."""

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.physics.hardening import bulk_material
from msctbench.scan import ImageScan

_WINDOWS_A_SIDE = 16
_LEAST_WINDOW = 5  # pixels a side
_LEAST_PIXELS = 16
# Bone and hardening leave a misfit in places. A wrong matrix leaves one even in this share of the
# object that fits best.
_BEST_SHARE = 0.1
# For each bin beyond the number of materials. A matrix from the literature leaves about half of
# this on a real photon counter.
_MOST_MISFIT = 0.01
# Parts this much brighter than the usual one are bone or hold an agent.
_DENSE = 1.3
# Of their attenuation. Dense plastics need under a tenth of it as a negative amount of an agent.
_NEGATIVE_SHARE = 0.15
_MOST = 0.8


def matrix_misfit(scan: ImageScan) -> tuple[str, ...]:
    """Sentences for the user; none if nothing speaks against the matrix."""
    bins, materials = scan.matrix.shape
    if bins > materials:
        window = max(_LEAST_WINDOW, max(scan.images.shape[1:]) // _WINDOWS_A_SIDE)
        return _unexplained(scan.matrix, _local_means(scan.images, window))
    return _swapped(scan, _local_means(scan.images, _LEAST_WINDOW)) if bins == 2 else ()


def _local_means(images: Array, window: int) -> Array:
    """(bin, pixel), of the windows that lie within the object."""
    means = ndimage.uniform_filter(images, (1, window, window))
    total = means.mean(axis=0)
    inside = ndimage.minimum_filter(total > max(0.25 * np.quantile(total, 0.98), 0), window)
    return means[:, inside].astype(np.float64)


def _unexplained(matrix: Array, means: Array) -> tuple[str, ...]:
    if means.shape[1] < _LEAST_PIXELS:
        return ()
    misfits = (means - matrix @ np.linalg.pinv(matrix) @ means) / np.linalg.norm(means, axis=0)
    least = np.quantile(np.linalg.norm(misfits, axis=0), _BEST_SHARE)
    common = np.linalg.norm(np.median(misfits, axis=1))  # noise has no common direction
    if min(least, common) <= _MOST_MISFIT * np.sqrt(matrix.shape[0] - matrix.shape[1]):
        return ()
    return (
        f"The matrix does not explain the images: throughout the object, {common:.1%} of their "
        "values is no mixture of its materials, and that is not noise. The maps may be off by many "
        "times as much. Check the order of the bins and the materials, or measure the matrix with "
        "`matrix: vials`.",
    )


def _swapped(scan: ImageScan, means: Array) -> tuple[str, ...]:
    """Any two images fit two materials. In the wrong order, bone and agents come out negative."""
    if means.shape[1] < _LEAST_PIXELS:
        return ()
    total = means.mean(axis=0)
    dense = means[:, total > _DENSE * np.median(total)]
    if dense.shape[1] < _LEAST_PIXELS:
        return ()
    agent = 1 - bulk_material(scan.matrix)
    amounts = np.linalg.solve(scan.matrix, dense)[agent]
    shares = amounts * scan.matrix[:, agent].mean() / dense.mean(axis=0)
    if np.mean(shares < -_NEGATIVE_SHARE) < _MOST:
        return ()
    return (
        f"The matrix does not explain the images: their bright parts need {np.median(amounts):.3g} "
        f"g/ml of {scan.materials[agent]}, which is less than none. Check that the images are in "
        "the order of the matrix's rows, or of mono_kev.",
    )
