"""Errors of a mean that come of finite pixels, cells and views."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.reconstruction.intervals.rays import RayFit
from msctbench.reconstruction.intervals.regions import Means

# An error that may lie anywhere within ±a has the variance a² / 3; and so has one between 0 and a,
# about 0. A box of width 1 has the second moment 1 / 12.
_UNIFORM = 1 / 3
_BOX = 1 / 12
_MOST_EXCESS = 0.5  # the expansion of the partial volume effect holds no further


class Error(NamedTuple):
    """What an error of the means is expected to be, and its variance about that."""

    expected: Array | float
    variance: Array


def pixel_error(images: Array, correction: Array, spacing: Array, means: Means) -> Error:
    """The estimate is sharper or softer than the true means of the pixels.

    A blur of second moment v adds v x″ / 2. Pixels fitted to rays of width a ≤ d, which are d
    pixels apart, are blurred by v = (a² - 2) / 12: too sharp, as a rule. What the solver missed is
    restored by the correction alone, with v = (1 + 2 d²) / 12.
    """
    expected = unsure = missed = np.float64(0)
    for axis, d in enumerate(spacing, start=1):
        of_images = means(_second_difference(images, axis)) * (_BOX / 2)
        of_correction = means(_second_difference(correction, axis)) * (_BOX / 2)
        expected = expected + (d**2 / 2 - 2) * of_images
        unsure = unsure + max(2, d**2) * of_images
        missed = missed + (1 + 2 * d**2) * of_correction
    return Error(expected, _UNIFORM * np.square(unsure) + np.square(missed))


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

    Where the log transmission changes evenly by c across the cell, the mean transmission is too
    high by c² / 24. A pencil ray has none of that, and a step within the cell three times as much,
    so the error is as uncertain as it is large.
    """
    logs = np.log(np.maximum(fit.transmission, 1e-30))
    excess = np.zeros_like(logs)
    for axis in range(2, logs.ndim):
        squares = np.moveaxis(np.square(np.diff(logs, axis=axis)), axis, 0)
        along = np.moveaxis(excess, axis, 0)
        along[1:] += squares * (_BOX / 4)
        along[:-1] += squares * (_BOX / 4)
    shift = fit.shift(fit.transmission * (1 + np.minimum(excess, _MOST_EXCESS)))
    error = means(fit.back(shift))
    return Error(error, np.square(error))


def _second_difference(array: Array, axis: int) -> Array:
    return ndimage.correlate1d(array, [1, -2, 1], axis)
