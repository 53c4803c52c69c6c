"""Errors of a mean that come of finite pixels, cells and views."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.reconstruction.intervals.noise import Noise
from msctbench.reconstruction.intervals.rays import RayFit
from msctbench.reconstruction.intervals.regions import Means

# An error that may lie anywhere within ±a has the variance a² / 3; and so has one between 0 and a,
# about 0. A box of width 1 has the second moment 1 / 12.
_UNIFORM = 1 / 3
_BOX = 1 / 12
_NOISE_PIXELS = 15  # over which the noise level is taken as constant
# A pencil ray has none of the effect, and a step in the cell three times an even change's.
# The pixels also blur the pattern. On training torsos, this many times the effect covers the rest.
_PARTIAL_VOLUME_DOUBT = 1.5
_MOST_EXCESS = 0.5  # the expansion of the partial volume effect holds no further


class Error(NamedTuple):
    """What an error of the means is expected to be, and its variance about that."""

    expected: Array | float
    variance: Array


def pixel_error(
    images: Array, correction: Array, noise: Noise, spacing: Array, means: Means
) -> Error:
    """The estimate is sharper or softer than the true means of the pixels.

    A blur of second moment v adds v x″ / 2. Pixels fitted to rays of width a ≤ d, which are d
    pixels apart, are blurred by v = (a² - 2) / 12: too sharp, as a rule. What the solver missed is
    restored by the correction alone, with v = (1 + 2 d²) / 12.

    Detail finer than the rays and pixels is aliased as well. That error is as large as the blur's
    bound nearby, and its sign changes from pixel to pixel, so it averages out in a large region.

    The correction's `noise` has second derivatives too. What they add is taken off again.
    """
    unsure = np.maximum(2, spacing**2)
    bound = _blur(images + correction, unsure)
    cells = np.maximum(spacing, 1)
    nearby = ndimage.gaussian_filter(np.square(bound), (0, *cells))
    of_noise = np.square(_blur(noise.sample, unsure))
    nearby -= ndimage.uniform_filter(of_noise, (1, *[_NOISE_PIXELS] * len(cells)))
    aliased = means(nearby) / np.maximum(means.pixels / cells.prod(), 1)

    restored = 1 + 2 * spacing**2
    blurred = _UNIFORM * np.square(means(bound)) + np.square(means(_blur(correction, restored)))
    gains = _UNIFORM * _energies(_blur(noise.sample, unsure)) + _energies(
        _blur(noise.sample, restored)
    )
    gains /= np.maximum(_energies(noise.sample), 1e-60)
    blurred -= noise.variance * gains.reshape(-1, *[1] * (blurred.ndim - 1))
    expected = means(_blur(images, spacing**2 / 2 - 2))
    return Error(expected, np.maximum(blurred + aliased, 0))


def view_error(fit: RayFit, images: Array, means: Means) -> Error:
    """Back-projection does not quite invert projection: it has streaks and cone-beam artefacts.

    The correction cannot mend that part of a solver's error. It is between none, for a perfect
    solver, and what back-projection does to the whole object, for a solver that adds nothing.
    """
    missed = fit.back(fit.projected) - images
    for difference, image in zip(missed, images, strict=True):
        curvature = ndimage.laplace(image)  # plain blur is left to `pixel_error`
        difference -= curvature * (np.sum(difference * curvature) / (np.sum(curvature**2) or 1))
    return Error(0.0, _UNIFORM * np.square(means(missed)))


def partial_volume_error(fit: RayFit, means: Means) -> Error:
    """A cell averages transmissions, not line integrals, which fakes a change of material at edges.

    Where the line integrals change evenly by c from cell to cell, the mean transmission F is too
    high by F″ c² / 24.
    """
    transmission = fit.scan.model.transmission
    excess = np.zeros_like(fit.transmission)
    for axis in range(2, excess.ndim):
        cells = np.arange(excess.shape[axis])
        beside = np.take(fit.point, cells + 1, axis, mode="clip")
        between = np.maximum(transmission((fit.point + beside) / 2), 1e-30)
        curvature = 4 * ((fit.transmission + transmission(beside)) / between - 2)  # F″ c² / F
        excess += (curvature + np.take(curvature, cells - 1, axis, mode="clip")) * (_BOX / 4)
    error = means(fit.back(fit.shift(fit.transmission * (1 + excess.clip(0, _MOST_EXCESS)))))
    return Error(error, np.square(_PARTIAL_VOLUME_DOUBT * error))


def _blur(images: Array, boxes: Array) -> Array:
    """What a blur adds to (channel, *grid), if it is worth so many `boxes` along each axis."""
    added = np.zeros_like(images)
    for axis, count in enumerate(boxes, start=1):
        added += ndimage.correlate1d(images, np.array([1, -2, 1]) * (count * _BOX / 2), axis)
    return added


def _energies(images: Array) -> Array:
    return np.square(images).reshape(len(images), -1).sum(axis=1, dtype=np.float64)
