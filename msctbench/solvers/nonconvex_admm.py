"""Barber and Sidky, "Convergence for nonconvex ADMM, with applications to CT imaging"."""

from dataclasses import replace

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix, pack_symmetric, solve_each
from msctbench.physics.models.data_term import DataTerm
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.proximal import Proximal
from msctbench.solvers.priors.prior import Map


class ADMMState(State):
    projected: Array  # A x
    z: Array
    u: Array
    metric: Array  # W
    ray_steps: Array  # σ / A1
    pixel_steps: Array  # 1 / (σ Aᵀ1)
    convex: DataTerm  # g_c
    prox: Map


class NonconvexADMM(Proximal):
    """Splits the Poisson cost into the convex g_c(z) = Σ F and the concave g_d(z) = -Σ Y log F.

    With Σ = σ W / A1 and Q = σ W Aᵀ1,

        x ← prox(x + Q⁻¹ Aᵀ(Σ (z - A x) - u))
        z ← argmin g_c(z) + ⟨z, ∇g_d(z_old) - u⟩ + ‖A x - z‖²_Σ / 2
        u ← u + Σ (A x - z)

    z comes from `newton_steps` steps for each ray. W, the Fisher matrix of a typical ray, is a
    change of material basis, and σ is `sigma` times the longest ray's length.
    """

    sigma: float = 1.0
    newton_steps: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("sigma", self.sigma)
        checks.whole("newton_steps", self.newton_steps)

    def advice(self) -> str:
        return "Try a larger sigma, or start=fbp."

    def init(self, problem: Problem) -> ADMMState:
        scan = problem.scan
        lengths = problem.projector.path_lengths_mm
        sigma = self.sigma * float(lengths.max())
        coverage = problem.backproject(np.ones_like(lengths)[None])[0]
        if self.prior is not None:  # its map has one weight, so all pixels take the shortest step
            coverage[:] = coverage.max()
        pixel_steps = 1 / (sigma * np.maximum(coverage, scan.pixel_mm))
        images = self.first_images(problem)
        projected = problem.project(images)
        # With no counts, the Poisson cost is Σ F.
        unlit = replace(scan, counts=np.zeros_like(scan.counts), electronic_noise=0.0)
        return ADMMState(
            images=images,
            projected=projected,
            z=projected,
            u=np.zeros_like(projected),
            metric=problem.noise.fisher,
            ray_steps=sigma / np.maximum(lengths, scan.pixel_mm),
            pixel_steps=pixel_steps,
            convex=DataTerm.of(unlit, "poisson"),
            prox=self.proximal_map(problem, float(pixel_steps.min()), problem.noise.fisher),
        )

    def update(self, problem: Problem, s: ADMMState) -> ADMMState:
        misfit = s.ray_steps * (s.z - s.projected) - mix(np.linalg.inv(s.metric), s.u)
        s.images = s.prox(s.images + s.pixel_steps * problem.backproject(misfit))
        s.projected = problem.project(s.images)
        s.z = self._fit_rays(problem, s)
        s.u += s.ray_steps * mix(s.metric, s.projected - s.z)
        return s

    def _fit_rays(self, problem: Problem, s: ADMMState) -> Array:
        materials = len(s.z)
        stiffness = pack_symmetric(s.metric, s.ray_steps) * s.ray_steps

        def newton_step(z: Array, slope: Array, curvature: Array) -> Array:
            coupling = s.ray_steps * mix(s.metric, z - s.projected) - s.u
            return z - solve_each(curvature + stiffness, slope + coupling)

        # At z_old, ∇g_c + ∇g_d is the Poisson gradient, and the surrogate's curvature is g_c's.
        slope, curvature = np.split(problem.term("poisson").surrogate(s.z), [materials])
        z = newton_step(s.z, slope, curvature)
        if self.newton_steps > 1:
            concave_slope = slope - s.convex.gradient(s.z)[1]
            for _ in range(1, self.newton_steps):
                slope, curvature = np.split(s.convex.surrogate(z), [materials])
                z = newton_step(z, slope + concave_slope, curvature)
        return z
