"""What the solvers with a network share, with each other and with its training."""

from typing import ClassVar

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.channels import mix, solve_each
from msctbench.physics.materials import attenuation_table
from msctbench.projection.geometry import Beam, VolumeBeam
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.contract import Solver
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.ray_decomposition import decompose_rays
from msctbench.solvers.priors.network import Basis, Network, Rounds

_RAY_STEPS = 5  # of Fisher scoring; rays that need more are too noisy for it to matter
_DAMPING = 0.05  # a ray with 20 times the typical variance takes half of its step
_MOST_SIGMAS, _MOST_LOG_STEP = 5.0, 1.0  # of a typical ray's noise, and in log transmission
# A material's attenuation over its value at 70 keV, for any scanner that the network can know.
_PLAUSIBLE = (0.4, 3.5)
# Training saw no fewer views than this for each pixel of the side.
LEAST_VIEWS_A_PIXEL = 0.5


class Learned(Solver):
    """A solver with the network in the file `weights`; by default, the shipped one."""

    weights: str | None = None

    stopping: ClassVar[str] = "last"
    needs_all_bins: ClassVar[bool] = True
    needs_beam: ClassVar[bool] = True

    def declines(self, scan: Scan | ImageScan) -> str | None:
        if reason := super().declines(scan):
            return reason
        assert isinstance(scan, Scan)
        network = self.network(scan)
        if network.basis is None:
            known = "; ".join("/".join(basis) for basis in network.bases)
            return (
                f"its network knows {known}, not {'/'.join(scan.materials)}. Use cp_tv, or make a "
                "network for these materials with `msctbench train`"
            )
        return _strange_units(scan, network.basis) or _too_few_views(scan)

    def check(self, scan: Scan | ImageScan) -> None:
        self.network(scan).bases  # noqa: B018 (reading the file checks it)

    def network(self, scan: Scan | ImageScan) -> Network:
        return Network(materials=scan.materials, weights=self.weights)

    def rounds_on(self, problem: Problem) -> Rounds:
        return self.network(problem.scan).rounds(np.linalg.inv(problem.noise.fisher))


def two_step_images(problem: Problem) -> Array:
    """Maximum likelihood for each ray, then filtered back-projection with the plain ramp."""
    return problem.fbp(decompose_rays(problem, _RAY_STEPS))


def data_step(problem: Problem, images: Array) -> Array:
    """The change that the counts ask for: each ray's Fisher-scoring step, filtered and projected.

    This is CP-full's step under the Poisson likelihood, with the ramp filter standing for (AᵀA)⁻¹.
    """
    data = problem.term("poisson").expand(problem.project(images))
    # One weight for all of a ray's materials: a damped matrix would mix them, and a small error of
    # the total attenuation would pass for much iodine.
    variance = _relative_variance(data.curvature, problem.noise.fisher)
    steps = solve_each(data.curvature, data.gradient) / (1 + _DAMPING * variance)
    return -problem.fbp(steps / np.maximum(_excess(problem, steps), 1))


def _excess(problem: Problem, steps: Array) -> Array:
    """Each ray's step over the longest that is believable.

    One photon on a ray where next to none is expected would ask for a step of any length.
    """
    typical = np.sqrt(np.diag(np.linalg.inv(problem.noise.fisher)))
    longest = _MOST_SIGMAS * typical + _MOST_LOG_STEP / problem.scan.mean_attenuation.mean(axis=0)
    return np.abs(mix(np.diag(1 / longest), steps)).max(axis=0)


def _relative_variance(curvature: Array, fisher: Array) -> Array:
    """Each ray's variance over a typical ray's, as a mean over the materials."""
    total = np.zeros_like(curvature[0])
    for material, typical in enumerate(np.diag(np.linalg.inv(fisher))):
        unit = np.zeros_like(curvature[: len(fisher)])
        unit[material] = 1 / (typical * len(fisher))
        total += np.abs(solve_each(curvature, unit)[material])
    return total


def _strange_units(scan: Scan, basis: Basis) -> str | None:
    water = attenuation_table(["water"], np.array([70.0])).item()
    found = np.median(scan.mean_attenuation, axis=0)
    for (name, (_, worth)), per_mm in zip(basis.items(), found, strict=True):
        if not _PLAUSIBLE[0] <= per_mm / (worth * water) <= _PLAUSIBLE[1]:
            return (
                f"its network needs images in g/ml and clinical energies, and this scan's {name} "
                f"attenuates {per_mm / (worth * water):.2g} times as much as 1 g/ml does at 70 keV"
            )
    return None


def _too_few_views(scan: Scan) -> str | None:
    geometry = scan.geometry
    if isinstance(geometry, Beam):
        angles_deg = geometry.angles_deg
    elif isinstance(geometry, VolumeBeam):
        angles_deg = np.degrees(np.arctan2(*geometry.poses.sources.T[:2]))
    else:
        return "its network needs a tomographic scan"
    folded = np.sort(angles_deg % 180)
    gap_deg = np.diff(folded, append=folded[0] + 180).max()
    # Over a full turn, opposite views may fall on each other.
    least = LEAST_VIEWS_A_PIXEL * geometry.side
    most_deg = 360 / least
    views = geometry.views_a_pixel
    if views < least or gap_deg > 1.01 * most_deg:
        return (
            f"its network was trained on full scans, of {least:.0f} views or more with no gap over "
            f"{most_deg:.3g}°, and this one has {views:.0f} with a gap of {gap_deg:.3g}°"
        )
    return None
