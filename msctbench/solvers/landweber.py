"""The nonlinear Landweber iteration, as the paper describes it."""

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.basis import BASES, basis_preconditioner
from msctbench.solvers.parts.constrained import Constrained
from msctbench.solvers.priors.prior import Map


class LandweberState(State):
    scaled_basis: Array  # ω Q
    constrain: Map


class Landweber(Constrained):
    """X ← max(0, X - ω Q H'[X]* (H(X) - Y_H)), with ω = `step` / ‖H'[0] Q^½‖².

    Q is the identity, unless a `basis` is chosen. If Q mixes the materials, clipping would
    diverge, and max(0, ·) becomes the projection in the norm of Q⁻¹.
    """

    step: float = 0.969
    basis: str = "none"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("step", self.step)
        checks.choice("basis", self.basis, BASES)

    def init(self, problem: Problem) -> LandweberState:
        q, u = basis_preconditioner(problem.scan.model, self.basis), problem.scan.mean_attenuation
        lipschitz = problem.projector.norm_squared * np.linalg.eigvalsh(u @ q @ u.T)[-1]
        omega = self.step / lipschitz
        # Only `tissue` needs the noise, to weigh its term against this one.
        scale = problem.noise.cost_scale("least_squares") if self.tissue else 1.0
        return LandweberState(
            images=self.first_images(problem),
            scaled_basis=omega * q,
            constrain=self.constraint_map(problem, np.linalg.inv(q), omega * scale),
        )

    def update(self, problem: Problem, state: LandweberState) -> LandweberState:
        _, gradient = problem.term().gradient(problem.project(state.images))
        x = state.images - mix(state.scaled_basis, problem.backproject(gradient))
        state.images = state.constrain(x)
        return state
