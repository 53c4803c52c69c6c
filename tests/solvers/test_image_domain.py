"""The default for images, on a disc of water with a hole, an insert and a thin couch."""

import numpy as np
import pytest
from scipy import ndimage, optimize

import msctbench as mb
from msctbench.solvers.parts import bin_images
from msctbench.solvers.priors.names import PRIORS

MATRIX = np.array([[1.23, 0.0227], [0.194, 0.0171]])
ROW, COL = np.indices((64, 64))
INSERT = np.hypot(ROW - 26, COL - 42) < 6
TRUTH = np.zeros((2, 64, 64))
TRUTH[1] = (np.hypot(ROW - 27, COL - 32) < 24) & (np.hypot(ROW - 27, COL - 20) > 5)
TRUTH[1, 56:58, 8:56] = 1
TRUTH[0] = 0.01 * INSERT


def scan_of(correlation=0.0, blur=0.0):
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=TRUTH.shape), (0, blur, blur)
    )
    noise[1] = correlation * noise[0] + np.sqrt(1 - correlation**2) * noise[1]
    noise *= 0.01 * MATRIX[:, 1, None, None] / noise.std()
    return mb.ImageScan(np.tensordot(MATRIX, TRUTH, 1) + noise, MATRIX, ["iodine", "water"])


def errors(images):
    return np.linalg.norm(images - TRUTH, axis=(1, 2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("correlation", "blur", "share"), [(0, 0, 0.3), (-0.7, 0, 0.3), (0.7, 0.7, 0.7)]
)
def test_the_default_lowers_the_noise_and_invents_no_iodine_at_edges(correlation, blur, share):
    scan = scan_of(correlation, blur)
    result = mb.reconstruct(scan)
    assert result.status == "converged"
    assert (
        errors(result.images) < share * errors(mb.reconstruct(scan, "direct_inversion").images)
    ).all()
    edges = ndimage.morphological_gradient(TRUTH[1], 3) > 0
    assert np.abs(result.images[0, edges]).max() < 5e-4
    assert result.images[:, 56:58, 8:56].mean(axis=(1, 2)) == pytest.approx(
        (0, 1), rel=0.005, abs=1e-4
    )
    assert result.images[0, INSERT].mean() == pytest.approx(0.01, rel=0.015)


def test_the_second_pass_restores_the_contrast():
    once, twice = (mb.reconstruct(scan_of(), restore=flag).images for flag in (False, True))
    assert abs(twice[0, INSERT].mean() - 0.01) < 0.5 * (0.01 - once[0, INSERT].mean())


def test_the_direct_inversion_is_least_squares_and_may_be_bounded():
    scan = scan_of()
    found = mb.reconstruct(scan, "direct_inversion").images
    np.testing.assert_allclose(np.tensordot(MATRIX, found, 1), scan.images, atol=1e-7)
    assert np.array_equal(mb.reconstruct(scan, strength=0).images, found)
    sigmas = bin_images.noise_sigmas(scan.images)[:, None]
    rows = [optimize.nnls(MATRIX / sigmas, pixel)[0] for pixel in (scan.images[:, 26] / sigmas).T]
    bounded = mb.reconstruct(scan, "direct_inversion", nonnegative=True).images
    np.testing.assert_allclose(bounded[:, 26].T, rows, atol=1e-4)


@pytest.mark.parametrize("prior", [*PRIORS, lambda maps: ndimage.median_filter(maps, (1, 2, 1))])
def test_every_prior_of_counts_serves_images(prior):
    scan = scan_of()
    found = mb.reconstruct(scan, prior=prior, restore=False).images
    body = np.s_[0, 8:18, 26:38]
    assert found[body].std() < 0.9 * mb.reconstruct(scan, "direct_inversion").images[body].std()


def test_the_noise_is_found_among_edges():
    covariance = np.array([[1.0, -1.8], [-1.8, 4.0]]) * 1e-8
    noise = np.random.default_rng(0).multivariate_normal([0, 0], covariance, (64, 64)).T
    found = bin_images.noise_covariance(TRUTH + noise, np.ones((64, 64), bool))
    np.testing.assert_allclose(found, covariance, rtol=0.1)


def test_options_of_the_former_default_still_choose_it():
    named = mb.reconstruct(scan_of(), "niu2014", edge_weight=0.5).images
    assert np.array_equal(mb.reconstruct(scan_of(), edge_weight=0.5).images, named)
