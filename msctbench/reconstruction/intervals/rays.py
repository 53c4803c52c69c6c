"""What each ray's counts say of its line integrals, to first order around a solver's maps."""

import functools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.compiled.channels import diagonal_rows, multiply_each, unpack_symmetric
from msctbench.physics.models.data_term import DataTerm
from msctbench.reconstruction.intervals.back_projection import BackProjection, view_shares
from msctbench.scan import Scan
from msctbench.solvers.core.noise import NoiseModel
from msctbench.solvers.core.problem import Problem

# A step errs by about half the square of its change of log transmission. So the point of expansion
# first takes up a change of thickness that is larger than this, as at the edges that pixels miss.
_LONG_STEP = 0.02
_LONGEST_STEP = 1.0
_MOST_STEPS = 2
# It does not follow what noise explains, nor a change of material: that would bias the estimate.
_NOISE_DEVIATIONS = 4.0
# Maps are far from the data on a ray if its neighbours too are off by this much log transmission.
_FAR = 0.2
_NEIGHBOURS = 5
_RIDGE = 3e-7  # relative to the diagonal: below this, a float32 Fisher matrix is rounding
_RAYS_AT_ONCE = 2**15  # so that float64 work stays in the cache


class RayFit:
    """One step of Fisher scoring on each ray: ẑ = z + I⁻¹ s(z), with s the score.

    The step is linear in the counts, so ẑ is unbiased even where they are few, and its covariance
    is the Cramér-Rao bound I⁻¹. Where rays lack bins, as under kV switching, I is the mean of the
    information Iᵣ over the views, so that neighbouring views together are unbiased. The covariance
    is then I⁻¹ Iᵣ I⁻¹.

    `projected` is A x of the solver's maps, `point` is z, and `residual` is ẑ - A x. `variance` is
    that of ẑ for Poisson counts. All are (material, *sinogram). `far_share` is the share of the
    rays on which the maps are too far from the data for one step. `noise` is the whole scan's, if
    `back` has only some of its views.
    """

    def __init__(
        self, back: BackProjection, images: Array, noise: NoiseModel | None = None
    ) -> None:
        self.back = back
        self.problem = back.problem
        self.scan = scan = back.problem.scan
        self.projected = self.problem.project(images)
        self.point = self.projected.copy()
        gradient, information = self._settle(noise or self.problem.noise)
        materials = len(images)
        if scan.has_all_bins:
            self._inverse = invert_each(information, materials)
            self.variance = self._inverse[diagonal_rows(materials)]
        else:
            self._inverse = invert_each(self._mean_information(), materials)
            rows = unpack_symmetric(self._inverse, materials)
            forms = [(row * multiply_each(information, row)).sum(axis=0) for row in rows]
            self.variance = np.abs(forms)
        self.residual = self.point - self.projected - multiply_each(self._inverse, gradient)

    @functools.cached_property
    def transmission(self) -> Array:
        """(bin, *sinogram): the model's, at `point`."""
        return self.scan.model.transmission(self.point)

    def shift(self, transmission: Array) -> Array:
        """How far ẑ would move if the mean counts had this transmission, and not the model's."""
        counts = transmission * self.scan.air_counts.astype(np.float32)
        term = DataTerm.of(replace(self.scan, counts=counts), "poisson")
        return -multiply_each(self._inverse, term.gradient(self.point)[1])

    def _settle(self, noise: NoiseModel) -> tuple[Array, Array]:
        """Moves `point` along the bulk material, and gives the gradient and information there."""
        attenuation = np.float32(self.scan.mean_attenuation[:, noise.bulk].mean())
        for steps in range(_MOST_STEPS + 1):
            _, *derivatives = self.problem.term("poisson").expand(self.point)
            gradient, information = (np.nan_to_num(d, posinf=0, neginf=0) for d in derivatives)
            precision = np.maximum(information[diagonal_rows(len(gradient))[noise.bulk]], 1e-20)
            change = -gradient[noise.bulk] / precision * attenuation
            sigma = np.sqrt(np.float32(noise.dispersion) / precision) * attenuation
            if not steps:
                is_far = np.abs(change) > np.maximum(_NOISE_DEVIATIONS * sigma, _FAR)
                self.far_share = float(ndimage.minimum_filter1d(is_far, _NEIGHBOURS).mean())
            moves = np.abs(change) > np.maximum(_NOISE_DEVIATIONS * sigma, _LONG_STEP)
            if steps == _MOST_STEPS or not moves.any():
                break
            self.point[noise.bulk] += (
                moves * change.clip(-_LONGEST_STEP, _LONGEST_STEP) / attenuation
            )
        return gradient, information

    def _mean_information(self) -> Array:
        total = np.float32(0)
        for term, share in zip(self._bin_terms, view_shares(self.problem), strict=True):
            total = total + share * term.expand(self.point).curvature
        return np.asarray(total)

    @functools.cached_property
    def _bin_terms(self) -> list[DataTerm]:
        """Each bin alone, as if every ray had it."""
        scan = self.scan
        masks = np.eye(scan.model.bins, dtype=bool)[(..., *[None] * (scan.counts.ndim - 1))]
        air = None if scan.air is None else _air_of_every_view(scan)
        return [DataTerm.of(replace(scan, air=air, mask=mask), "poisson") for mask in masks]


def invert_each(triangles: Array, order: int) -> Array:
    """The inverses of a field (triangle, ...) of symmetric matrices; zero for an empty one.

    Gauss-Jordan elimination on all rays at once, in float64.
    """
    flat = np.nan_to_num(triangles.reshape(len(triangles), -1), posinf=0, neginf=0)
    inverses = np.empty_like(flat)
    for first in range(0, flat.shape[1], _RAYS_AT_ONCE):
        rays = slice(first, first + _RAYS_AT_ONCE)
        matrices = unpack_symmetric(flat[:, rays].astype(np.float64), order)
        diagonal = np.einsum("mmr->mr", matrices).copy()
        is_empty = diagonal.min(axis=0) < 1e-20
        matrices[..., is_empty] = np.eye(order)[..., None]
        diagonal[:, is_empty] = 1
        for k in range(order):
            pivot = np.maximum(matrices[k, k], _RIDGE * diagonal[k])
            column = matrices[:, k].copy()
            column[k] = 0
            matrices[:, k] = 0
            matrices[k, k] = 1
            matrices[k] /= pivot
            matrices -= column[:, None] * matrices[k]
        inverses[:, rays] = matrices[np.tril_indices(order)] * ~is_empty
    return inverses.reshape(triangles.shape)


def _air_of_every_view(scan: Scan) -> Array:
    """`Scan` keeps no air counts where a bin was not measured. Those of other views stand in."""
    air = np.broadcast_to(scan.air_counts, scan.counts.shape)
    views = np.maximum(scan.measured.sum(axis=1, keepdims=True), 1)
    return np.maximum(air.sum(axis=1, where=scan.measured, keepdims=True) / views, 1e-20)


def without_useless_cells(scan: Scan) -> Scan:
    """A cell with fewer working bins than there are materials counts as dead."""
    if scan.has_all_bins:
        return scan
    useful = (view_shares(Problem(scan)) > 0).sum(axis=0) >= len(scan.materials)
    return scan if useful.all() else replace(scan, mask=scan.measured & useful)
