import numpy as np
import plain
import pytest
from helpers import case
from plain import relative

import msctbench as mb
from msctbench.bench.config.compose import compose_job


def test_the_scan_is_the_challenges():
    source = compose_job(["phantom=breast"]).source()
    geometry, energies = source.geometry, source.scanner.energies_kev
    assert geometry.sinogram_shape == (512, 1024) and geometry.pixel_mm == 180 / 512
    assert geometry.detector_mm * 1024 == pytest.approx(365.98)
    assert (geometry.source_origin_mm, geometry.source_detector_mm) == (500, 1000)
    signal = source.model.spectra
    np.testing.assert_allclose(signal @ energies / signal.sum(axis=1), [49.3, 35.7], atol=0.25)
    glandular = source.phantom.materials[1].attenuation(energies)
    fitted = source.model.attenuation @ case("phantom=breast").fractions.corners[:, 1]
    np.testing.assert_allclose(fitted[29:80], 1.02 * glandular[29:80], rtol=1.5e-3)


def test_data_are_exact_and_the_voltages_take_turns():
    found = case("phantom=breast")
    scan = found.scan
    expected = plain.Plain(scan).counts(found.truth.reshape(2, -1)).reshape(scan.counts.shape)
    assert relative(scan.counts, expected * scan.measured) < 1e-6
    assert scan.measured[0, ::2].all() and not scan.measured[0, 1::2].any()
    assert (scan.measured.sum(axis=0) == 1).all() and found.track == "breast"


@pytest.mark.parametrize("size", [32, 75])
def test_two_maps_give_three_fractions_that_add_up_to_one(size):
    found = case("phantom=breast", size=size)
    truth = found.fractions.truth
    total = truth.sum(axis=0)
    assert truth.min() >= 0 and (truth.max(axis=(1, 2)) > 0).all()
    np.testing.assert_allclose(total, total > 0.5, atol=1e-12)
    assert total.mean() == pytest.approx(np.pi * (80 / 180) ** 2, rel=0.02)
    np.testing.assert_allclose(found.fractions.of(found.truth), truth, atol=1e-10)
    assert mb.score(found, found.truth)["fraction_rmse"] < 1e-6
    assert mb.score(found, 0 * found.truth)["fraction_rmse"] == pytest.approx(
        np.sqrt(np.mean(truth**2))
    )
    assert not np.array_equal(found.truth, case("phantom=breast", "seed=1", size=size).truth)
