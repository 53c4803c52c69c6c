"""What an early iterate says about edges: where total variation should weigh less, and which way.

Images u are (material, *image), in units of a pixel's noise.
"""

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.solvers.cp_tv.constants import Constants
from msctbench.solvers.priors import total_variation as tv

_LEAST_LEVEL = 0.02  # in σ, so that an absent material has a finite weight


def heights(u: Array, fisher: Array, bulk: int, constants: Constants) -> Array:
    """In the images' shape: the height of edges in each map, plus that in the total attenuation."""
    own = tv.magnitude(tv.gradient(_smooth(u, constants.own_edge_width)))
    return own / constants.own_edge_height + _total_heights(u, fisher, bulk)


def normals(u: Array, constants: Constants) -> Array:
    """(axis, *images), shorter than 1: each map's edge normals, turned towards the joint ones."""
    slopes = tv.gradient(_smooth(u, constants.normal_width))
    turn = _structure_tensor(slopes)
    # A material at a time and in place, to spare a volume's memory.
    for own in slopes.swapaxes(0, 1):
        length = np.hypot(tv.magnitude(own), constants.least_normal)
        own[:] = np.einsum("ab...,b...->a...", turn, own) / length
    return slopes


def material_weights(u: Array, bulk: int, constants: Constants) -> Array:
    """One factor a material, about 1, shaped to broadcast to the images."""
    squares = _smooth(np.maximum(u, 0), constants.normal_width) ** 2
    levels = np.sqrt(squares.mean(axis=tuple(range(1, u.ndim)), keepdims=True)) + _LEAST_LEVEL
    factors = (levels / _geometric_mean(levels)) ** -constants.faintness_power
    factors[bulk] *= constants.bulk_weight
    return factors


def _total_heights(u: Array, fisher: Array, bulk: int) -> Array:
    """(1, *image). The materials' noise nearly cancels in the total, so it shows edges that no
    single map does. The `bulk` material's row of a pixel's Fisher matrix gives that total.
    """
    shares = np.abs(fisher[bulk]) + 1e-6 * fisher[bulk, bulk]
    shares /= _geometric_mean(shares)
    return tv.magnitude(tv.gradient(mix(shares[None], u)))


def _structure_tensor(slopes: Array) -> Array:
    """(axis, axis, *image), over all materials and of trace 1."""
    tensor = np.einsum("am...,bm...->ab...", slopes, slopes)
    tensor /= np.trace(tensor) + 1e-12
    return tensor


def _smooth(images: Array, width: float) -> Array:
    return ndimage.gaussian_filter(images, (0, *[width] * (images.ndim - 1)), truncate=3)


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(values).mean()))
