"""The problem linearised at zero, from the paper's remark on H'[0]."""

from typing import ClassVar

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.constrained import Constrained
from msctbench.solvers.priors.constraints import CONSTRAINTS
from msctbench.solvers.priors.prior import Map


class LinearizedState(State):
    target: Array  # -Y_H (U⁺)ᵀ
    measured: Array
    constrain: Map


class Linearized(Constrained):
    """Minimises ‖A X Uᵀ + Y_H‖² by X ← max(0, X - ω Aᵀ (A X + Y_H (U⁺)ᵀ)), ω = `step` / ‖A‖².

    It is CP-fast with the linear model in the forward step too, so beam hardening stays in.
    `constraint` is CP-fast's.
    """

    step: float = 1.73
    constraint: str = "clip"

    needs_all_bins: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("step", self.step)
        checks.choice("constraint", self.constraint, CONSTRAINTS)

    def init(self, problem: Problem) -> LinearizedState:
        air = np.zeros((len(problem.scan.materials), *problem.scan.counts.shape[1:]), np.float32)
        u = problem.scan.mean_attenuation
        metric = u.T @ u if self.constraint == "metric" or self.tissue else None
        omega = self.step / problem.projector.norm_squared
        return LinearizedState(
            images=self.first_images(problem),
            target=-problem.term().newton_step(air, frozen=True),
            measured=problem.scan.measured[0].astype(np.float32),
            constrain=self.constraint_after_ray_step(problem, omega, metric),
        )

    def update(self, problem: Problem, state: LinearizedState) -> LinearizedState:
        residual = (problem.project(state.images) - state.target) * state.measured
        omega = self.step / problem.projector.norm_squared
        state.images = state.constrain(state.images - omega * problem.backproject(residual))
        return state
