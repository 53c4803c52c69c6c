"""The nonlinear Landweber iteration, as the paper describes it."""

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.solvers.basis import BASES, basis_preconditioner
from msctbench.solvers.contract import Solver, State
from msctbench.solvers.problem import Problem


class LandweberState(State):
    scaled_basis: Array  # ω Q


class Landweber(Solver):
    """X ← max(0, X - ω Q H'[X]* (H(X) - Y_H)), with ω = `step` / ‖H'[0] Q^½‖².

    Q is the identity, unless a `basis` is chosen.
    """

    step: float = 1.9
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
        return LandweberState(images=problem.zeros(), scaled_basis=q * self.step / lipschitz)

    def update(self, problem: Problem, state: LandweberState) -> LandweberState:
        _, gradient = problem.term().gradient(problem.project(state.images))
        x = state.images - mix(state.scaled_basis, problem.backproject(gradient))
        state.images = np.maximum(x, 0) if self.nonnegative else x
        return state
