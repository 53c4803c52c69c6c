"""Smooth random functions of place."""

from collections.abc import Sequence

import numpy as np

from msctbench.checks import Array

_KNOTS = 48  # along each axis, after which the field repeats
_WIDTH = 0.7  # of the Gaussian around a knot, in spacings: wide enough to hide the lattice


class RandomField:
    """A Gaussian field of unit variance, with features of about `scale_mm`, on any grid."""

    def __init__(self, rng: np.random.Generator, scale_mm: float, dimensions: int) -> None:
        self._values = rng.standard_normal((_KNOTS,) * dimensions)
        self._scale_mm = scale_mm

    def on(self, axes_mm: Sequence[Array]) -> Array:
        """Its values on the grid with these positions along each axis."""
        values = self._values
        for positions_mm in axes_mm:
            offsets = positions_mm / self._scale_mm - np.arange(_KNOTS)[:, None]
            wrapped = (offsets + _KNOTS / 2) % _KNOTS - _KNOTS / 2
            weights = np.exp(-((wrapped / _WIDTH) ** 2) / 2) * (np.abs(wrapped) < 6 * _WIDTH)
            values = np.tensordot(values, weights / np.linalg.norm(weights, axis=0), (0, 0))
        return values
