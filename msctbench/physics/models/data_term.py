"""Data terms: how far line integrals Z are from the counts, ray by ray, with derivatives."""

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.blocks import WIDTH
from msctbench.errors import InputError
from msctbench.physics.models import spectral_kernels as kernels
from msctbench.physics.models.spectral import SpectralModel
from msctbench.physics.models.transmission import moments

if TYPE_CHECKING:
    from msctbench.scan import Scan

KINDS = {
    "least_squares": kernels.LEAST_SQUARES,
    "poisson": kernels.POISSON,
    "gaussian": kernels.GAUSSIAN,
}


class Expansion(NamedTuple):
    """A data term to second order, for each ray."""

    cost: Array  # (view, detector)
    gradient: Array  # (material, view, detector)
    curvature: Array  # (triangle, view, detector); see `compiled.channels`


class DataTerm:
    """A cost of each ray's line integrals z (material, view, detector), summed over its bins.

    With F and Y the expected and measured counts, and H = log(F / F(0)):

    - `least_squares`: (H - Y_H)² / 2, the paper's.
    - `poisson`: F - Y - Y log(F / Y). Electronic noise adds its variance to both F and Y.
    - `gaussian`: H - Y_H + (F - Y)² / F, twice the negative log-likelihood of counts whose
      variance is their mean (Cai et al.).

    In a cone beam, (view, detector) stands for (view, row, detector) throughout.

    Curvatures are of Gauss-Newton type, Jᵀ W J with J = Φ'[z]; for `poisson`, Fisher's matrix.
    """

    def __init__(
        self, model: SpectralModel, measured: kernels.Measured, shape: tuple[int, ...], kind: str
    ) -> None:
        self.model, self.kind = model, checks.choice("data term", kind, KINDS)
        self._measured, self._shape = measured, shape
        self._model = model.transmission
        self._materials = len(model.materials)
        self._triangle = self._materials * (self._materials + 1) // 2

    @classmethod
    def of(cls, scan: "Scan", kind: str) -> "DataTerm":
        air = scan.air_counts.astype(np.float32)
        variance = np.square(scan.electronic_noise, dtype=np.float32)
        if scan.mask is not None:
            air = air * scan.mask
        bins, views, *cells = scan.counts.shape
        period = math.prod(cells) * (1 if air.shape[1] == 1 else views)
        if air.shape[1] == 1:
            # A block of rays may start anywhere in the first view, and run on from there.
            views = min(views, 1 + math.ceil(WIDTH / period))
        air = np.array(np.broadcast_to(air, (bins, views, *cells)), order="C").reshape(bins, -1)
        measured = kernels.Measured(scan.counts.reshape(bins, -1), air, period, variance)
        return cls(scan.model, measured, scan.geometry.sinogram_shape, kind)

    def variant(self, kind: str, model: SpectralModel | None = None) -> "DataTerm":
        """Another cost, or other materials, for the same data and in the same memory."""
        return DataTerm(model or self.model, self._measured, self._shape, kind)

    def cost(self, z: Array) -> Array:
        """(view, detector)."""
        return self.cost_and_chi_square(z)[0]

    def cost_and_chi_square(self, z: Array) -> Array:
        """(2, view, detector): the cost, and Pearson's Σ (F - Y)² / variance."""
        return self._fit(z, kernels.COST, self._model.table, 2)

    def gradient(self, z: Array) -> tuple[Array, Array]:
        """The cost (view, detector), and its gradient in z."""
        out = self._fit(z, kernels.GRADIENT, self._derivatives, 1 + self._materials)
        return out[0], out[1:]

    def expand(self, z: Array) -> Expansion:
        """The cost, its gradient and its curvature."""
        split = 1 + self._materials
        out = self._fit(z, kernels.CURVATURE, self._derivatives, split + self._triangle)
        return Expansion(out[0], out[1:split], out[split:])

    def newton_step(self, z: Array, frozen: bool = False) -> Array:
        """curvature⁻¹ gradient; for `least_squares`, (JᵀJ)⁻¹ Jᵀ (H - Y_H). Subtract it from z.

        `frozen` takes J at zero, -U, and so computes no derivative.
        """
        if frozen:
            return self._fit(z, kernels.FROZEN_NEWTON, self._model.table, 1 + self._materials)[1:]
        return self._fit(z, kernels.NEWTON, self._scaled_derivatives, 1 + self._materials)[1:]

    def surrogate(self, z: Array, optimal: bool = False) -> Array:
        """The Poisson gradient and, below it, the triangle of Σ_b Σ_e S_be c_e M_e M_eᵀ.

        c_e is q_e = exp(-M_e·z), or with `optimal` the least curvature of a parabola that lies
        above exp(-l) for all l >= 0.
        """
        self._check(z)
        rows = self._materials + self._triangle
        more = (self._measured, *self._surrogate_tables, optimal)
        return self._model.run(kernels.surrogate, z, self._model.table, rows, *more)

    def _fit(self, z: Array, mode: int, table: kernels.Moments, rows: int) -> Array:
        self._check(z)
        more = (self._measured, KINDS[self.kind], mode, *self._linearisation)
        return self._model.run(kernels.fit, z, table, rows, *more)

    def _check(self, z: Array) -> None:
        shape = (self._materials, *self._shape)
        if z.shape != shape:
            raise InputError(f"Line integrals must have shape {shape}, not {z.shape}.")

    @functools.cached_property
    def _basis(self) -> Array:
        """Makes U's columns orthonormal, without which float32 could not solve for the step."""
        return np.linalg.inv(np.linalg.qr(self.model.mean_attenuation, mode="r"))

    @functools.cached_property
    def _linearisation(self) -> tuple[Array, Array]:
        linear = self._model.shares @ (self._model.attenuation @ self._basis)
        return linear.astype(np.float32, order="C"), self._basis.astype(np.float32, order="C")

    @functools.cached_property
    def _derivatives(self) -> kernels.Moments:
        return self._model.derivative_table(np.eye(self._materials))

    @functools.cached_property
    def _scaled_derivatives(self) -> kernels.Moments:
        return self._model.derivative_table(self._basis)

    @functools.cached_property
    def _surrogate_tables(self) -> tuple[Array, kernels.Moments, kernels.Moments, bool]:
        columns, shares, air = self._model.attenuation.T, self._model.shares, self._measured.air
        rows, cols = np.tril_indices(self._materials)
        products = (columns[rows] * columns[cols])[None]
        by_spectrum = air.T[:, None]
        if self.model.varies_by == "detector":
            by_spectrum = air.T.reshape(-1, len(shares), len(air))
        elif self.model.varies_by == "row":
            by_row = air.T.reshape(-1, len(shares), self._shape[-1], len(air))
            by_spectrum = by_row.swapaxes(1, 2).reshape(-1, len(shares), len(air))
        if flat := bool((by_spectrum == by_spectrum[0]).all()):
            products = products * (by_spectrum[0][:, None, :] @ shares)
        return moments(shares).weights, moments(columns[None]), moments(products), flat
