"""Image-domain decomposition: each pixel by least squares, then any prior on the maps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.physics.hardening import bulk_material
from msctbench.solvers.core.contract import State
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts import bin_images
from msctbench.solvers.priors.constraints import sign_constraint
from msctbench.solvers.priors.names import make_prior
from msctbench.solvers.priors.prior import Map, NoiseLevel

# A prior's map is at rest once a call moves the maps by less than this share of their noise.
_TOLERANCE = 0.01
_MOST_CALLS = 20  # for one that never rests, such as a denoiser that draws random numbers


class ImageDomainState(State):
    iterates: Iterator[Array]


class ImageDomain(bin_images.FromBinImages):
    """The direct inversion y = argmin (T x - μ)ᵀ V⁻¹ (T x - μ) of each pixel, and then

        x = prox(y), and with `restore` x = prox(2 y - x),

    where prox is the map of the `prior`, at `strength` times the noise. The second pass is a
    Bregman iteration, which gives back the contrast that the first took. With no `prior`, or a
    `strength` of zero, the result is y.

    The prior sees each agent's own map, and in the place of water's the total attenuation whose
    noise is independent of theirs. It is told of no correlation. So an edge between water and air,
    which only the total holds, cannot pass into an agent's map.
    """

    prior: Any = "tv"
    strength: float = 2.0  # more lowers the noise further, but small regions' means too
    edge: float | None = None
    restore: bool = True
    nonnegative: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("strength", self.strength, 0)
        if self.edge is not None:
            checks.positive("edge", self.edge)
        checks.flag("restore", self.restore)
        checks.flag("nonnegative", self.nonnegative)
        if self.prior is not None:
            make_prior(self.prior, self.edge)

    def init(self, problem: Problem) -> ImageDomainState:
        mu, t = self.bin_images(problem)
        weighted = t.T / bin_images.noise_sigmas(mu) ** 2
        normal = weighted @ t
        direct = mix(np.linalg.solve(normal, weighted), mu)
        constrain = sign_constraint(direct.shape, normal, self.nonnegative)
        iterates = self._denoised(direct, bin_images.inside_object(mu), bulk_material(t))
        return ImageDomainState(images=constrain(direct), iterates=map(constrain, iterates))

    def update(self, problem: Problem, state: ImageDomainState) -> ImageDomainState:
        images = next(state.iterates, None)
        state.converged = images is None
        state.images = state.images if images is None else images
        return state

    def _denoised(self, direct: Array, inside: Array, bulk: int) -> Iterator[Array]:
        if self.prior is None or not self.strength:
            return
        covariance = bin_images.noise_covariance(direct, inside)
        if covariance is None:
            return
        parting = _parting(covariance, bulk)
        joining = np.linalg.inv(parting)
        sigma = np.sqrt(np.diag(parting @ covariance @ parting.T))
        noise = NoiseLevel(sigma, np.eye(len(sigma)), self.strength)
        prox = make_prior(self.prior, self.edge).proximal_map(direct.shape, noise, np.asarray)
        given = mix(parting, direct)
        for smooth in _until_at_rest(prox, given, sigma):
            yield mix(joining, smooth)
        if self.restore:
            for restored in _until_at_rest(prox, 2 * given - smooth, sigma):
                yield mix(joining, restored)


def _parting(covariance: Array, bulk: int) -> Array:
    """The identity, but the bulk's row takes out what the others' noise predicts of its own."""
    precision = np.linalg.inv(covariance)
    parting = np.eye(len(covariance))
    parting[bulk] = precision[bulk] / precision[bulk, bulk]
    return parting


def _until_at_rest(prox: Map, given: Array, sigma: Array) -> Iterator[Array]:
    """A prior's map may take only some steps a call, from where the last call stopped."""
    last = given
    for _ in range(_MOST_CALLS):
        images = prox(given)
        yield images
        change = np.square(images - last).reshape(len(images), -1).mean(axis=1)
        if (change <= (_TOLERANCE * sigma) ** 2).all():
            return
        last = images
