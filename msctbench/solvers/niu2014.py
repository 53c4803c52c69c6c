"""Niu, Dong, Petrongolo and Zhu, Med. Phys. 41 (2014) 041901, after the paper's summary of it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import diagonal_rows, mix, pack_symmetric, project_each, solve_each
from msctbench.projection.projector import inner
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts import bin_images
from msctbench.solvers.parts.conjugate_gradients import ConjugateGradients
from msctbench.solvers.parts.constrained import Constrained
from msctbench.solvers.parts.momentum import Momentum
from msctbench.solvers.priors.prior import Map
from msctbench.solvers.priors.total_variation import gradient, gradient_adjoint

_TOLERANCE = 1e-4


class NiuState(State):
    advance: Callable[[], tuple[Array, bool]]


class Niu2014(Constrained, bin_images.FromBinImages):
    """Filtered back-projection μ of each bin, then the minimum of

        (T x - μ)ᵀ V⁻¹ (T x - μ) + Σ_m λ_m Σ_{j~k} w_jk (x_j - x_k)²

    by preconditioned conjugate gradients; with `nonnegative`, by projected steps with momentum.
    `tissue` adds its term to half of that cost.

    V holds each bin image's noise variance. w is 1, or `edge_weight` beside the edges that Canny
    finds above `edge_threshold` times the noise. T is `matrix` (bin, material) in 1/mm, or else
    calibrated from the counts. λ is `weights`, or else `strength` · size / 256 over each
    material's variance in a direct inversion: a finer image bears more smoothing. The `start`
    `fbp` is that direct inversion.
    """

    start: str = "fbp"
    strength: float = 8.43
    weights: Any = None
    edge_weight: float = 0.1
    edge_threshold: float = 3.03
    nonnegative: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("start", self.start, ("zero", "fbp"))
        checks.number("strength", self.strength, 0)
        checks.number("edge_weight", self.edge_weight, 0, 1)
        checks.positive("edge_threshold", self.edge_threshold)

    def check(self, scan: Scan | ImageScan) -> None:
        super().check(scan)
        if self.weights is not None:
            checks.per_material("weights", self.weights, len(scan.materials))

    def init(self, problem: Problem) -> NiuState:
        mu, t = self.bin_images(problem)
        sigmas = bin_images.noise_sigmas(mu)
        weighted = t.T / sigmas**2
        normal, covariance = weighted @ t, np.linalg.inv(weighted @ t)
        usual = self.strength * (max(mu.shape[-2:]) / 256) / np.diag(covariance)
        weights = usual if self.weights is None else self.weights
        links = self._links(mu, sigmas) * np.asarray(weights, np.float32).reshape(
            -1, *[1] * (mu.ndim - 1)
        )

        tissue = self.tissue_penalty(problem)

        def apply(x: Array) -> Array:
            product = mix(normal, x) + gradient_adjoint(links * gradient(x))
            return product if tissue is None else product + tissue.hessian_times(x)

        # The matrix's diagonal blocks. With twice the penalty's part they bound it from above.
        degree = sum(link + np.roll(link, 1, axis) for axis, link in enumerate(links, 1))
        blocks = pack_symmetric(normal, mu[0])
        blocks[diagonal_rows(len(normal))] += degree * (2 if self.nonnegative else 1)
        target = mix(weighted, mu)
        start = problem.zeros() if self.start == "zero" else mix(covariance @ weighted, mu)
        project = functools.partial(project_each, blocks)
        if tissue is not None:
            blocks += tissue.curvature
            target += tissue.normals * tissue.offsets
            project = functools.partial(tissue.project, metric=blocks)
        if not self.nonnegative:
            return NiuState(images=start, advance=_conjugate_steps(apply, blocks, target, start))
        advance = _projected_steps(apply, blocks, target, start, project)
        return NiuState(images=start, advance=advance)

    def update(self, problem: Problem, state: NiuState) -> NiuState:
        state.images, state.converged = state.advance()
        return state

    def _links(self, mu: Array, sigmas: Array) -> Array:
        """w as a field (axis, 1, row, col), zero where a pixel has no neighbour."""
        edges = bin_images.find_edges(mu, sigmas, self.edge_threshold)
        links = np.zeros((edges.ndim, 1, *edges.shape), np.float32)
        for axis, link in enumerate(links[:, 0]):
            lines = np.moveaxis(edges, axis, 0)
            np.moveaxis(link, axis, 0)[:-1] = np.where(lines[1:] | lines[:-1], self.edge_weight, 1)
        return links


def _conjugate_steps(
    apply: Callable[[Array], Array], blocks: Array, target: Array, start: Array
) -> Callable[[], tuple[Array, bool]]:
    solver = ConjugateGradients(
        apply, lambda r: solve_each(blocks, r), start, target - apply(start)
    )

    def advance() -> tuple[Array, bool]:
        done = solver.step(_TOLERANCE)
        return solver.x, done

    return advance


def _projected_steps(
    apply: Callable[[Array], Array], blocks: Array, target: Array, start: Array, project: Map
) -> Callable[[], tuple[Array, bool]]:
    momentum = Momentum(project(start))

    def advance() -> tuple[Array, bool]:
        point = momentum.point
        x = project(point - solve_each(blocks, apply(point) - target))
        momentum.advance(x)
        pairs = zip(x - point, x, strict=True)
        return x, all(inner(d, d) <= _TOLERANCE**2 * inner(m, m) for d, m in pairs)

    return advance
