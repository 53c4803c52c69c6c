"""Corrected counts, as the Poisson counts that would carry the same information."""

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.physics.models.forward import ForwardModel
from msctbench.physics.models.stage import by_bin

# A weight that followed its own count's noise would bias the fit, so it comes from a local mean.
_SMOOTHED_VIEWS = 7
_DARKEST_SHARE = 0.1  # of a bin's rays; their excess variance is taken as additive noise
_LEAST_TRANSMISSION = 1e-9


def equivalent_counts(
    model: ForwardModel, recorded: Array, measured: Array, electronic_noise: Array
) -> tuple[Array, Array, Array]:
    """The primary counts, their air counts and (bin,) additive noise σ, without the stages.

    A corrected count of mean P has a variance V that is not P. It is multiplied by the k for which
    k² V = k P + σ², and its air count too, so that its transmission stays. A shifted Poisson
    likelihood then weights it rightly. For a constant background this is exact: k = 1 and σ² is
    that background.
    """
    primary = model.primary(recorded) * measured
    level = _local_mean(primary / model.air, measured)
    level = (np.maximum(level, _LEAST_TRANSMISSION) * model.air).astype(np.float32)
    variance = model.primary_variance(level, electronic_noise)
    additive = np.array(list(map(_excess_in_the_dark, level, variance, measured)))
    offset = by_bin(additive, level).astype(np.float32)
    scale = (level + np.sqrt(level**2 + 4 * variance * offset)) / (2 * variance)
    return np.maximum(scale * primary, -offset), scale * model.air, np.sqrt(additive)


def _local_mean(transmission: Array, measured: Array) -> Array:
    """Over the measured rays among the neighbouring views."""
    total, count = (
        ndimage.uniform_filter1d(array.astype(np.float32), _SMOOTHED_VIEWS, axis=1)
        for array in (transmission, measured)
    )
    return total / np.maximum(count, 0.5 / _SMOOTHED_VIEWS)


def _excess_in_the_dark(level: Array, variance: Array, measured: Array) -> float:
    if not measured.any():
        return 0.0
    dark = measured & (level <= np.quantile(level[measured], _DARKEST_SHARE))
    return max(float(np.median(variance[dark] - level[dark])), 0.0)
