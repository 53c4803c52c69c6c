"""The noise of a region's mean in reconstructed images, from the images alone.

CT noise is correlated, so the pixels' spread does not give it. Haar details do, and edges hardly
reach their median: if a square's sum has the variance A per pixel, and the square of twice its side
has A′ and three details of variance D, then A = (A′ + 3 D) / 4. Any other region counts as the
square that has its ratio of area to outline.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.reconstruction.intervals.regions import Means
from msctbench.solvers.core.noise import MAD_TO_SIGMA

_OCTAVES = 5  # details of 2 to 32 pixels
_TILE = 8  # pixels, over which the noise level is taken as constant
_RISING_OCTAVES = 3  # within which the noise power peaks; a later rise is structure
_EDGE_DEVIATIONS = 3.7  # noise alone passes this in one square in 1,500
_LEAST_DETAILS = 30  # independent ones, for an octave's power
_STEEPEST_FALL = 0.5  # from one octave to the next: that of the ramp filter
# The level comes from about 200 independent details, by a median, which wastes two in three.
DEGREES_OF_FREEDOM = 60


def noise_level(image: Array) -> Array:
    """(row, col): the local standard deviation of the finest details, which few edges reach."""
    details = np.abs(next(_details(image)))
    rows, cols = (max(n // _TILE, 1) for n in details.shape[1:])
    height, width = details.shape[1] // rows, details.shape[2] // cols
    tiles = details[:, : rows * height, : cols * width].reshape(3, rows, height, cols, width)
    levels = ndimage.uniform_filter(np.median(tiles, axis=(0, 2, 4)), 3).clip(min=0)
    down, across = (np.arange(n) for n in image.shape)
    return (
        MAD_TO_SIGMA
        * levels[np.ix_((down // height).clip(max=rows - 1), (across // width).clip(max=cols - 1))]
    )


def mean_variance(images: Array, means: Means) -> Array:
    """(channel, ...) for images (channel, row, col)."""
    levels = np.stack([noise_level(image) for image in images])
    powers = np.stack([_powers(*pair) for pair in zip(images, levels, strict=True)])
    shares = np.stack([_share(mask, powers) for mask in means.masks()], axis=1)
    local = means(np.square(levels))
    return local * shares.reshape(*shares.shape, *[1] * (local.ndim - 2))


def _details(image: Array) -> Iterator[Array]:
    """(3, row, col) for each octave, scaled so that white noise has its own variance in all."""
    for octave in range(int(math.log2(min(image.shape)))):
        step = 2**octave
        a, b = image[:-step, :-step], image[:-step, step:]
        c, d = image[step:, :-step], image[step:, step:]
        yield np.stack([a + b - c - d, a - b + c - d, a - b - c + d]) / 2
        image = (a + b + c + d) / 2


def _powers(image: Array, level: Array) -> Array:
    """(octave,) the variance of details over the square of the local `level`.

    A square with an edge in it is left out, and so are the larger ones that hold it.
    """
    powers = []
    is_flat = level > level.max() * 1e-3  # not the constant padding around a field of view
    for octave, details in zip(range(_OCTAVES), _details(image), strict=False):
        step = 2**octave
        is_flat = is_flat[:-step] & is_flat[step:]
        is_flat = is_flat[:, :-step] & is_flat[:, step:]
        if 3 * is_flat.sum() < _LEAST_DETAILS * (2 * step) ** 2:
            break
        local = level[step : step + details.shape[1], step : step + details.shape[2]]
        scores = np.abs(details) / np.maximum(local, 1e-300)
        sigma = MAD_TO_SIGMA * np.median(scores[:, is_flat])
        is_flat &= scores.max(axis=0) <= _EDGE_DEVIATIONS * sigma
        powers.append(
            float(MAD_TO_SIGMA * np.median(scores[:, is_flat])) ** 2 if is_flat.any() else 0
        )
    powers = powers or [1.0]
    for octave in range(_RISING_OCTAVES, len(powers)):
        powers[octave] = min(powers[octave], powers[octave - 1])
    fall = (
        np.clip(powers[-1] / powers[-2], _STEEPEST_FALL, 1) if len(powers) > 1 and powers[-2] else 1
    )
    return np.concatenate([powers, powers[-1] * fall ** np.arange(1, _OCTAVES + 2 - len(powers))])


def _share(mask: Array, powers: Array) -> Array:
    """(channel,) the variance of a mean over `mask`, at a level of 1."""
    outline = sum(np.count_nonzero(np.diff(np.pad(mask, 1), axis=axis)) for axis in (0, 1))
    side = 4 * mask.sum() / outline
    of_squares = powers.copy()  # per pixel, for sides of 1, 2, 4 and so on
    for octave in reversed(range(powers.shape[1] - 1)):
        of_squares[:, octave] = (of_squares[:, octave + 1] + 3 * powers[:, octave]) / 4
    octaves = np.arange(powers.shape[1])
    logs = [np.interp(np.log2(side), octaves, np.log(own + 1e-300)) for own in of_squares]
    return np.exp(logs) / mask.sum()
