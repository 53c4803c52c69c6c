"""For each kind of scan, an estimate of true means that owes nothing to a prior, and its errors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from msctbench.checks import Array
from msctbench.errors import Declined
from msctbench.projection.geometry.radiograph import is_radiograph
from msctbench.reconstruction.intervals import image_noise, noise, physics, sampling
from msctbench.reconstruction.intervals.back_projection import BackProjection
from msctbench.reconstruction.intervals.rays import RayFit, without_useless_cells
from msctbench.reconstruction.intervals.regions import Means, OfSlices
from msctbench.reconstruction.long_objects import covering
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core import loop
from msctbench.solvers.core.outliers import without_hot_counts
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.core.registry import default_solver, make_solver

CONFIDENCE = 0.95
TERMS = ("noise", "pixels", "views", "partial_volume", "energy_grid", "basis", "calibration")
# Maps that miss the data on more of the rays than this are no point to expand around. Sound ones
# miss a few, at edges.
_MOST_FAR_RAYS = 0.01
_VIEW_STEP = 5  # odd, so that both voltages of kV switching stay
_LEAST_VIEWS = 30
_SMOOTH_PIXELS = 2.0
# A pixel is unseen below this share of the central rays' density. A displaced detector gives 1/2.
_LEAST_RAY_DENSITY = 0.35
_MOST_UNSEEN_PIXELS = 0.05
_NEIGHBOURHOOD_PIXELS = 5
_NOISE_DEVIATIONS = 4.0


@dataclass(frozen=True)
class Estimate:
    """`mean` is (material, ...), as are the `variances` of its independent errors, by their names
    in `TERMS`. That of the noise is itself estimated, with `degrees_of_freedom`.
    """

    mean: Array
    variances: dict[str, Array | float]
    degrees_of_freedom: float

    @property
    def half_width(self) -> Array:
        level = (1 + CONFIDENCE) / 2
        others = sum(variance for name, variance in self.variances.items() if name != "noise")
        student = special.stdtrit(self.degrees_of_freedom, level)
        return np.sqrt(student**2 * self.variances["noise"] + special.ndtri(level) ** 2 * others)


def estimate(scan: Scan | ImageScan, images: Array, means: Means) -> Estimate:
    """`images` are a solver's maps of the scan. Raises `Declined` if the data leave means open."""
    if isinstance(scan, ImageScan):
        return _of_images(scan, means)
    scan, asked = covering(scan)
    if asked:  # the object goes on beyond the grid, at first as it is in the end slices
        beyond = (asked.start, scan.image_shape[1] - asked.stop)
        images = np.pad(images, [(0, 0), beyond, (0, 0), (0, 0)], "edge")
        means = OfSlices(means, asked)
    assert isinstance(scan, Scan)
    plain = without_hot_counts(scan.primary)[0]
    assert isinstance(plain, Scan)
    back = BackProjection.of(Problem(without_useless_cells(plain)))
    if is_radiograph(scan.geometry):
        return _of_radiograph(back, means)
    return _of_tomography(back, images, means)


def _of_tomography(back: BackProjection, images: Array, means: Means) -> Estimate:
    """The solver's maps, plus the filtered back-projection of what each ray says that they miss."""
    images = _near_the_data(back, images)
    fit = RayFit(back, images)
    correction = back(fit.residual)
    drawn = noise.back_projected_noise(fit, means)
    errors = {
        "pixels": sampling.pixel_error(images, correction, drawn, back.spacing, means),
        "views": sampling.view_error(fit, images, means),
        "partial_volume": sampling.partial_volume_error(fit, means),
    }
    variances: dict[str, Array | float] = {
        "noise": drawn.variance,
        **{name: error.variance for name, error in errors.items()},
        "energy_grid": physics.energy_grid_variance(fit, means),
        "basis": physics.basis_variance(fit, images, means),
        "calibration": physics.calibration_variance(fit, means),
    }
    is_unseen = means(_unseen(fit.problem)[None]) > _MOST_UNSEEN_PIXELS
    variances["views"] = np.where(is_unseen, np.inf, variances["views"])
    mean = means(images + correction) - sum(error.expected for error in errors.values())
    return Estimate(mean, variances, drawn.degrees_of_freedom)


