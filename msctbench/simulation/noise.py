"""Noise of the counts."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from msctbench import checks
from msctbench.checks import Array
from msctbench.physics.scanner import Scanner

_RAYS_AT_ONCE = 2**15  # so that the work stays in the cache
_LEAST_EXPANDED = 10.0  # below this mean, the quantile's expansion is only a first guess


@dataclass(frozen=True)
class Noise:
    """Poisson noise, and for an integrating detector Gaussian noise of `electronic_kev`.

    NumPy's Poisson sampler takes a varying number of random numbers for a count, so a mean that
    another CPU rounds differently changes all later counts. `portable` noise takes exactly one
    for each, and such a mean moves its own count alone, by about as much as it moved itself.
    """

    poisson: bool = True
    electronic_kev: float = 0.0
    portable: bool = False

    def __post_init__(self) -> None:
        checks.flag("noise.poisson", self.poisson)
        checks.flag("noise.portable", self.portable)
        checks.number("noise.electronic_kev", self.electronic_kev, 0)

    def electronic_counts(self, scanner: Scanner) -> Array:
        """(bin,) standard deviations. A counter's thresholds reject electronic noise."""
        return self.electronic_kev * (scanner.counter is None) / scanner.kev_per_count

    def add_to(self, counts: Array, electronic: Array, seed: int) -> None:
        """Turn (bin, ...) means into counts: in place, as a cone's take gigabytes."""
        rng = np.random.default_rng(seed)
        if self.poisson:
            for means in counts:
                means[...] = _portable_poisson(means, rng) if self.portable else rng.poisson(means)
        if electronic.any():
            for signals, deviation in zip(counts, electronic, strict=True):
                signals += rng.standard_normal(signals.shape) * deviation


def poisson_quantile(shares: Array, means: Array) -> Array:
    """The least k with P(count <= k) >= share, for flat arrays and shares in (0, 1).

    The Cornish-Fisher expansion settles nearly all. Those that lie within its error of a whole
    number are settled by the distribution function itself.
    """
    normal = special.ndtri(shares)
    square = normal**2
    expanded = np.maximum(means, _LEAST_EXPANDED)
    root = np.sqrt(expanded)
    skew = 1 / 3 + square / 6 - normal * (2 + square) / (72 * root)
    guess = means + np.sqrt(means) * normal + skew
    error = (4 + 2 * square + square**2) / (80 * expanded)  # twice the next term's bound
    counts = np.floor(np.maximum(guess, 0))
    doubtful = np.flatnonzero((np.abs(guess - np.rint(guess)) < error) | (means < _LEAST_EXPANDED))
    low = high = doubtful
    while len(low := low[special.pdtr(counts[low], means[low]) < shares[low]]):
        counts[low] += 1
    # Below a count of 0 the function is NaN, which ends the search.
    while len(high := high[special.pdtr(counts[high] - 1, means[high]) >= shares[high]]):
        counts[high] -= 1
    return counts


def _portable_poisson(means: Array, rng: np.random.Generator) -> Array:
    flat = means.ravel()
    counts = np.empty_like(flat)
    for start in range(0, len(flat), _RAYS_AT_ONCE):
        part = slice(start, start + _RAYS_AT_ONCE)
        own = flat[part].astype(np.float64)
        # NumPy promises the same raw bits in every release, but not the same distributions.
        bits = rng.bit_generator.random_raw(len(own)) >> np.uint64(12)
        counts[part] = poisson_quantile((bits + 0.5) / 2**52, own)
    return counts.reshape(means.shape)
