"""The decomposition of single rays, where it is hardest."""

import numpy as np
import pytest

import msctbench as mb
from msctbench.physics.materials import attenuation_table
from msctbench.solvers import rays
from msctbench.solvers.parts.ray_decomposition import fit_rays


def model_of(spectra, energies, *materials):
    return mb.SpectralModel(spectra, attenuation_table(materials, energies), materials, energies)


@pytest.fixture(scope="module")
def plates():
    """Aluminium behind unfiltered tubes, whose softest photons make U a poor guide."""
    energies = np.arange(4.0, 141)
    spectra = 1e6 * np.maximum(np.array([[50], [130]]) - energies, 0)
    model = model_of(spectra, energies, "aluminium", "pmma")
    depths = 2.7 * np.array([1, 12, 25, 45])
    counts = spectra @ np.exp(-np.outer(model.attenuation[:, 0], depths))
    return mb.Scan(counts[:, None], mb.Radiograph(1, 4), model), depths / 10


def test_thick_plates_behind_a_soft_beam(plates):
    scan, g_cm2 = plates
    result = mb.decompose(scan)
    assert result.status == "converged" and result.warnings == ()
    np.testing.assert_allclose(result.images[:, 0], [g_cm2, 0 * g_cm2], rtol=0.01, atol=0.02)


def test_rays_that_do_not_settle_are_counted(plates, monkeypatch):
    monkeypatch.setattr(rays, "fit_rays", lambda problem: fit_rays(problem, most_steps=2))
    with pytest.warns(UserWarning, match="rays did not settle"):
        assert mb.decompose(plates[0]).status == "iteration_limit"


def test_many_channels_with_few_counts_are_unbiased():
    energies = np.arange(25.0, 105)
    model = model_of(3 * np.eye(80), energies, "tungsten")
    mean = 3 * np.exp(-model.attenuation * 2.0)[:, :, None]
    rng = np.random.default_rng(0)
    scan = mb.Scan(rng.poisson(mean, (80, 30, 30)), mb.Radiograph(30, 30), model)
    assert (scan.counts == 0).mean() > 0.3
    assert mb.decompose(scan).images.mean() == pytest.approx(0.2, rel=0.02)
    with pytest.raises(mb.InputError, match="by chance"):
        mb.Scan(scan.counts, scan.geometry, model, air=rng.poisson(3, (80, 30, 30)))
