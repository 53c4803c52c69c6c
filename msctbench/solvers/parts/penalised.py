"""The options of a solver that takes the derivatives of a smooth penalty."""

import math
from typing import Any, ClassVar

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.constrained import Constrained
from msctbench.solvers.priors.penalties import CROSS, Offsets, Penalty, in_dimensions


class Penalised(Constrained):
    """The options of a solver with a `Penalty`.

    `weights` (λ) and `delta` (δ) are one number or one a material, in the images' units. Left out,
    they follow the scan's noise: δ is `edge` times a pixel's noise, and λ gives a large step
    the cost `NoiseModel.penalty_weight(strength)`. With `strength` None they are the method's
    published ones.
    """

    nonnegative: bool = False
    weights: Any = None
    delta: Any = None
    strength: float | None = None
    edge: float = 0.3

    potential: ClassVar[str] = "huber"
    neighbours: ClassVar[Offsets] = CROSS

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("edge", self.edge)
        if self.strength is not None:
            checks.number("strength", self.strength, 0)

    def check(self, scan: Scan | ImageScan) -> None:
        for name in ("weights", "delta"):
            self._given(name, len(scan.materials))

    def published(self, scan: Scan) -> tuple[Array, Array]:
        """λ and δ for `strength` None."""
        return np.zeros(len(scan.materials)), np.ones(len(scan.materials))

    def penalty(self, problem: Problem, data_term: str) -> Penalty:
        count = len(problem.scan.materials)
        weights, delta = self._given("weights", count), self._given("delta", count)
        if self.strength is None:
            usual_weights, usual_delta = self.published(problem.scan)
            weights = usual_weights if weights is None else weights
            delta = usual_delta if delta is None else delta
        if delta is None:
            delta = self.edge * problem.noise.pixel_sigma
        if weights is None:
            slope = {
                "huber": 2 * delta,
                "hyperbola": delta / math.sqrt(3),
                "log_cosh": 3 * math.sqrt(3) / 8 / delta,
            }[self.potential]
            offsets = in_dimensions(self.neighbours, len(problem.scan.geometry.image_shape))
            terms = sum(offset[-1] != 0 for offset in offsets)  # that cross a vertical edge
            scale = problem.noise.cost_scale(data_term) / problem.noise.pixel_sigma
            weights = problem.noise.penalty_weight(self.strength or 0) * scale / (slope * terms)
        return Penalty(
            potential=self.potential, weights=weights, delta=delta, neighbours=self.neighbours
        )

    def _given(self, name: str, count: int) -> Array | None:
        value = getattr(self, name)
        return None if value is None else checks.per_material(name, value, count, name == "weights")
