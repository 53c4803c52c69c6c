"""What an iterative solver may assume of each pixel: its sign, and that it is living tissue."""

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import pack_symmetric
from msctbench.errors import Declined
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts import tissue_pilot
from msctbench.solvers.parts.starts import CUTOFFS, Iterative
from msctbench.solvers.priors.constraints import sign_constraint
from msctbench.solvers.priors.prior import Map
from msctbench.solvers.priors.tissue.basis import FAT, TissueBasis
from msctbench.solvers.priors.tissue.penalty import TissuePenalty

# ICRU's organs have -2 to 8 mg/ml of mineral, its breast -19 and its cartilage 28. The width
# is for a pixel of this size. A smaller pixel has a larger width, so that an organ's prior is
# equally strong on any grid.
_WIDTH_G_ML = 0.02
_WIDTH_PIXEL_MM = 2.5
# Under a wider blur, as at a very low dose or with few views, ribs fade and pass for agent. The
# width then grows with the blur's cube, which leaves nearly all to the counts at twice this.
_SHARP_MM = 2.5
_PURE_FAT = 1.25  # ICRU's adipose tissue is about three quarters lipid


class Constrained(Iterative):
    """A solver with the options `nonnegative`, `tissue` and `tissue_width`.

    `nonnegative` keeps the images at zero or above. `tissue` adds conservation of volume, which
    parts a contrast agent from bone, and lowers that bound as far as fat needs. `tissue_width`
    multiplies the prior's width, which is the spread of real tissues.
    """

    nonnegative: bool = True
    tissue: bool = False
    tissue_width: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.flag("nonnegative", self.nonnegative)
        checks.flag("tissue", self.tissue)
        checks.positive("tissue_width", self.tissue_width)

    def declines(self, scan: Scan | ImageScan) -> str | None:
        return super().declines(scan) or (tissue_pilot.declines(scan) if self.tissue else None)

    def first_images(self, problem: Problem) -> Array:
        """With `tissue`, a start other than zero obeys conservation of volume already."""
        images = None if self.start == "zero" else self.tissue_images(problem, CUTOFFS[self.start])
        return super().first_images(problem) if images is None else images

    def tissue_images(self, problem: Problem, cutoff: float = 1.0) -> Array | None:
        """A filtered back-projection that conserves volume. None if `tissue` adds no equation."""
        if (pilot := self._pilot(problem)) is None:
            return None
        return pilot.onto_planes(problem.fbp(pilot.sinograms, "hann", cutoff))

    def tissue_penalty(self, problem: Problem) -> TissuePenalty | None:
        """The term that `tissue` adds to the negative log-likelihood; None if it is off."""
        if not self.tissue:
            return None
        pilot = self._pilot(problem)
        normals = problem.zeros()
        offsets = np.zeros_like(normals[0])
        fat = TissueBasis.of(problem.scan.model).coordinates @ FAT
        least = np.minimum(_PURE_FAT * fat, 0).astype(np.float32).reshape(-1, *[1] * offsets.ndim)
        if pilot is not None:
            width = self.tissue_width * _WIDTH_G_ML * _WIDTH_PIXEL_MM / problem.scan.pixel_mm
            width *= max(pilot.blur_mm / _SHARP_MM, 1) ** 3
            normals = pilot.normals / width
            offsets = pilot.offsets / width
            least = least * (1 - pilot.is_air)
        return TissuePenalty(normals, offsets, least if self.nonnegative else None)

    def constraint_map(self, problem: Problem, metric: Array | None, step: float | Array) -> Map:
        """What follows a step X - `step` `metric`⁻¹ g, with g the log-likelihood's gradient.

        `metric` is (material, material), and `step` one number or one a pixel. Without `tissue`,
        this is the projection onto X >= 0 in that metric, or with None the clip.
        """
        shape = problem.scan.image_shape
        if (penalty := self.tissue_penalty(problem)) is None:
            return sign_constraint(shape, metric, self.nonnegative)
        matrix = np.eye(shape[0]) if metric is None else metric
        return penalty.proximal_map(pack_symmetric(matrix, penalty.offsets) / np.float32(step))

    def constraint_after_ray_step(
        self, problem: Problem, omega: float, metric: Array | None
    ) -> Map:
        """What follows a step X - `omega` Aᵀ d, where d is each ray's misfit in line integrals.

        `metric` is the matrix by whose inverse d mixes the materials, in any scale. `tissue` needs
        one, and takes a typical ray's Fisher matrix for None.
        """
        if not self.tissue:
            return sign_constraint(problem.scan.image_shape, metric, self.nonnegative)
        noise = problem.noise
        metric = noise.fisher if metric is None else metric
        scale = np.exp(np.log(noise.ray_sigma**2 / np.diag(np.linalg.inv(metric))).mean())
        return self.constraint_map(problem, metric, omega * scale)

    def _pilot(self, problem: Problem) -> tissue_pilot.Pilot | None:
        if not self.tissue:
            return None
        if reason := tissue_pilot.declines(problem.data):
            raise Declined(f"{type(self).__name__} declines: {reason}.")
        return problem.once(tissue_pilot.make_pilot)
