"""A solver to start from: preconditioned gradient descent with momentum."""

from collections.abc import Callable

import numpy as np

import msctbench as mb


class GlideState(mb.State):
    """What one iteration hands to the next, besides `images`."""

    velocity: np.ndarray
    prox: Callable[[np.ndarray], np.ndarray]


class Glide(mb.Proximal):
    """`mb.Proximal` adds the options prior, strength, nonnegative and start to `mb.Solver`."""

    # Every annotated attribute is an option, as in solver.step=0.5.
    step: float = 1.0  # times 1 / ‖A‖²
    momentum: float = 0.5

    needs_all_bins = True  # it declines scans such as kV switching

    def init(self, problem: mb.Problem) -> GlideState:
        """Set-up belongs here, and is timed. Images are (material, row, col), in g/ml."""
        # The step mixes the materials by the inverse of UᵀU, so the constraint and any prior work
        # in that metric. With a plain clip at zero, the method diverges on iodine beside bone.
        u = problem.scan.mean_attenuation
        prox = self.proximal_map(problem, self.step / problem.projector.norm_squared, u.T @ u)
        return GlideState(images=self.first_images(problem), velocity=problem.zeros(), prox=prox)

    def update(self, problem: mb.Problem, state: GlideState) -> GlideState:
        """One iteration. `problem.scan` has the counts, the geometry and the spectral model."""
        ahead = state.images + self.momentum * state.velocity
        line_integrals = problem.project(ahead)  # (material, view, detector), in mm g/ml
        # For each ray, how far its line integrals are from fitting the counts.
        misfit = problem.term().newton_step(line_integrals, frozen=True)
        change = problem.backproject(misfit) / problem.projector.norm_squared
        images = state.prox(ahead - self.step * change)
        return GlideState(images=images, velocity=images - state.images, prox=state.prox)
