"""A non-local prior: each pixel is tied to those nearby whose surroundings look like its own."""

import itertools

import numpy as np
from scipy import ndimage

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.solvers.priors.prior import Map, NoiseLevel, Prior

_PATCH = 3  # pixels a side
_SWEEPS = 2  # of Jacobi's method a call, from where the last call stopped
_CALLS_A_GRAPH = 4  # finding the weights costs more than using them

Index = tuple[slice, ...]


class NonLocal(Prior):
    """R(u) = Σ_{j~k} w_jk |u_j - u_k|² / 2, over the pixels k within `reach` of j.

    w_jk = exp(-d² / `edge`²), where d² is the mean square difference between the patches around j
    and k, in all materials and in units of the noise. Those units heed the noise's correlation, so
    the total attenuation, which the data fix best, guides every map. The weights follow the
    iterates.
    """

    edge: float = 1.0
    reach: int = 2

    def __post_init__(self) -> None:
        checks.positive("edge", self.edge)
        checks.whole("reach", self.reach)

    def proximal_map(self, shape: tuple[int, ...], noise: NoiseLevel, constrain: Map) -> Map:
        # In the correlation's eigenvectors the materials part, and each has its own stiffness.
        variances, vectors = np.linalg.eigh(noise.correlation)
        whiten = (vectors / np.sqrt(variances)).T / noise.sigma
        colour = np.linalg.inv(whiten)
        stiffness = np.float32(noise.weight * variances).reshape(noise.units(shape).shape)
        pairs = _pairs(shape[1:], self.reach)
        calls = itertools.count()
        weights: list[Array] = []
        change = np.zeros(shape, np.float32)

        def apply(images: Array) -> Array:
            given = mix(whiten, images)
            x = given + change
            if next(calls) % _CALLS_A_GRAPH == 0:
                weights[:] = [self._similarity(x[j] - x[k]) for j, k in pairs]
            degree = _neighbour_sums(np.ones_like(x[:1]), pairs, weights)
            for _ in range(_SWEEPS):
                sums = _neighbour_sums(x, pairs, weights)
                x = (given + stiffness * sums) / (1 + stiffness * degree)
            change[:] = x - given
            return constrain(mix(colour, x))

        return apply

    def _similarity(self, differences: Array) -> Array:
        distance = ndimage.uniform_filter(np.square(differences).mean(axis=0), _PATCH)
        # The bound keeps the weights clear of slow, denormal numbers.
        return np.exp(np.maximum(-distance / self.edge**2, -30))


def _neighbour_sums(x: Array, pairs: list[tuple[Index, Index]], weights: list[Array]) -> Array:
    """Σ_k w_jk x_k for each pixel j."""
    sums = np.zeros_like(x)
    for (j, k), weight in zip(pairs, weights, strict=True):
        sums[j] += weight * x[k]
        sums[k] += weight * x[j]
    return sums


def _pairs(shape: tuple[int, ...], reach: int) -> list[tuple[Index, Index]]:
    """For each offset in a half ball, the pixels j and the pixels k at that offset from them."""

    def shifted(offset: tuple[int, ...], sign: int) -> Index:
        steps = zip(offset, shape, strict=True)
        return slice(None), *(slice(max(sign * d, 0), max(n + sign * d, 0)) for d, n in steps)

    offsets = itertools.product(range(-reach, reach + 1), repeat=len(shape))
    ahead = [offset for offset in offsets if offset > (0,) * len(shape)]
    near = [offset for offset in ahead if np.linalg.norm(offset) <= reach + 0.5]
    return [(shifted(offset, -1), shifted(offset, 1)) for offset in near]
