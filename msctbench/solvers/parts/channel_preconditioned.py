"""The paper's iteration, with the options of its outlook: what CP-fast and CP-full share."""

from typing import Any, ClassVar

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.momentum import Momentum
from msctbench.solvers.parts.proximal import Proximal
from msctbench.solvers.priors.constraints import CONSTRAINTS
from msctbench.solvers.priors.names import make_prior
from msctbench.solvers.priors.prior import Map, Prior

# Momentum is stable only up to a step of 4/3.
_MOMENTUM_STEP = 1.0


class ChannelState(State):
    omega: float
    subsets: list[Problem]
    momentum: Momentum
    prox: Map
    z: Array | None = None  # A X, if the discrepancy principle has computed it already


class ChannelPreconditioned(Proximal):
    """X ← max(0, X - ω Aᵀ d(A X)) from X = 0, with ω = `step` / ‖A‖².

    d is a Gauss-Newton step for each ray. Prohaszka, Neumann and Haltmeier, "Derivative-free
    iterative one-step reconstruction for multispectral CT". With no option set, it is exactly that.

    `step` None is `usual_step`, or 1 with momentum.
    `constraint` "metric" replaces max(0, v) by argmin (x - v)ᵀ UᵀU (x - v) over x >= 0, the
    projection that goes with a step preconditioned by U⁺. A prior then works in that metric too,
    and `tissue` implies it.
    `likelihood` "poisson" makes d a Fisher-scoring step of the Poisson likelihood.
    `prior` or `denoiser` follows each step with its proximal map; see `Proximal`.
    `momentum` is Nesterov's; `subsets` are ordered subsets of the views, shuffled by `seed`.
    `discrepancy` τ stops at the first iterate with ‖H(X) - Y_H‖ at most τ times the noise's norm.
    """

    step: float | None = None
    constraint: str = "clip"
    likelihood: str = "least_squares"
    denoiser: Any = None
    momentum: bool = False
    subsets: int = 1
    seed: int = 0
    discrepancy: float | None = None

    needs_all_bins: ClassVar[bool] = True
    usual_step: ClassVar[float] = 1.86

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("step", "discrepancy"):
            if getattr(self, name) is not None:
                checks.positive(name, getattr(self, name))
        checks.choice("constraint", self.constraint, CONSTRAINTS)
        checks.flag("momentum", self.momentum)
        checks.choice("likelihood", self.likelihood, ("least_squares", "poisson"))
        checks.whole("subsets", self.subsets)
        checks.whole("seed", self.seed, 0)

    def chosen_prior(self) -> Prior | None:
        if self.denoiser is None:
            return super().chosen_prior()
        if self.prior is not None:
            raise InputError("Set either prior or denoiser, not both.")
        return make_prior(self.denoiser, self.edge, "denoiser")

    def advice(self) -> str:
        if self.constraint == "metric" or self.tissue:
            return super().advice()
        return (
            "Try constraint=metric: the paper's clip does not go with its preconditioned step. "
            "Failing that, try a smaller step, fewer subsets or no momentum."
        )

    def direction(self, problem: Problem, z: Array) -> Array:
        """d, as (material, view, detector)."""
        raise NotImplementedError

    def init(self, problem: Problem) -> ChannelState:
        step = self.step or (_MOMENTUM_STEP if self.momentum else self.usual_step)
        omega = step / problem.projector.norm_squared
        images = self.first_images(problem)
        return ChannelState(
            images=images,
            omega=omega,
            subsets=problem.subsets(self.subsets, self.seed),
            momentum=Momentum(images, self.momentum),
            prox=self.proximal_map(problem, omega, self._metric(problem)),
        )

    def update(self, problem: Problem, state: ChannelState) -> ChannelState:
        views = problem.scan.geometry.sinogram_shape[0]
        for subset in state.subsets:
            x = state.momentum.point
            z = subset.project(x) if state.z is None else state.z
            omega = state.omega * views / z.shape[1]
            state.images = state.prox(x - omega * subset.backproject(self.direction(subset, z)))
            state.momentum.advance(state.images)
        if self.discrepancy is not None:
            z = problem.project(state.images)
            squared = 2 * float(problem.term().cost(z).sum(dtype=np.float64))
            state.converged = squared <= self.discrepancy**2 * problem.scan.log_noise_squared
            state.z = z if self.subsets == 1 and not self.momentum else None
        return state

    def _metric(self, problem: Problem) -> Array | None:
        """UᵀU. The Poisson likelihood weights each bin by its counts behind the object."""
        if self.constraint == "clip" and not self.tissue:
            return None
        u = problem.scan.mean_attenuation
        if self.likelihood == "least_squares":
            return u.T @ u
        counts = np.median(problem.scan.counts[:, problem.noise.in_object], axis=1)
        return (u.T * np.maximum(counts, 1)) @ u
