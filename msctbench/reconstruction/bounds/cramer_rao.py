"""The Cramér-Rao covariance of a ray's line integrals, and of a region's mean."""

import warnings
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import unpack_symmetric
from msctbench.errors import Declined, InputError
from msctbench.projection.geometry.radiograph import is_radiograph
from msctbench.reconstruction.bounds.normal_equations import MOST_ITERATIONS, NormalEquations
from msctbench.reconstruction.intervals.back_projection import BackProjection
from msctbench.reconstruction.intervals.noise import drawn_means
from msctbench.reconstruction.intervals.regions import Regions
from msctbench.scan import Scan
from msctbench.solvers.core.problem import Problem

UNKNOWNS = ("rays", "pixels")
_MOST_CONDITION = 1e7  # of a float32 Fisher matrix with a unit diagonal
_DRAWS = 1280  # they give a standard deviation to 2 %


def ray_covariance(scan: Scan, images: Array) -> Array:
    """(*sinogram, material, material): the inverse of each ray's Fisher matrix, in (mm g/ml)².

    `images` are the object's maps. Counts are taken as independent and Poisson, with the scan's
    electronic noise. A ray whose bins cannot tell the materials apart has an infinite covariance.
    """
    return _inverses(*_information(scan, images))


def region_covariance(
    scan: Scan, images: Array, regions: Any, unknowns: str | None = None
) -> dict[Any, Array]:
    """For each region, the least (material, material) covariance of its mean, in (g/ml)².

    `regions` is as for `measure`. A bound holds for estimates that are unbiased whatever the
    values of the `unknowns`. With I the Fisher matrix of a ray:

    - "rays": Σ q² I⁻¹, where q is the ray's weight in the region's mean of the filtered
      back-projection. This is the bound at the scan's own resolution, by Monte Carlo to 2 %.
    - "pixels": wᵀ (Aᵀ I A)⁻¹ w, where w is the region's weight on each pixel. It is larger where
      the rays hardly see the finest patterns of pixels. Conjugate gradients approach it from
      below, and warn if they do not settle.

    The default is "rays" where that can be had: with every bin on each ray, and a back-projection.
    """
    problem, fisher = _information(scan, images)
    means = Regions(regions, scan.image_shape[1:])
    unknowns = checks.choice("unknowns", unknowns or default_unknowns(scan), UNKNOWNS)
    if unknowns == "rays" and not (scan.has_all_bins and scan.geometry.has_fbp):
        raise Declined(
            'A bound with unknowns="rays" needs every bin on each ray, and a filtered '
            'back-projection. Choose unknowns="pixels".'
        )
    # A radiograph's rays are its pixels.
    if unknowns == "rays" and not is_radiograph(scan.geometry):
        return dict(zip(means.names, _through_back_projection(problem, fisher, means), strict=True))
    normal = NormalEquations(problem, fisher)
    forms = dict(zip(means.names, map(normal.inverse_form, means.weights()), strict=True))
    if unsettled := [name for name, (_, has_settled) in forms.items() if not has_settled]:
        warnings.warn(
            f"The Cramér-Rao bound of {unsettled[0]!r} ({len(unsettled)} of the regions) was still "
            f"rising after {MOST_ITERATIONS} iterations, and may be infinite: these rays hardly "
            "determine the pixels. Take more views, or larger pixels.",
            stacklevel=2,
        )
    return {name: covariance for name, (covariance, _) in forms.items()}


def default_unknowns(scan: Scan) -> str:
    return "rays" if scan.has_all_bins and scan.geometry.has_fbp else "pixels"


def _information(scan: Any, images: Any) -> tuple[Problem, Array]:
    if not isinstance(scan, Scan):
        raise Declined(f"A Cramér-Rao bound needs a Scan of counts, not {type(scan).__name__}.")
    images = checks.finite_array("images", images, dtype=np.float32)
    if images.shape != scan.image_shape:
        raise InputError(f"images must have shape {scan.image_shape}, not {images.shape}.")
    problem = Problem(scan)
    return problem, problem.term("poisson").expand(problem.project(images)).curvature


def _inverses(problem: Problem, fisher: Array) -> Array:
    materials = len(problem.scan.materials)
    matrices = np.moveaxis(unpack_symmetric(fisher.astype(np.float64), materials), (0, 1), (-2, -1))
    scale = np.sqrt(np.maximum(np.einsum("...mm->...m", matrices), 1e-100))
    least = np.linalg.eigvalsh(matrices / (scale[..., None] * scale[..., None, :]))[..., 0]
    is_regular = (least > 1 / _MOST_CONDITION) & (problem.scan.measured.sum(axis=0) >= materials)
    covariance = np.full(matrices.shape, np.inf)
    covariance[is_regular] = np.linalg.inv(matrices[is_regular])
    return covariance


def _through_back_projection(problem: Problem, fisher: Array, means: Regions) -> Array:
    """(region, material, material). The ramp filter spreads one singular ray over all regions."""
    covariance = _inverses(problem, fisher)
    is_regular = np.isfinite(covariance[..., 0, 0])
    if not is_regular[problem.scan.measured_rays].all():
        return np.full((len(means.names), *covariance.shape[-2:]), np.inf)
    back = BackProjection.of(problem)
    roots = np.zeros(covariance.shape, np.float32)
    roots[is_regular] = np.linalg.cholesky(covariance[is_regular])
    roots = np.ascontiguousarray(np.moveaxis(roots, (-2, -1), (0, 1)))
    drawn = np.concatenate([*drawn_means(back, roots, means, _DRAWS)])
    return np.einsum("kmr,knr->rmn", drawn, drawn) / len(drawn)
