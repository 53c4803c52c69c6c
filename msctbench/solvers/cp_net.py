"""CP-net, this project's trained solver: a network inside the preconditioned iteration."""

from typing import ClassVar

from msctbench import checks
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.cp_tv import CPTV, CPTVState
from msctbench.solvers.parts.consistency import significant_part
from msctbench.solvers.parts.learned import Learned, data_step
from msctbench.solvers.priors.constraints import sign_constraint
from msctbench.solvers.priors.network import FROM_NETWORK, FROM_PILOT, Rounds

PILOT_ITERATIONS = 20
PILOT_STRENGTH = 8.5


def pilot_solver(strength: float = PILOT_STRENGTH) -> CPTV:
    """The network learns this solver's faults, so its options do not follow cp_tv's defaults."""
    return CPTV(iterations=PILOT_ITERATIONS, strength=strength, restore=0.55, relief=1.0)


class CPNetState(State):
    network: Rounds
    pilot: CPTVState | None  # None once it has done its work
    pilot_iterations: int = 0
    rounds: int = 0


class CPNet(Learned):
    """With D(X) the change that the counts ask for, and N the network,

        X ← 20 iterations of cp_tv
        X ← N(X, D(X)), `rounds` times
        X ← max(0, X + what of D(X) the noise cannot explain)

    D is CP-full's Poisson step for each ray, filtered and back-projected. The last line gives the
    counts the last word wherever they contradict the network.
    """

    iterations: int | None = 50
    rounds: int = 2

    promises_fit: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("rounds", self.rounds)

    def advice(self) -> str:
        return "Check the geometry and the air counts, or use cp_tv."

    def init(self, problem: Problem) -> CPNetState:
        pilot = pilot_solver().init(problem)
        return CPNetState(images=pilot.images, network=self.rounds_on(problem), pilot=pilot)

    def update(self, problem: Problem, state: CPNetState) -> CPNetState:
        if state.pilot is not None:
            state.pilot = pilot_solver().update(problem, state.pilot)
            state.images = state.pilot.images
            state.pilot_iterations += 1
            if state.pilot_iterations == PILOT_ITERATIONS:
                state.pilot = None
            return state
        x = state.images
        step = data_step(problem, x)
        if state.rounds < self.rounds:
            origin = FROM_NETWORK if state.rounds else FROM_PILOT
            state.images = state.network.refine(x, step, origin)
            state.rounds += 1
        else:
            fisher = problem.noise.fisher
            state.images = sign_constraint(x.shape, fisher)(x + significant_part(step, x, fisher))
            state.converged = True
        return state
