import discs
import numpy as np
import pytest

import msctbench as mb

BEAM = discs.beam(12, 30)
MODEL = discs.counter()
REGIONS = {"disc": discs.disc(BEAM, -20, 8, 30), "strip": np.indices((12, 12))[0] == 4}


@pytest.fixture(scope="module")
def plain():
    """The scan, its truth, and each ray's Fisher matrix by the textbook's formula."""
    truth = discs.truth_of(BEAM, MODEL)
    passing = np.exp(-MODEL.attenuation @ mb.project(BEAM, truth).reshape(2, -1))
    slopes = np.einsum("be,em,er->rbm", MODEL.spectra, MODEL.attenuation, passing)
    fisher = np.einsum("rbm,rbn,br->rmn", slopes, slopes, 1 / (MODEL.spectra @ passing))
    return discs.scan_of(BEAM, MODEL), truth, fisher


def test_a_rays_covariance_is_the_inverse_of_its_fisher_matrix(plain):
    scan, truth, fisher = plain
    assert np.allclose(
        mb.ray_covariance(scan, truth).reshape(-1, 2, 2), np.linalg.inv(fisher), rtol=1e-3
    )


def test_a_regions_bound_over_pixels_is_that_of_the_dense_matrix(plain):
    scan, truth, fisher = plain
    paths = mb.project(BEAM, np.eye(144).reshape(144, 12, 12)).reshape(144, -1).astype(float)
    whole = np.einsum("pr,rmn,qr->mpnq", paths, fisher, paths, optimize=True).reshape(288, 288)
    for name, found in mb.region_covariance(scan, truth, REGIONS, "pixels").items():
        weights = np.kron(np.eye(2), REGIONS[name].ravel() / REGIONS[name].sum())
        assert np.allclose(found, weights @ np.linalg.solve(whole, weights.T), rtol=0.02)


def test_a_regions_bound_over_rays_is_that_of_the_back_projections_weights(plain):
    scan, truth, fisher = plain
    responses = mb.fbp(BEAM, np.eye(len(fisher)).reshape(-1, *BEAM.sinogram_shape))
    for name, found in mb.region_covariance(scan, truth, REGIONS).items():
        weights = responses[:, REGIONS[name]].mean(axis=1)
        assert np.allclose(found, np.tensordot(weights**2, np.linalg.inv(fisher), 1), rtol=0.15)


def test_under_kv_switching_only_pixels_have_a_bound(plain):
    model = discs.model_of(1e5 * np.stack([discs.tube(80, 4), discs.tube(120, 4, 0.5)]))
    beam = discs.beam(12, 60)
    scan = discs.scan_of(beam, model, mask=(np.arange(60) % 2 == np.arange(2)[:, None])[..., None])
    assert np.isinf(mb.ray_covariance(scan, plain[1])).all()
    halved, whole = (
        mb.region_covariance(s, plain[1], REGIONS, "pixels")["disc"][0, 0]
        for s in (scan, discs.scan_of(beam, model))
    )
    assert 2 * whole < halved < 6 * whole
    with pytest.raises(mb.Declined, match='unknowns="pixels"'):
        mb.region_covariance(scan, plain[1], REGIONS, "rays")


@pytest.mark.parametrize("views", [3, 5, 7])
def test_too_few_views_give_no_finite_bound_in_silence(plain, views):
    scan = discs.scan_of(discs.beam(12, views), MODEL)
    with pytest.warns(UserWarning, match="may be infinite"):
        mb.region_covariance(scan, plain[1], {"disc": REGIONS["disc"]}, "pixels")