def _near_the_data(back: BackProjection, images: Array) -> Array:
    """The maps with their broad errors mended, so that the step that is left is short.

    A smooth correction has hardly any noise, and some of the views are enough for it. Maps that
    are too far from the data for it give way to the default solver's.
    """
    scan = back.problem.scan
    views = scan.counts.shape[1]
    step = _VIEW_STEP if back.views >= _VIEW_STEP * _LEAST_VIEWS else 1
    some = back.select_views(np.arange(0, views, step))
    # Views are this many pixels apart at the image's edge, where finer patterns give streaks.
    width = max(_SMOOTH_PIXELS, scan.geometry.side * step / max(back.views, 1) / 2)
    fit = RayFit(some, images, back.problem.noise)
    if fit.far_share > _MOST_FAR_RAYS:
        own = loop.run(make_solver(default_solver(scan), {}), scan).images
        if (refit := RayFit(some, own, back.problem.noise)).far_share < fit.far_share:
            fit, images = refit, own
    return images + ndimage.gaussian_filter(some(fit.residual), width, axes=(-2, -1))


def _unseen(problem: Problem) -> Array:
    """The pixels that few rays cross, as outside the field of view or the cone."""
    rays = problem.backproject(problem.scan.measured_rays[None].astype(np.float32))[0]
    rays = ndimage.uniform_filter(rays, 3)
    central = rays[tuple(slice(3 * n // 8, 5 * n // 8 + 1) for n in rays.shape)]
    return np.asarray(rays < _LEAST_RAY_DENSITY * np.median(central), np.float32)


def _of_radiograph(back: BackProjection, means: Means) -> Estimate:
    """Each ray is a pixel. One that was not measured is left out of the means."""
    scan = back.problem.scan
    if not scan.has_all_bins:
        raise Declined("An interval in a radiograph needs every bin on each ray.")
    to_image = scan.geometry.fbp
    known = np.asarray(to_image(scan.measured_rays[None].astype(np.float32)) > 0, np.float32)
    own = to_image(back.problem.ray_estimates) * known
    first = RayFit(back, own)
    per_ray = to_image(np.ones_like(first.variance[:1]))
    # A ray's own fit is biased where counts are few, so its neighbours' mean is expanded around.
    weights, *sums = ndimage.uniform_filter(
        np.concatenate([known, own]), _NEIGHBOURHOOD_PIXELS, axes=(1, 2)
    )
    around = np.stack(sums) / np.maximum(weights, 1e-6)
    bound = _NOISE_DEVIATIONS**2 * to_image(noise.ray_variance(first)) * per_ray
    images = np.where((np.square(around - own) < bound).all(axis=0), around, own)
    fit = RayFit(back, images)
    share = means(known)
    share = np.where(share > 1e-9, share, np.nan)
    pixels = share * means.pixels
    variance = means(to_image(noise.ray_variance(fit)) * per_ray * known) / (share * pixels)
    variances = {
        "noise": variance,
        "energy_grid": physics.energy_grid_variance(fit, means),
        "calibration": physics.calibration_variance(fit, means),
    }
    return Estimate(means((images + to_image(fit.residual)) * known) / share, variances, math.inf)


def _of_images(scan: ImageScan, means: Means) -> Estimate:
    """Least squares on each pixel, with the bins weighted by their noise. It covers noise alone."""
    if min(scan.image_shape[1:]) < 2:
        raise Declined("Noise cannot be told from one row of pixels.")
    images = scan.images.astype(np.float64)
    sigmas = np.array([image_noise.noise_level(image).mean() for image in images])
    weights = 1 / sigmas if sigmas.all() else np.ones(len(sigmas))
    unmixed = np.tensordot(np.linalg.pinv(scan.matrix * weights[:, None]) * weights, images, 1)
    variances: dict[str, Array | float] = {"noise": image_noise.mean_variance(unmixed, means)}
    return Estimate(means(unmixed), variances, image_noise.DEGREES_OF_FREEDOM)
