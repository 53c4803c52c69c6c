"""Where an iterative solver starts. Every method has the same choices, on its own clock."""

from typing import Any

from msctbench import checks
from msctbench.checks import Array
from msctbench.solvers.core.contract import Solver, State
from msctbench.solvers.core.problem import Problem

# The Hann window's cut-off, over the Nyquist frequency. A method without a prior keeps the noise
# of its start, and so does better from a smooth one.
CUTOFFS = {"fbp": 1.0, "smooth_fbp": 0.3}
STARTS = ("zero", *CUTOFFS)


class Iterative(Solver):
    """A solver with the option `start`: `zero`, `fbp` or `smooth_fbp`.

    The last two are a filtered back-projection of each ray's estimate. With a user's system
    matrix, which has none, they are zero too.
    """

    start: str = "zero"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("start", self.start, STARTS)

    def first_images(self, problem: Problem) -> Array:
        """The images that `start` names, (material, row, col)."""
        if self.start == "zero" or not problem.scan.geometry.has_fbp:
            return problem.zeros()
        return problem.fbp(problem.ray_estimates, "hann", CUTOFFS[self.start])

    def init(self, problem: Problem) -> Any:
        return State(images=self.first_images(problem))
