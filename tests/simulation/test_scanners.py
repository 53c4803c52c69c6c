"""The clinical scanners, and what real ones add to them."""

import numpy as np
import pytest
import xraydb
from helpers import case
from plain import relative

import msctbench as mb
from msctbench.bench.config.compose import compose_job
from msctbench.physics.calibration.scatter_fit import fit_scatter

CLINICAL = ("spectrum=clinical_counting", "phantom=cylinder", "noise=none")


def source(*words):
    return compose_job(["geometry.size=32", *words]).source()


def test_clinical_photons_are_spekpys_for_the_stated_exposures():
    import spekpy

    tubes = [*source(*CLINICAL).scanner.sources, *source("spectrum=clinical_dual").scanner.sources]
    kermas = []
    for tube, mas in zip(tubes, (200, 250, 73), strict=True):
        beam = spekpy.Spek(kvp=tube.kvp, th=7, z=57, mas=mas, dk=2).filter("Al", 7)
        assert tube.photons == pytest.approx(beam.get_flu() / 100 * 2 / 1000, rel=0.02)
        kermas.append(beam.get_kerma())
    np.testing.assert_allclose(kermas[1:], kermas[0] / 2, rtol=0.02)


def test_the_dose_does_not_depend_on_the_sampling():
    def photons(*words):
        found = source(*CLINICAL, *words)
        width_mm = np.diff(found.geometry.lines()[1].ravel()).max()
        return (
            found.scanner.incident(found.scanner.energies_kev).sum()
            * found.geometry.views
            / width_mm
        )

    for words in ([], ["geometry.size=256"], ["geometry=sparse_view"]):
        assert photons(*words) == pytest.approx(2.38e9, rel=1e-3)
    assert photons("noise.dose=0.5") == pytest.approx(1.19e9, rel=1e-3)


def test_counts_behind_the_bowtie_follow_beers_law():
    found = source(*CLINICAL, "simulation.sub_rays=1", "simulation.sub_energies=1")
    scan, energies = found.case().scan, found.scanner.energies_kev
    t_mm = scan.geometry.lines()[1].ravel()
    aluminium_mm = 30 * (1 - np.sqrt(1 - (t_mm / 200) ** 2))
    filtered = np.exp(-np.outer(aluminium_mm, 0.27 * xraydb.mu_elam("Al", 1e3 * energies)))
    own = np.array([entry.attenuation(energies) for entry in found.phantom.materials])
    passing = filtered * np.exp(-found.phantom.line_integrals(scan.geometry)[:, 5].T @ own)
    np.testing.assert_allclose(scan.counts[:, 5], found.model.spectra @ passing.T, rtol=1e-4)
    np.testing.assert_allclose(scan.air_counts[:, 0], found.model.spectra @ filtered.T, rtol=1e-4)


def test_scatter_and_pileup_have_their_stated_sizes():
    clean = case("noise=none").scan.counts
    ratio = case("noise=none", "simulation=scatter").scan.counts / clean
    assert ratio.min() >= 1 and 1.01 < np.median(ratio[:, :, 22]) < 1.05
    in_air = case("noise=none", "simulation.pileup=0.25").scan.counts[:, 0, 0]
    assert in_air.sum() == pytest.approx(clean[:, 0, 0].sum() / 1.25, rel=1e-4)
    noisy = case("simulation.pileup=0.25", "phantom=cylinder").scan.counts[..., :4].sum(axis=0)
    assert noisy.var() / noisy.mean() == pytest.approx(1 / 1.25**2, rel=0.2)
    with pytest.raises(mb.InputError, match="no pile-up"):
        source("spectrum=dual_energy", "simulation=pileup")


def test_gain_moves_each_cells_thresholds_and_stays_from_scan_to_scan():
    uneven = case("noise=none", "simulation=gain").scan
    gain = float(1 + 0.01 * np.random.default_rng(0).standard_normal(45)[20])
    thresholds = [threshold / gain for threshold in source().scanner.thresholds_kev]
    cell = case("noise=none", f"spectrum.thresholds_kev={thresholds}").scan
    np.testing.assert_allclose(uneven.counts[..., 20], cell.counts[..., 20], rtol=2e-3)
    assert np.array_equal(case("simulation=gain", "seed=1").scan.air, uneven.air)
    assert uneven.model.varies_by is None
    integrating = case("noise=none", "simulation=gain", "spectrum=dual_energy").scan
    ratio = integrating.counts / case("noise=none", "spectrum=dual_energy").scan.counts
    np.testing.assert_allclose(ratio[..., 20], gain, rtol=1e-5)


@pytest.mark.parametrize(
    "flaw",
    [
        "spectrum=miscalibrated",
        "simulation.gain=0.01",
        "simulation.pileup=0.2",
        "simulation.scatter=0.05",
    ],
)
def test_a_calibration_mends_the_model(flaw):
    def misfit(calibrated):
        words = ["simulation=matched", "noise=none", flaw, f"simulation.calibrated={calibrated}"]
        found = case(*words, size=16)
        lengths = mb.project(found.scan.geometry, found.truth)
        return relative(
            found.scan.model.log_transmission(lengths), found.scan.primary.log_transmission()
        )

    assert misfit(True) < misfit(False) / 5


def test_cells_beside_a_narrow_cylinder_do_not_count_as_behind_it():
    """Their transmission is 1 only up to rounding."""
    scan = case("noise=none", size=64).scan
    signals = scan.model.spectra.sum(axis=-1)[:, None] * np.ones(scan.counts.shape[-1])
    with pytest.raises(mb.InputError, match="too few detector cells"):
        fit_scatter(scan.forward_model, scan.geometry, 24.0, signals)
