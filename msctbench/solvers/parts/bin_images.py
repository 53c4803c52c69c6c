"""The first step of an image-domain method: bin images, their linear model, noise and edges."""

from typing import Any, ClassVar

import numpy as np
from scipy import ndimage, special
from skimage.feature import canny

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.models.spectral import check_separable
from msctbench.projection.fbp import WINDOWS
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.contract import Solver
from msctbench.solvers.core.noise import MAD_TO_SIGMA
from msctbench.solvers.core.problem import Problem

_LAG = 3  # pixels, beyond which the noise of a reconstruction is hardly correlated
_SMOOTHING = 1.5  # pixels
_SAMPLES = 40_000
_NOISE_SHARE = 0.99  # of the differences that noise alone makes; larger ones count as edges
_TRIMMINGS = 5


class FromBinImages(Solver):
    """A solver of images μ of each bin, which it makes from counts by filtered back-projection.

    Their model is T x. T is `matrix` (bin, material) in 1/mm; or else the scan's, or calibrated
    from the counts.
    """

    window: str = "ramp"
    matrix: Any = None

    needs_all_bins: ClassVar[bool] = True
    needs_beam: ClassVar[bool] = True
    takes_images: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("window", self.window, WINDOWS)

    def check(self, scan: Scan | ImageScan) -> None:
        if self.matrix is None:
            return
        matrix = checks.finite_array("matrix", self.matrix)
        shape = scan.mean_attenuation.shape
        if matrix.shape != shape:
            raise InputError(f"matrix must have shape {shape} (bin, material), not {matrix.shape}.")
        check_separable(matrix, scan.materials)

    def bin_images(self, problem: Problem) -> tuple[Array, Array]:
        """μ and T."""
        given = None if self.matrix is None else np.asarray(self.matrix, np.float64)
        if isinstance(problem.data, ImageScan):
            return problem.data.images, problem.data.matrix if given is None else given
        mu = problem.fbp(-problem.scan.log_transmission(), self.window)
        return mu, calibrated_matrix(problem) if given is None else given


def calibrated_matrix(problem: Problem) -> Array:
    """T (bin, material) in 1/mm, at the object's mean beam hardening as the counts show it.

    The bulk material makes up the whole path, so it gets the secant of -H. The others add a
    little to that path, so they get the tangent.
    """
    thickness, hardened = _behind_the_object(problem)
    matrix = hardened_matrix(problem)
    matrix[:, problem.noise.bulk] = -np.log(hardened.sum(axis=1)) / thickness
    return matrix


def hardened_matrix(problem: Problem) -> Array:
    """(bin, material): the tangent of -H at the object's mean thickness, in 1/mm."""
    hardened = _behind_the_object(problem)[1]
    return hardened @ problem.scan.model.attenuation / hardened.sum(axis=1, keepdims=True)


def _behind_the_object(problem: Problem) -> tuple[float, Array]:
    """Its mean thickness in the bulk material, and the share (bin, energy) of air that is left."""
    noise = problem.noise
    model = problem.scan.model
    thickness = noise.bulk_integrals[noise.bulk][noise.in_object].astype(np.float64)
    mean = max(np.square(thickness).sum() / max(thickness.sum(), 1e-9), 0)
    mean = np.clip(mean, *np.array([1e-6, 50]) / model.mean_attenuation[:, noise.bulk].max())
    shares = model.mean_spectra / model.mean_spectra.sum(axis=1, keepdims=True)
    return float(mean), shares * np.exp(-model.attenuation[:, noise.bulk] * mean)


def inside_object(images: Array) -> Array:
    """([slice,] row, col), from the images of all bins."""
    mean = ndimage.uniform_filter(images.mean(axis=0), 5)
    return np.asarray(mean > 0.25 * np.quantile(mean, 0.98))


def noise_covariance(maps: Array, inside: Array) -> Array | None:
    """(material, material) of the noise `inside`, from differences; None if there is none.

    Differences that lie far out in the covariance so far are edges, and are left out of the next.
    """
    pairs = inside[..., _LAG:] & inside[..., :-_LAG]
    differences = (maps[..., _LAG:] - maps[..., :-_LAG])[:, pairs].astype(np.float64) / np.sqrt(2)
    differences = differences[:, :: 1 + differences.shape[1] // _SAMPLES]
    if differences.shape[1] < 10 * len(maps):
        return None
    sigmas = MAD_TO_SIGMA * np.median(np.abs(differences), axis=1)
    if not sigmas.all():
        return None
    covariance = np.diag(sigmas**2)
    cutoff = special.chdtri(len(maps), 1 - _NOISE_SHARE)
    kept_variance = special.chdtr(len(maps) + 2, cutoff) / _NOISE_SHARE
    for _ in range(_TRIMMINGS):
        distances = (differences * np.linalg.solve(covariance, differences)).sum(axis=0)
        kept = differences[:, distances <= max(cutoff, np.median(distances))]
        covariance = kept @ kept.T / (kept.shape[1] * kept_variance)
        covariance += np.diag(1e-6 * sigmas**2)  # images made from fewer have no noise of their own
    return covariance


def noise_sigmas(images: Array) -> Array:
    """(bin,) the noise inside the object, from a median of differences, which ignores edges."""
    inside = inside_object(images)
    pairs = inside[..., _LAG:] & inside[..., :-_LAG]
    if not pairs.any():
        return np.ones(len(images))
    differences = np.abs(images[..., _LAG:] - images[..., :-_LAG])[:, pairs]
    sigmas = MAD_TO_SIGMA * np.median(differences, axis=1).astype(np.float64) / np.sqrt(2)
    return np.maximum(sigmas, 1e-6 * np.abs(images).max())


def find_edges(images: Array, sigmas: Array, threshold: float) -> Array:
    """(row, col): where Canny finds a step of `threshold` times the noise in any bin's image."""
    # Sobel's response to a unit step under the Gaussian.
    high = threshold * 8 / (_SMOOTHING * np.sqrt(2 * np.pi))

    def edges(image: Array) -> Array:
        if image.ndim == 2:
            return canny(image, _SMOOTHING, high / 2, high, mode="nearest")
        # Canny works in a plane. Two sets of planes see an edge of any direction in a volume.
        across = np.stack([edges(plane) for plane in image.swapaxes(0, 1)], axis=1)
        return across | np.stack([edges(plane) for plane in image])

    pairs = zip(images, sigmas.astype(np.float32), strict=True)
    return np.any([edges(image / sigma) for image, sigma in pairs], axis=0)
