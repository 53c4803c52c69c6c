"""The regularised Gauss-Newton method, as the paper describes it."""

from typing import ClassVar

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import multiply_each
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.conjugate_gradients import ConjugateGradients
from msctbench.solvers.parts.descent import Descent, DescentState


class GaussNewton(Descent):
    """Minimises ‖H(X) - Y_H‖² / 2 + R(X), where R is a Huber penalty on the image gradient.

        (H'[X]* H'[X] + R''[X]) ξ = -(H'[X]* (H(X) - Y_H) + R'[X]),    X ← X + ξ

    ξ comes from at most `inner_iterations` steps of conjugate gradients, each a projector pair,
    and is halved until the cost falls.
    """

    iterations: int | None = 15
    inner_iterations: int = 8
    strength: float | None = 3.25
    edge: float = 0.459

    data_term: ClassVar[str] = "least_squares"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("inner_iterations", self.inner_iterations)

    def update(self, problem: Problem, state: DescentState) -> DescentState:
        here = state.point

        def normal(v: Array) -> Array:
            data = problem.backproject(multiply_each(here.data.curvature, problem.project(v)))
            return data + state.penalty.hessian_times(here.images, v)

        gradient = problem.backproject(here.data.gradient) + here.penalty_gradient
        inner = ConjugateGradients(normal, state.precondition, problem.zeros(), -gradient)
        for _ in range(self.inner_iterations):
            if inner.step(tolerance=1e-3):
                break
        state.converged = not self.descend(problem, state, inner.x, problem.project(inner.x))
        return state
