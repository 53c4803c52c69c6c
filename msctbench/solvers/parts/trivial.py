"""Maps that decompose nothing. They stand in rankings to show what a result is worth."""

from typing import ClassVar

from msctbench.solvers.core.contract import Solver, State
from msctbench.solvers.core.problem import Problem


class Empty(Solver):
    """Zero everywhere."""

    iterations: int | None = 1

    def update(self, problem: Problem, state: State) -> State:
        return State(images=problem.zeros(), converged=True)


class WaterOnly(Solver):
    """An ordinary CT image: each ray is read as water, then filtered and back-projected.

    In a basis without water, the material most like it stands in.
    """

    iterations: int | None = 1

    needs_beam: ClassVar[bool] = True

    def update(self, problem: Problem, state: State) -> State:
        return State(images=problem.fbp(problem.noise.bulk_integrals, "ramp"), converged=True)
