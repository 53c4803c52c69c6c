"""Total variation with weights, a linear term and a sign constraint, split for ADMM."""

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.threads import run_parts, scratch
from msctbench.solvers.cp_tv.constants import Constants
from msctbench.solvers.cp_tv.preconditioner import RampPreconditioner
from msctbench.solvers.cp_tv.weighted_tv_kernels import douglas_rachford
from msctbench.solvers.priors import total_variation as tv


class WeightedTV:
    """The `Splitting` of R(u) = λ (Σ_m Σ_j w_mj |∇u_m|_j - ⟨p, u⟩), perhaps over u >= 0.

    λ is `weight`. Until `reweight` sets them, the `weights` w are `pilot_weight` and the
    `linear_term` p is 0. ADMM is kept in its Douglas-Rachford form, with one array for a split
    variable and its scaled multiplier together: `_edges` for ∇u, which soft thresholding takes
    apart, and `_signs` for u, which clipping takes apart.
    """

    def __init__(
        self, images: Array, weight: float, nonnegative: bool, constants: Constants
    ) -> None:
        self.weight = weight
        self.steps = constants.admm_steps
        self.right_side = np.empty_like(images)
        self._constants = constants
        self._least = np.float32(0 if nonnegative else -np.inf)
        self._sigma: Array | float = 1.0
        self._penalty_scale = 1.0  # ADMM's penalty, over one that suits edges below the noise
        self._thresholds = np.full_like(images, constants.pilot_weight / constants.admm_penalty)
        self._signs = np.array(images)
        self._edges = np.zeros((3, *images.shape), np.float32)
        self._edges[1 - images.ndim :] = tv.gradient(images)
        self._offset: Array | float = 0.0  # λ p

    @property
    def weights(self) -> Array:
        return self._thresholds * (self._penalty / self.weight)

    @property
    def linear_term(self) -> Array | float:
        return self._offset / self.weight

    def reweight(self, weights: Array, linear_term: Array) -> None:
        """Both have the images' shape."""
        thresholds = weights * (self.weight / self._penalty)
        self._rescale_edges(1.0, np.asarray(thresholds, np.float32))
        self._offset = self.weight * linear_term
        self._refresh()

    def shift(self, change: Array) -> None:
        self._edges[1 - change.ndim :] += tv.gradient(change)
        # A pixel that rises is no longer held at zero, so it drops its multiplier.
        self._signs = np.where(change > 0, self.feasible(self._signs), self._signs) + change
        self._refresh()

    def set_units(self, sigma: Array, fisher: Array) -> None:
        ratio = self._sigma / sigma
        if np.ndim(self._sigma) == 0:  # a start has no multipliers yet, and its edges are noise
            self._edges *= ratio
            scale = 1.0
        else:
            scale = self._scale_for(ratio)
            self._rescale_edges(ratio, self._thresholds * (self._penalty_scale / scale))
        self._signs *= np.where(self._signs > self._least, ratio, self._penalty_scale / scale)
        self._sigma = sigma
        self._penalty_scale = scale
        self._refresh()

    def penalty(self, preconditioner: RampPreconditioner) -> Array:
        return self._penalty * (preconditioner.laplacian + 1)

    def update(self, u: Array) -> None:
        self._move(u, self._constants.relaxation)

    def feasible(self, u: Array) -> Array:
        return np.maximum(u, self._least)

    @property
    def _penalty(self) -> float:
        return self.weight * self._constants.admm_penalty * self._penalty_scale

    def _scale_for(self, ratio: Array) -> float:
        """Where edges are many σ high, little is thresholded, and a large penalty only drags."""
        heights = np.maximum(tv.magnitude(self._edges) - self._thresholds, 0) * ratio
        return 1 / (1 + float(heights.reshape(len(heights), -1).mean(axis=1).min()))

    def _refresh(self) -> None:
        """Bring `right_side` up to date, and move nothing."""
        self._move(self._signs, relaxation=0)

    def _move(self, u: Array, relaxation: float) -> None:
        x, signs, thresholds, out = map(
            _as_volumes, (u, self._signs, self._thresholds, self.right_side)
        )
        edges = self._edges.reshape(3, *x.shape)
        settings = np.float32(relaxation), self._least, np.float32(self._penalty)

        def job(part: int, parts: int) -> None:
            rows = scratch("rows of total variation", (x.shape[2] + 4, x.shape[3] + 1))
            douglas_rachford(x, edges, signs, thresholds, *settings, out, rows, part, parts)

        run_parts(job, 4 * u.size)
        self.right_side += self._offset

    def _rescale_edges(self, ratio: Array | float, thresholds: Array) -> None:
        """An edge is a gradient, which grows by `ratio`, plus a multiplier within its threshold."""
        multiplier = self._thresholds / np.maximum(tv.magnitude(self._edges), self._thresholds)
        self._edges *= (1 - multiplier) * ratio + multiplier * (thresholds / self._thresholds)
        self._thresholds = thresholds


def _as_volumes(images: Array) -> Array:
    """A view as (material, slice, row, col)."""
    return images.reshape(len(images), -1, *images.shape[-2:])
