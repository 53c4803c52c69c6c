"""What an early iterate says about edges: where total variation should weigh less, and which way.

Images u are (material, *image), in units of a pixel's noise, and `fisher` is a pixel's Fisher
matrix in those units.
"""

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.solvers.cp_tv.constants import Constants
from msctbench.solvers.priors import total_variation as tv


def weights(u: Array, fisher: Array, bulk: int, relief: float, constants: Constants) -> Array:
    """w, in the images' shape: lower at edges of the material's own map and of the total."""
    own = tv.magnitude(tv.gradient(_smooth(u, constants.own_edge_width)))
    heights = own / constants.own_edge_height + _total_edges(u, fisher, bulk, constants)
    return _material_weights(u, bulk, constants) / (1 + relief * heights)


def pilot_weights(u: Array, fisher: Array, bulk: int, relief: float, constants: Constants) -> Array:
    """w for the first iterations, from a start whose own edges are mostly noise."""
    heights = constants.pilot_relief * _total_edges(u, fisher, bulk, constants)
    return constants.pilot_weight * (_material_weights(u, bulk, constants) / (1 + relief * heights))


def normals(u: Array, constants: Constants) -> Array:
    """(axis, *images), shorter than 1: each material's normals, turned towards the joint ones."""
    slopes = tv.gradient(_smooth(u, constants.normal_width))
    structure = np.einsum("am...,bm...->ab...", slopes, slopes)
    structure /= np.trace(structure) + 1e-12
    # A material at a time and in place, to spare a volume's memory.
    for own in slopes.swapaxes(0, 1):
        length = np.sqrt(tv.magnitude(own) ** 2 + constants.least_normal**2)
        own[:] = np.einsum("ab...,b...->a...", structure, own) / length
    return slopes


def _material_weights(u: Array, bulk: int, constants: Constants) -> Array:
    """One weight a material, about 1, shaped to broadcast to the images."""
    squares = _smooth(np.maximum(u, 0), constants.level_width) ** 2
    levels = np.sqrt(squares.mean(axis=tuple(range(1, u.ndim)), keepdims=True))
    levels += constants.least_level
    factors = (levels / _geometric_mean(levels)) ** -constants.faintness_power
    factors[bulk] *= constants.bulk_weight
    return factors


def _total_edges(u: Array, fisher: Array, bulk: int, constants: Constants) -> Array:
    """(1, *image): the height of edges in the total attenuation, over `total_edge_height`.

    The materials' noise nearly cancels in the total, so it shows edges that no single map does.
    The Fisher matrix's row for the `bulk` material gives that total.
    """
    shares = np.abs(fisher[bulk]) + 1e-6 * fisher[bulk, bulk]
    total = mix(shares[None] / _geometric_mean(shares), u)
    heights = _smooth(tv.magnitude(tv.gradient(total)), constants.total_edge_width)
    return heights / constants.total_edge_height


def _smooth(images: Array, width: float) -> Array:
    return ndimage.gaussian_filter(images, (0, *[width] * (images.ndim - 1)), truncate=3)


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(values).mean()))
