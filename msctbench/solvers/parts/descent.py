"""A smooth cost with a line search: what Cai2013 and Gauss-Newton share."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix, pack_symmetric, solve_each
from msctbench.physics.models.data_term import Expansion
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.basis import BASES, basis_preconditioner
from msctbench.solvers.parts.penalised import Penalised
from msctbench.solvers.priors.constraints import sign_constraint
from msctbench.solvers.priors.penalties import Penalty
from msctbench.solvers.priors.prior import Map
from msctbench.solvers.priors.tissue.penalty import TissuePenalty

_HALVINGS = 20
# About the largest eigenvalue of AᵀA over its diagonal. From 10 to 1000, the images stay the same.
_LOW_FREQUENCY_GAIN = 100.0


@dataclass(frozen=True)
class Regulariser:
    """The `penalty` plus the `tissue` term, which `scale` puts in the data term's units."""

    penalty: Penalty
    tissue: TissuePenalty | None
    scale: float

    def value_and_gradient(self, images: Array) -> tuple[float, Array]:
        value, gradient = self.penalty.value_and_gradient(images)
        if self.tissue is None:
            return value, gradient
        own_value, own_gradient = self.tissue.value_and_gradient(images)
        return value + self.scale * own_value, gradient + self.scale * own_gradient

    def hessian_times(self, images: Array, direction: Array) -> Array:
        product = self.penalty.hessian_times(images, direction)
        if self.tissue is None:
            return product
        return product + self.scale * self.tissue.hessian_times(direction)


@dataclass(frozen=True)
class Point:
    """The cost at some images, with what its derivatives need."""

    images: Array
    z: Array
    cost: float
    data: Expansion
    penalty_gradient: Array


class DescentState(State):
    point: Point
    penalty: Regulariser
    precondition: Map
    constrain: Map
    # The last iteration's gradient, preconditioned gradient and search direction.
    previous: tuple[Array, Array, Array] | None = None


class Descent(Penalised):
    """Minimises a data term plus a Huber penalty on the image gradient, in a chosen `basis`.

    Conjugate directions know no constraint. With `nonnegative` the iteration stays as it is, and
    what it shows is each iterate's projection onto X >= 0, in the metric of the data's noise.
    `tissue` adds its term to the cost, and each pixel's curvature then takes the place of `basis`.
    """

    basis: str = "fessler"

    data_term: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("basis", self.basis, BASES)

    def init(self, problem: Problem) -> DescentState:
        tissue = self.tissue_penalty(problem)
        scale = 0.0 if tissue is None else float(problem.noise.cost_scale(self.data_term))
        penalty = Regulariser(self.penalty(problem, self.data_term), tissue, scale)
        x = self.first_images(problem)
        z = np.zeros((len(x), *problem.scan.geometry.sinogram_shape), np.float32)
        if x.any():
            z = problem.project(x)
        precondition, constrain = self._pixel_maps(problem, tissue)
        return DescentState(
            images=x,
            point=self.evaluate(problem, penalty, x, z),
            penalty=penalty,
            precondition=precondition,
            constrain=constrain,
        )

    def evaluate(self, problem: Problem, penalty: Regulariser, images: Array, z: Array) -> Point:
        data = problem.term(self.data_term).expand(z)
        value, gradient = penalty.value_and_gradient(images)
        return Point(images, z, value + float(data.cost.sum(dtype=np.float64)), data, gradient)

    def descend(self, problem: Problem, state: DescentState, step: Array, z_step: Array) -> bool:
        """Take the step, halved until the cost falls. Return whether it did."""
        here = state.point
        for halvings in range(_HALVINGS):
            length = 0.5**halvings
            x, z = here.images + length * step, here.z + length * z_step
            if (there := self.evaluate(problem, state.penalty, x, z)).cost < here.cost:
                state.point = there
                state.images = state.constrain(x)
                return True
        return False

    def _pixel_maps(self, problem: Problem, tissue: TissuePenalty | None) -> tuple[Map, Map]:
        """The preconditioner, and the projection onto the bound."""
        if tissue is None:
            basis = basis_preconditioner(problem.scan.model, self.basis)
            metric = problem.noise.fisher if self.nonnegative else None
            constrain = sign_constraint(problem.scan.image_shape, metric, self.nonnegative)
            return functools.partial(mix, basis), constrain
        noise = problem.noise
        fisher = noise.fisher * (_LOW_FREQUENCY_GAIN * noise.pixel_weight / noise.dispersion)
        field = pack_symmetric(fisher, tissue.offsets) + tissue.curvature
        return functools.partial(solve_each, field), functools.partial(tissue.project, metric=field)
