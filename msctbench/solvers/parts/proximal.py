"""The options of a solver that follows each step with a prior's proximal map."""

from typing import Any

from msctbench import checks
from msctbench.checks import Array
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.constrained import Constrained
from msctbench.solvers.priors.names import make_prior
from msctbench.solvers.priors.prior import Map, NoiseLevel, Prior


class Proximal(Constrained):
    """A solver that takes any `prior`: a name such as `tv`, an `mb.Prior`, or a function.

    `strength` is the prior's weight and `edge` its corner, if it has one, both in units of the
    scan's noise. The map also does what the options of `Constrained` ask.
    """

    prior: Any = None
    strength: float = 2.0
    edge: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("strength", self.strength)
        checks.positive("edge", self.edge)
        self.chosen_prior()

    def chosen_prior(self) -> Prior | None:
        return None if self.prior is None else make_prior(self.prior, self.edge)

    def proximal_map(self, problem: Problem, omega: float, metric: Array | None = None) -> Map:
        """What follows a step X - `omega` Aᵀ d, where d is each ray's misfit in line integrals.

        `metric` (material, material) is the matrix by whose inverse d mixes the materials. Without
        it, each material is treated on its own, unless `tissue` is set.
        """
        shape = problem.scan.image_shape
        if self.tissue and metric is None:
            metric = problem.noise.fisher
        constrain = self.constraint_after_ray_step(problem, omega, metric)
        prior = self.chosen_prior()
        if prior is None:
            return constrain
        # The step descends ‖A X - Z‖² / 2, which is σ² times the log-likelihood.
        noise = problem.noise
        weight = noise.penalty_weight(self.strength) * omega * noise.pixel_weight
        level = NoiseLevel.of(noise.pixel_sigma, metric, weight)
        return prior.proximal_map(shape, level, constrain)
