"""The nonlinear Landweber iteration, as the paper describes it."""

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.basis import BASES, basis_preconditioner
from msctbench.solvers.parts.starts import Iterative
from msctbench.solvers.priors.constraints import sign_constraint
from msctbench.solvers.priors.prior import Map


class LandweberState(State):
    scaled_basis: Array  # ω Q
    constrain: Map


class Landweber(Iterative):
    """X ← max(0, X - ω Q H'[X]* (H(X) - Y_H)), with ω = `step` / ‖H'[0] Q^½‖².

    Q is the identity, unless a `basis` is chosen. If Q mixes the materials, clipping would
    diverge, and max(0, ·) becomes the projection in the norm of Q⁻¹.
    """

    step: float = 0.969
    basis: str = "none"
    nonnegative: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("step", self.step)
        checks.choice("basis", self.basis, BASES)
        checks.flag("nonnegative", self.nonnegative)

    def init(self, problem: Problem) -> LandweberState:
        q, u = basis_preconditioner(problem.scan.model, self.basis), problem.scan.mean_attenuation
        lipschitz = problem.projector.norm_squared * np.linalg.eigvalsh(u @ q @ u.T)[-1]
        x = self.first_images(problem)
        return LandweberState(
            images=x,
            scaled_basis=q * self.step / lipschitz,
            constrain=sign_constraint(x.shape, np.linalg.inv(q), self.nonnegative),
        )

    def update(self, problem: Problem, state: LandweberState) -> LandweberState:
        _, gradient = problem.term().gradient(problem.project(state.images))
        x = state.images - mix(state.scaled_basis, problem.backproject(gradient))
        state.images = state.constrain(x)
        return state
