"""Cai, Rodet, Legoupil and Mohammad-Djafari, Med. Phys. 40 (2013) 111916."""

from typing import ClassVar

from msctbench.compiled.channels import multiply_each
from msctbench.projection.projector import inner
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.descent import Descent, DescentState


class Cai2013(Descent):
    """Nonlinear conjugate gradients on Σ [log f + (f - y)² / (k f)] plus a Huber penalty.

    f and y are the expected and measured transmission, and k, the variance of y over its mean, is
    1 / air counts. Directions are Polak and Ribière's. The step length minimises the cost's
    second-order (Gauss-Newton) model, and is halved until the cost falls.
    """

    strength: float | None = 5.48
    edge: float = 0.0464

    data_term: ClassVar[str] = "gaussian"

    def update(self, problem: Problem, state: DescentState) -> DescentState:
        here = state.point
        gradient = problem.backproject(here.data.gradient) + here.penalty_gradient
        scaled = state.precondition(gradient)
        d, steepest = -scaled, True
        if state.previous:
            last_gradient, last_scaled, last_d = state.previous
            beta = inner(gradient, scaled - last_scaled) / inner(last_gradient, last_scaled)
            if beta > 0 and inner(gradient, conjugate := d + beta * last_d) < 0:
                d, steepest = conjugate, False
        z = problem.project(d)
        curvature = inner(z, multiply_each(here.data.curvature, z))
        curvature += inner(d, state.penalty.hessian_times(here.images, d))
        length = -inner(gradient, d) / curvature if curvature > 0 else 0.0
        fell = length > 0 and self.descend(problem, state, length * d, length * z)
        state.previous = (gradient, scaled, d) if fell else None
        state.converged = steepest and not fell
        return state
