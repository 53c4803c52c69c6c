"""The matrix of reconstructed images, from the spectra as the object in them hardens these."""

import numpy as np

from msctbench.checks import Array

_SIDE = 48  # pixels of the coarse images whose rays are traced; hardening varies slowly
_ANGLES_DEG = np.arange(0.0, 180, 15)
_PASSES = 3  # the maps give the hardening, and that the next maps
# A material that the object lacks is taken as this trace throughout, as a share of the bulk.
_TRACE = 1e-5
_LEAST_MM = 1e-6


def bulk_material(matrix: Array) -> int:
    """The column of (bin, material) that attenuates least for its mass: water, if it is there."""
    return int(np.abs(matrix).mean(axis=0).argmin())


def hardened_matrix(
    spectra: Array, attenuation: Array, images: Array, pixel_mm: float, water: Array | None = None
) -> Array:
    """(bin, material), in the images' unit per g/ml.

    `spectra` is (bin, energy), and `attenuation` (energy, material) in 1/mm. `images` is (bin,
    row, col): in 1/mm and not corrected for hardening; or, if `water` (energy,) is given, corrected
    for water and relative to it, as HU are.

    A ray's log attenuation p is concave in its line integrals. The bulk makes up the whole path,
    so it gets the secant of p, unless the images are corrected. The others add to that path, so
    they get the tangent, half-way through their own part of it. Each is a mean over the rays,
    weighted by how much of the material they cross.
    """
    shares = spectra / spectra.sum(axis=1, keepdims=True)
    rays = _line_integrals(images, pixel_mm)
    matrix = shares @ attenuation
    bulk = bulk_material(matrix)
    if water is not None:
        matrix = matrix / (shares @ water)[:, None]
    lengths = np.zeros((attenuation.shape[1], rays.shape[1]))
    hardest = matrix[:, bulk].argmin()
    lengths[bulk] = rays[hardest] / matrix[hardest, bulk]
    for _ in range(_PASSES):
        lengths = np.maximum(lengths, 0)
        lengths[bulk] += _LEAST_MM
        for column, own in enumerate(lengths):
            weights = own + _TRACE * lengths[bulk]
            halfway = lengths.copy()
            halfway[column] /= 2
            if column == bulk and water is None:
                through = shares @ np.exp(-np.outer(attenuation[:, bulk], own))
                slopes = -np.log(np.maximum(through, 1e-300)) / own
            else:
                slopes = _tangents(shares, attenuation @ halfway, attenuation[:, column], water)
            matrix[:, column] = slopes @ weights / weights.sum()
        lengths = np.linalg.pinv(matrix) @ rays
    return matrix


def _tangents(shares: Array, depths: Array, per_mm: Array, water: Array | None) -> Array:
    """(bin, ray): the mean of `per_mm` behind optical `depths` (energy, ray), over water's."""
    passing = np.exp(-np.minimum(depths, 600))
    return (shares * per_mm) @ passing / ((shares if water is None else shares * water) @ passing)


def _line_integrals(images: Array, pixel_mm: float) -> Array:
    """(bin, ray)."""
    from skimage.transform import downscale_local_mean, radon

    factor = -(-max(images.shape[1:]) // _SIDE)
    coarse = downscale_local_mean(images.astype(np.float64), (1, factor, factor))
    sinograms = [radon(image, _ANGLES_DEG, circle=False, preserve_range=True) for image in coarse]
    return np.reshape(sinograms, (len(images), -1)) * factor * pixel_mm
