"""The noise of a mean of the filtered back-projection, by Monte Carlo."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.reconstruction.intervals.back_projection import BackProjection
from msctbench.reconstruction.intervals.rays import RayFit
from msctbench.reconstruction.intervals.regions import Means
from msctbench.solvers.core.dispersion import thinned
from msctbench.solvers.core.noise import MAD_TO_SIGMA

# 128 draws give a standard deviation to 6 %, and 32 to 13 %. A batch fills the kernels' lanes.
_SLICE_BATCHES, _SLICE_DRAWS_A_BATCH = 16, 8
_VOLUME_BATCHES, _VOLUME_DRAWS_A_BATCH = 8, 4
# A mean's variance is a sum over the views, which so few of them sample well enough.
_VIEWS_A_DRAW = 16
_COUPLED_CELLS = 3  # light and charge spread about this far
_SAMPLES = 40_000


class Noise(NamedTuple):
    variance: Array  # (material, ...), of each mean
    degrees_of_freedom: float  # of that estimate
    sample: Array  # (material, *grid): one draw of the back-projected noise


def back_projected_noise(fit: RayFit, means: Means) -> Noise:
    """Its cost does not grow with the number of means, as they all share the draws."""
    sigma = np.sqrt(ray_variance(fit))
    total, draws = 0.0, 0
    for batch in drawn_means(fit.back, sigma[:, None], means):
        total += np.square(batch).sum(axis=0)
        draws += len(batch)
    sample = fit.back(sigma * np.random.default_rng(1).standard_normal(sigma.shape[1:], np.float32))
    return Noise(np.asarray(total) / draws, draws, sample)


def drawn_means(
    back: BackProjection, roots: Array, means: Means, least_draws: int = 1
) -> Iterator[Array]:
    """Batches (draw, material, ...) of the means of back-projected noise, always the same ones.

    Rays are independent, and each has the covariance R Rᵀ of its `roots` (material, n, *sinogram).
    """
    materials, _, views, *cells = roots.shape
    batches, draws = _SLICE_BATCHES, _SLICE_DRAWS_A_BATCH
    if len(back.spacing) > 2:
        batches, draws = _VOLUME_BATCHES, _VOLUME_DRAWS_A_BATCH
    rounds = math.ceil(least_draws / (batches * draws))
    most = max(back.views // _VIEWS_A_DRAW, 1)
    step = max(n for n in range(1, most + 1) if batches % n == 0)
    rng = np.random.default_rng(0)
    for first in range(step):
        part = back.select_views(np.arange(first, views, step))
        # Of every `step`th view alone, the back-projection has `step` times the variance.
        own = roots[:, :, first::step] / np.float32(np.sqrt(step))
        for _ in range(rounds * batches // step):
            normal = rng.standard_normal((draws, *own.shape[1:]), np.float32)
            noise = np.einsum("mn...,kn...->km...", own, normal)
            drawn = means(part(noise.reshape(draws * materials, -1, *cells)))
            yield drawn.reshape(draws, materials, *drawn.shape[1:])


def ray_variance(fit: RayFit) -> Array:
    """(material, *sinogram): the variance of ẑ, at the noise level that the scan shows.

    That level is at least the counts' own dispersion. Noise that bins or neighbouring cells share
    shows only in ẑ itself, and so does the aliasing of edges.
    """
    levels = [
        _level(residual, variance, fit.problem.noise.in_object, fit.scan.has_all_bins)
        for residual, variance in zip(fit.residual, fit.variance, strict=True)
    ]
    scales = np.maximum(levels, fit.problem.noise.dispersion).astype(np.float32)
    return fit.variance * scales.reshape(-1, *[1] * fit.variance[0].ndim)


def _level(residual: Array, variance: Array, in_object: Array, has_all_bins: bool) -> float:
    """The variance of second differences across views, of sums over a few cells, over Poisson's."""
    lag = 1 if has_all_bins else 2  # to a view of the same voltage
    before, middle, after = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
    inner = in_object[before] & in_object[middle] & in_object[after]
    if not inner.any():
        return 0.0
    rays = thinned(np.flatnonzero(inner), _SAMPLES)
    summed = ndimage.convolve1d(residual, np.ones(_COUPLED_CELLS))
    spread = ndimage.convolve1d(variance, np.ones(_COUPLED_CELLS))
    differences = (summed[before] - 2 * summed[middle] + summed[after]).ravel()[rays]
    expected = (spread[before] + 4 * spread[middle] + spread[after]).ravel()[rays]
    scores = np.abs(differences) / np.sqrt(np.maximum(expected, 1e-30))
    if has_all_bins:
        return float(MAD_TO_SIGMA * np.median(scores)) ** 2
    # Where the bins see an edge from different views, its aliasing passes into every material as
    # noise does. So edges count here, which a median would leave out.
    return float(np.mean(np.square(scores)))
