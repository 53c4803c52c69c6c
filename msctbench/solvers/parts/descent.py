"""A smooth cost with a line search: what Cai2013 and Gauss-Newton share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.physics.models.data_term import Expansion
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.basis import BASES, basis_preconditioner
from msctbench.solvers.parts.penalised import Penalised
from msctbench.solvers.priors.constraints import sign_constraint
from msctbench.solvers.priors.penalties import Penalty
from msctbench.solvers.priors.prior import Map

_HALVINGS = 20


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
    penalty: Penalty
    basis: Array
    constrain: Map
    # The last iteration's gradient, preconditioned gradient and search direction.
    previous: tuple[Array, Array, Array] | None = None


class Descent(Penalised):
    """Minimises a data term plus a Huber penalty on the image gradient, in a chosen `basis`.

    Conjugate directions know no constraint. With `nonnegative` the iteration stays as it is, and
    what it shows is each iterate's projection onto X >= 0, in the metric of the data's noise.
    """

    basis: str = "fessler"
    nonnegative: bool = False

    data_term: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("basis", self.basis, BASES)
        checks.flag("nonnegative", self.nonnegative)

    def init(self, problem: Problem) -> DescentState:
        penalty = self.penalty(problem, self.data_term)
        x = self.first_images(problem)
        z = np.zeros((len(x), *problem.scan.geometry.sinogram_shape), np.float32)
        if x.any():
            z = problem.project(x)
        metric = problem.noise.fisher if self.nonnegative else None
        return DescentState(
            images=x,
            point=self.evaluate(problem, penalty, x, z),
            penalty=penalty,
            basis=basis_preconditioner(problem.scan.model, self.basis),
            constrain=sign_constraint(x.shape, metric, self.nonnegative),
        )

    def evaluate(self, problem: Problem, penalty: Penalty, images: Array, z: Array) -> Point:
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
