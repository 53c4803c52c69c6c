"""The outer iteration of `cp_tv`: preconditioned FISTA with backtracking and adaptive restart."""

import math
from collections.abc import Sequence

import numpy as np

from msctbench.checks import Array
from msctbench.projection.geometry.radiograph import is_radiograph
from msctbench.projection.projector import inner
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.cp_tv.admm import Splitting, proximal_step
from msctbench.solvers.cp_tv.constants import Constants
from msctbench.solvers.cp_tv.data_term import RayHessians, RobustPoisson
from msctbench.solvers.cp_tv.preconditioner import RampPreconditioner

_STABLE_CURVATURE = 1.3  # times the preconditioner's; with full momentum, the limit is 4/3
_ROUNDING = 1e-5  # a step with a smaller squared norm a pixel says nothing about curvature
# The option `tolerance` is a share of a material's size, within these bounds in σ. An absent one
# has no size of its own, and for one far above the noise a small share is still many σ.
_LEAST_SIZE = 0.1
_MOST_SIZE = 10.0


class FISTA:
    """Minimises D(A X) + R(X / σ), with D the `RobustPoisson` cost and R the sum of the `terms`:

        y = u + β (u - u_before)
        u ← argmin ⟨σ Aᵀ ∇D(A σ y), u - y⟩ + ‖u - y‖²_P / 2 + R(u)

    P is a `RampPreconditioner`. A step is one back-projection and one projection, as z = A σ u is
    kept. `sigma` broadcasts to the images, and falls with the model's error in D. `fisher` is a
    pixel's Fisher matrix in those units.

    Beck and Teboulle, SIAM J. Imaging Sci. 2 (2009) 183, with the gradient restart of O'Donoghue
    and Candès, Found. Comput. Math. 15 (2015) 715.
    """

    def __init__(
        self, problem: Problem, images: Array, terms: Sequence[Splitting], constants: Constants
    ) -> None:
        self._problem = problem
        self._terms = terms
        self._constants = constants
        self.z = self._z_before = problem.project(images)
        self.data = RobustPoisson(problem, self.z, constants)
        self.sigma, self.fisher = self._units()
        self.u = self._u_before = images / self.sigma
        geometry = problem.scan.geometry
        ramp, floor = (0.0, 1.0) if is_radiograph(geometry) else (1.0, constants.aliasing)
        self._preconditioner = RampPreconditioner(geometry.image_shape, self.fisher, ramp, floor)
        for term in terms:
            term.set_units(self.sigma, self.fisher)
        self._momentum_cap = constants.first_momentum
        self._changes: list[float] = []  # of each step since the last restart

    @property
    def images(self) -> Array:
        """X, (material, *image)."""
        u = self.u
        for term in self._terms:
            u = term.feasible(u)
        return self.sigma * u

    def step(self) -> float:
        """One iteration. Returns the largest change of a material over its size.

        That is infinite if σ changed, as the cost is then another.
        """
        steps = len(self._changes)
        beta = min(steps / (steps + 3), self._momentum_cap)
        z_y = self.z + beta * (self.z - self._z_before)
        self._z_before = self.z
        gradient, hessians = self.data.linearise(z_y)
        gradient = self._problem.backproject(gradient)
        rescaled = self._follow_units()
        y = self.u + beta * (self.u - self._u_before)
        gradient *= self.sigma
        u, norms = proximal_step(self._preconditioner, self._terms, y, gradient)
        del gradient  # it has been overwritten, and the projection needs the memory
        z = self._problem.project(self.sigma * u)
        if (excess := self._backtrack(hessians, z_y, z, norms)) > 1:
            u = y + (u - y) / excess
            z -= z_y  # in place, as sinograms are the largest arrays
            z /= excess
            z += z_y
        elif self._oscillates(u) and norms.sum() > _ROUNDING * u.size:
            self._preconditioner.enlarge(_STABLE_CURVATURE, norms)
        self._u_before = self.u
        self.u = u
        self.z = z
        change = self._adapt_momentum(y)
        return math.inf if rescaled else change

    def shift(self, change: Array) -> None:
        """Add `change` to the images X, and restart the momentum. It costs a projection."""
        self.u = self._u_before = self.u + change / self.sigma
        self.z = self._z_before = self.z + self._problem.project(change)
        self._changes = []
        for term in self._terms:
            term.shift(change / self.sigma)

    def _units(self) -> tuple[Array, Array]:
        sigma = self.data.sigma
        fisher = np.outer(sigma, sigma) * self.data.information * self._problem.noise.pixel_weight
        axes = len(self._problem.scan.geometry.image_shape)
        return sigma.astype(np.float32).reshape(-1, *[1] * axes), fisher

    def _follow_units(self) -> bool:
        """Rescale all to the data term's σ. Says whether that had changed."""
        sigma, fisher = self._units()
        if np.array_equal(sigma, self.sigma):
            return False
        self.u = self.u * (self.sigma / sigma)
        self._u_before = self._u_before * (self.sigma / sigma)
        self._changes = [math.inf] * len(self._changes)  # they were of other sizes
        self.sigma = sigma
        self.fisher = fisher
        self._preconditioner.set_fisher(fisher)
        for term in self._terms:
            term.set_units(sigma, fisher)
        return True

    def _backtrack(self, hessians: RayHessians, z_y: Array, z: Array, norms: Array) -> float:
        """If the step met more curvature than P has, enlarge P. Returns the factor, or else 1."""
        if norms.sum() <= _ROUNDING * self.u.size:
            return 1.0
        step = z[:, self.data.sampled_views] - z_y[:, self.data.sampled_views]
        excess = inner(step, hessians.times(step)) * (z.size / step.size) / float(norms.sum())
        if not excess > _STABLE_CURVATURE:
            return 1.0
        self._preconditioner.enlarge(excess, norms)
        return excess

    def _oscillates(self, u: Array) -> bool:
        step = u - self.u
        last = self.u - self._u_before
        lengths = math.sqrt(inner(step, step) * inner(last, last))
        return inner(step, last) < self._constants.oscillation_cosine * lengths

    def _adapt_momentum(self, y: Array) -> float:
        """Restart if the step turned back or the steps no longer shrink. Returns its change."""
        constants = self._constants
        step = self.u - self._u_before
        change = max(_rms(d) / _size(m) for d, m in zip(step, self.u, strict=True))
        self._changes.append(change)
        waited = len(self._changes) > constants.patience
        stalled = waited and change > self._changes[-constants.patience - 1]
        if stalled or inner(y - self.u, step) > 0:
            self._changes = [change]
            self._momentum_cap *= constants.momentum_decay
        else:
            room = constants.most_momentum - self._momentum_cap
            self._momentum_cap += constants.momentum_growth * room
        return change


def _size(image: Array) -> float:
    return min(_rms(image) + _LEAST_SIZE, _MOST_SIZE)


def _rms(image: Array) -> float:
    return math.sqrt(inner(image, image) / image.size)
