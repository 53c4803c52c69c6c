"""Spectra that vary by detector row, against one plain model for each row."""

import dataclasses

import numpy as np
import pytest
from orbits import cone
from plain import relative

import msctbench as mb
from msctbench.files.specs.scan_writer import write_scan
from msctbench.physics.models.data_term import DataTerm

GEOMETRY = cone(8, 5, rows=3, detectors=37)


@pytest.fixture(scope="module")
def scan():
    rng = np.random.default_rng(0)
    spectra = 1e4 * rng.random((3, 2, 4)) * [[4, 3, 1, 0], [0, 1, 2, 4]]
    attenuation = [[2.2, 0.027], [1.2, 0.023], [0.76, 0.021], [0.5, 0.019]]
    model = mb.SpectralModel(spectra, attenuation, ["iodine", "water"], [40, 50, 60, 70], "row")
    return mb.Scan(rng.uniform(5e3, 2e4, (2, 5, 3, 37)), GEOMETRY, model)


def results(scan, z):
    term = DataTerm.of(scan, "poisson")
    plain = scan.model.jacobian(z).reshape(-1, *z.shape[1:])
    return scan.model.expected_counts(z), plain, *term.expand(z), term.surrogate(z)


@pytest.mark.parametrize("own_air", [False, True])
def test_each_row_has_its_own_spectra(scan, own_air):
    rng = np.random.default_rng(1)
    z = rng.random((2, 5, 3, 37), np.float32) * np.float32([0.2, 20]).reshape(2, 1, 1, 1)
    air = rng.uniform(2e4, 3e4, (2, 1, 3, 37)) if own_air else None
    found = results(dataclasses.replace(scan, air=air), z)
    for row, spectra in enumerate(scan.model.spectra):
        own = np.s_[..., row : row + 1, :]
        model = dataclasses.replace(scan.model, spectra=spectra, varies_by=None)
        geometry = dataclasses.replace(GEOMETRY, rows=1)
        single = mb.Scan(scan.counts[own], geometry, model, air[own] if own_air else None)
        for whole, expected in zip(found, results(single, z[own].copy()), strict=True):
            assert relative(whole[own], expected) < 1e-5


def test_a_scan_file_keeps_them(scan, tmp_path):
    write_scan(tmp_path / "scan.yaml", scan, None, ".npy", overwrite=False)
    with pytest.warns(UserWarning, match="brightest rays"):  # the counts are random
        model = mb.load_scan(tmp_path / "scan.yaml").model
    assert model.varies_by == "row" and relative(model.spectra, scan.model.spectra) < 1e-6


def test_a_slice_has_no_rows(scan):
    with pytest.raises(mb.InputError, match="spectra for 3 rows"):
        scan.model.expected_counts(np.zeros((2, 3, 3)))
