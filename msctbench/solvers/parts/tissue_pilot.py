"""A pilot reconstruction of living tissue, which sets the planes of a `TissuePenalty`."""

from dataclasses import dataclass, replace

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.channels import flatten, mix, unpack_symmetric
from msctbench.projection.geometry.radiograph import is_radiograph
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.ray_decomposition import decompose_rays
from msctbench.solvers.parts.tissue_evidence import likeliest_bone_share
from msctbench.solvers.priors.tissue.basis import TissueBasis
from msctbench.solvers.priors.tissue.composition import Composition, smoothing_pixels

# The bins tell an agent from mineral by themselves unless not knowing the mineral raises the
# agent's noise this many times. For iodine in a body it is 8 to 15.
_CONFUSION = 3.0
_MOST_MISFIT = 0.03  # of a tissue's attenuation. Water alone misses fat's by 0.02
_DEEP_RAYS = 0.2  # the thickest share: the beam is as hard on these as where organs lie
_STREAK_WIDTH = 0.35  # times the pixels a view: the Gaussian that hides the streaks of few views
_RAY_STEPS = 10  # of Fisher scoring; rays that need more are too noisy for it to matter


@dataclass(frozen=True, eq=False)
class Pilot:
    """Each pixel's `normals` · x should equal its `offsets`, both in g/ml of mineral.

    `is_air` runs from 0 to 1. `sinograms` are each ray's line integrals without the agent that
    mimics mineral. `exchange` (material,) turns 1 g/ml of mineral into that agent, and changes the
    counts as little as can be. `blur_mm` is the Gaussian under which the tissues were read.
    """

    normals: Array
    offsets: Array
    is_air: Array
    sinograms: Array
    exchange: Array
    blur_mm: float

    def onto_planes(self, images: Array) -> Array:
        """The images that obey the planes and give about the same counts."""
        excess = np.einsum("m...,m...->...", self.normals, images) - self.offsets
        return images + np.multiply.outer(self.exchange.astype(np.float32), excess)


def declines(scan: Scan | ImageScan) -> str | None:
    """Why conservation of volume cannot be used on this scan, or None if it can."""
    if isinstance(scan, ImageScan) or scan.model.energies_kev is None:
        return "conservation of volume needs counts, and a model with `energies_kev`"
    if is_radiograph(scan.geometry):
        return "conservation of volume needs densities, and a radiograph has only their integrals"
    basis = TissueBasis.of(scan.model)
    hosts = ", ".join(scan.materials[index] for index in basis.hosts) or "none"
    if len(basis.hosts) not in (1, 2) or basis.misfit > _MOST_MISFIT:
        return (
            "conservation of volume needs one or two materials that can make up living tissue, "
            f"such as water and hydroxyapatite, beside any contrast agents. This basis has {hosts}"
        )
    if len(basis.hosts) == 2 and basis.agents and not (scan.has_all_bins and scan.geometry.has_fbp):
        return "conservation of volume needs every bin on each ray, and filtered back-projection"
    return None


def find_mimic(problem: Problem, basis: TissueBasis) -> int | None:
    """The agent that the counts hardly tell from mineral. None if there is no such pair."""
    if len(basis.hosts) != 2:
        return None
    covariance = np.linalg.inv(problem.noise.fisher)
    mineral = basis.content[0]
    scales = np.sqrt(np.diag(covariance) * (mineral @ covariance @ mineral))
    correlations = covariance @ mineral / scales
    agent = min(basis.agents, key=lambda index: correlations[index], default=None)
    is_confused = agent is not None and correlations[agent] < -np.sqrt(1 - _CONFUSION**-2)
    return agent if is_confused else None


def make_pilot(problem: Problem) -> Pilot | None:
    """Decompose without the agent that mimics mineral, and read the tissues from that.

    Those images have none of that agent's noise. None if no agent mimics mineral.
    """
    basis = TissueBasis.of(problem.scan.model)
    if (agent := find_mimic(problem, basis)) is None:
        return None
    sinograms, covariance = decompose_without(problem, agent)
    exchange = _least_visible_change(problem, sinograms, agent)
    exchange /= -(basis.content[0] @ exchange)
    mineral, water = problem.fbp(mix(basis.content, sinograms))
    water_per_mineral = float(basis.content[1] @ exchange)
    geometry = problem.scan.geometry
    blur_mm = geometry.pixel_mm * max(
        smoothing_pixels(basis.content @ covariance @ basis.content.T, water_per_mineral),
        _STREAK_WIDTH * geometry.side / geometry.sinogram_shape[0],
    )
    tissues = Composition(mineral, water, water_per_mineral, blur_mm, geometry.voxel_mm)
    bone_share = likeliest_bone_share(problem, tissues, sinograms, exchange, agent)
    # With s the bone share, (1 - s) (mineral - soft mineral) = s (mineral that the agent mimics).
    normals = np.multiply.outer(basis.content[0].astype(np.float32), 1 - bone_share)
    normals[agent] = -bone_share / exchange[agent]
    offsets = (1 - bone_share) * tissues.soft_mineral
    return Pilot(normals, offsets, tissues.is_air, sinograms, exchange, blur_mm)


def decompose_without(problem: Problem, material: int) -> tuple[Array, Array]:
    """Each ray's line integrals with this material at zero, and a pixel's covariance then."""
    model = problem.scan.model
    kept = np.delete(np.arange(len(model.materials)), material)
    names = [model.materials[index] for index in kept.tolist()]
    fewer = replace(model, attenuation=model.attenuation[:, kept], materials=names)
    rays = decompose_rays(Problem(replace(problem.scan, model=fewer)), _RAY_STEPS)
    noise = problem.noise
    covariance = np.zeros_like(noise.fisher)
    block = np.ix_(kept, kept)
    covariance[block] = np.linalg.inv(noise.fisher[block]) * noise.dispersion / noise.pixel_weight
    return np.insert(rays, material, 0, axis=0), covariance


def _least_visible_change(problem: Problem, sinograms: Array, agent: int) -> Array:
    """(material,), 1 at the agent: the change that the counts of deep rays show least."""
    noise = problem.noise
    views, term = noise.first_block
    thickness = noise.bulk_integrals[noise.bulk, views].ravel()[noise.sample]
    deep = noise.sample[thickness >= np.quantile(thickness, 1 - _DEEP_RAYS)]
    curvature = flatten(term.expand(sinograms[:, views]).curvature)[:, deep]
    fishers = unpack_symmetric(curvature.astype(np.float64), len(sinograms))
    fisher = (fishers / np.maximum(fishers[noise.bulk, noise.bulk], 1e-30)).mean(axis=2)
    kept = np.delete(np.arange(len(fisher)), agent)
    change = np.linalg.lstsq(fisher[np.ix_(kept, kept)], -fisher[kept, agent])[0]
    return np.insert(change, agent, 1)
