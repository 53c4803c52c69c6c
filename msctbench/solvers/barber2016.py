"""Barber, Sidky, Schmidt and Pan, Phys. Med. Biol. 61 (2016) 3784 (MOCCA)."""

from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix, pack_symmetric, solve_each
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.basis import BASES, basis_preconditioner
from msctbench.solvers.parts.constrained import Constrained
from msctbench.solvers.parts.ray_decomposition import decompose_rays
from msctbench.solvers.priors import total_variation as tv
from msctbench.solvers.priors.prior import Map, NoiseLevel

_PILOT_WEIGHT, _PILOT_STEPS = 1.0, 200  # TV denoising of the pilot, in units of a pixel's noise


class BarberState(State):
    extrapolated: Array
    ray_dual: Array
    edge_dual: Array
    bounds: Array
    ray_metric: Array  # Q⁻¹
    ray_steps: Array  # (view, detector)
    edge_steps: Array  # (material, 1, 1)
    pixel_metric: Array  # Q
    pixel_steps: Array  # (row, col)
    constrain: Map


class Barber2016(Constrained):
    """Minimises the Poisson cost subject to TV(x_m) <= `bounds`[m], by Chambolle-Pock steps.

    At each extrapolated iterate x̄ the cost is replaced by its convex quadratic model, with
    gradient g and Fisher matrix W for each ray. Steps are diagonal in the chosen `basis` (Q):

        p ← p + Σ (W + Σ)⁻¹ (g - p),             Σ = ρ Q⁻¹ / A1
        q ← q + s ∇x̄ - s Π(q / s + ∇x̄),          Π projects onto the TV bound
        x ← x - Q (Aᵀp + ∇ᵀq) / (ρ Aᵀ1 + β),      x̄ = 2 x - previous x

    `balance` scales ρ, and `edge_share` is β over the mean of ρ Aᵀ1. Without `bounds`, they are
    `slack` times the total variation of a denoised projection-domain reconstruction.
    `nonnegative` projects each x onto x >= 0, in the norm of Q⁻¹.
    """

    bounds: Any = None
    slack: float = 1.63
    balance: float = 0.12
    edge_share: float = 0.187
    basis: str = "orthonormalised"
    nonnegative: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("slack", "balance", "edge_share"):
            checks.positive(name, getattr(self, name))
        checks.choice("basis", self.basis, BASES)

    def declines(self, scan: Scan | ImageScan) -> str | None:
        if isinstance(scan, Scan) and self.bounds is None:
            pilot_works = scan.has_all_bins and scan.geometry.has_fbp
            if not pilot_works:
                return "without every bin on each ray and a beam geometry, it needs `bounds`"
        return super().declines(scan)

    def check(self, scan: Scan | ImageScan) -> None:
        if self.bounds is not None:
            checks.per_material("bounds", self.bounds, len(scan.materials))

    def init(self, problem: Problem) -> BarberState:
        q = basis_preconditioner(problem.scan.model, self.basis)
        x = self.first_images(problem)
        lengths = problem.projector.path_lengths_mm
        sensitivity = problem.backproject(np.ones_like(lengths)[None])[0]
        typical = np.linalg.det(q @ problem.noise.fisher) ** (1 / len(q))
        rho = float(self.balance * typical * lengths.max())
        beta = self.edge_share * rho * float(sensitivity.mean())
        correlation = q / np.sqrt(np.outer(np.diag(q), np.diag(q)))
        edge_steps = beta / (4 * (x.ndim - 1) * np.linalg.eigvalsh(correlation)[-1] * np.diag(q))
        pixel_steps = 1 / (rho * sensitivity + beta)
        steps = pixel_steps * problem.noise.dispersion
        return BarberState(
            images=x,
            extrapolated=x,
            ray_dual=np.zeros((len(x), *lengths.shape), np.float32),
            edge_dual=tv.gradient(problem.zeros()),
            bounds=self._bounds(problem),
            ray_metric=np.linalg.inv(q),
            ray_steps=rho / np.maximum(lengths, problem.scan.pixel_mm),
            edge_steps=np.asarray(edge_steps, np.float32).reshape(-1, *[1] * (x.ndim - 1)),
            pixel_metric=q,
            pixel_steps=pixel_steps,
            constrain=self.constraint_map(problem, np.linalg.inv(q), steps),
        )

    def update(self, problem: Problem, s: BarberState) -> BarberState:
        model = problem.term("poisson").expand(problem.project(s.extrapolated))
        steps = pack_symmetric(s.ray_metric, s.ray_steps) * s.ray_steps
        shift = solve_each(model.curvature + steps, model.gradient - s.ray_dual)
        s.ray_dual += s.ray_steps * mix(s.ray_metric, shift)

        s.edge_dual += s.edge_steps * tv.gradient(s.extrapolated)
        for m, lengths in enumerate(tv.magnitude(s.edge_dual)):
            # What the projection leaves over: each vector, cut to the length that it takes off.
            most = _threshold(lengths.ravel(), s.bounds[m] * s.edge_steps[m].item())
            s.edge_dual[:, m] *= np.minimum(lengths, most) / np.maximum(lengths, 1e-30)

        gradient = problem.backproject(s.ray_dual) + tv.gradient_adjoint(s.edge_dual)
        x = s.constrain(s.images - s.pixel_steps * mix(s.pixel_metric, gradient))
        s.extrapolated = 2 * x - s.images
        s.images = x
        return s

    def _bounds(self, problem: Problem) -> Array:
        if self.bounds is not None:
            return checks.per_material("bounds", self.bounds, len(problem.scan.materials))
        pilot = self.tissue_images(problem)
        if pilot is None:
            pilot = problem.fbp(decompose_rays(problem), "hann")
        level = NoiseLevel.of(problem.noise.pixel_sigma, None, _PILOT_WEIGHT)
        pilot = tv.TotalVariation(steps=_PILOT_STEPS).prox(pilot, level)
        return self.slack * tv.magnitude(tv.gradient(pilot)).reshape(len(pilot), -1).sum(axis=1)


def _threshold(lengths: Array, total: float) -> float:
    """The least θ >= 0 with Σ max(lengths - θ, 0) <= total, by Michelot's algorithm."""
    while True:
        theta = max(float(lengths.sum(dtype=np.float64) - total) / len(lengths), 0.0)
        above = lengths[lengths > theta]
        if theta == 0 or len(above) in (0, len(lengths)):
            return theta
        lengths = above
