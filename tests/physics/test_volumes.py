"""Scans and data terms of volumes. A ray's cost does not depend on how the rays are arranged."""

import re

import numpy as np
import pytest
from helpers import random_model

import msctbench as mb
from msctbench.bench.problems.geometry import build_geometry
from msctbench.memory import memory_limit
from msctbench.physics.models.data_term import DataTerm
from msctbench.scan import check_memory

VIEWS, ROWS, DETECTORS = 13, 5, 9
CONE = mb.ConeBeam(4, 1, np.arange(VIEWS) * 20, DETECTORS, 1, 20, 40, slices=3, rows=ROWS)
SHAPES = {"one": (1, 1, 1), "cell": (1, ROWS, DETECTORS), "ray": CONE.sinogram_shape}


@pytest.mark.parametrize("varies_by", [None, "view", "detector"])
@pytest.mark.parametrize(
    ("air_by", "mask_by"), [(None, None), ("one", "cell"), ("cell", None), ("ray", "ray")]
)
def test_poisson_term_is_the_plain_formula(varies_by, air_by, mask_by):
    rng = np.random.default_rng(0)
    count = {"view": VIEWS, "detector": DETECTORS}.get(varies_by)
    model = random_model(rng, 4, 2, **({"varies_by": varies_by, "count": count} if count else {}))
    placed = {None: (1, 1, 1), "view": (VIEWS, 1, 1), "detector": (1, 1, DETECTORS)}[varies_by]
    spectra = model.spectra.reshape(*placed, 4, -1)
    z = rng.uniform(0, 40, (2, *CONE.sinogram_shape)).astype(np.float32)
    q = np.exp(-np.einsum("em,m...->...e", model.attenuation, z))
    photons = np.moveaxis(spectra * q[..., None, :], -2, 0)  # (bin, view, row, detector, energy)
    np.testing.assert_allclose(model.expected_counts(z), photons.sum(-1), rtol=1e-5)
    slopes = -np.moveaxis(photons @ model.attenuation, -1, 1) / photons.sum(-1)[:, None]
    np.testing.assert_allclose(model.jacobian(z), slopes, rtol=1e-5)

    air = air_by and rng.uniform(1e4, 3e4, (4, *SHAPES[air_by]))
    mask = mask_by and rng.random((4, *SHAPES[mask_by])) > 0.2
    if air_by:
        photons = photons * (air / np.moveaxis(spectra.sum(-1), -1, 0))[..., None]
    mean = photons.sum(-1)
    counts = rng.poisson(1.2 * mean)
    term = DataTerm.of(mb.Scan(counts, CONE, model, air, mask), "poisson")
    used = mask if mask_by else np.ones((1, 1, 1, 1))
    cost = (used * (mean - counts - counts * np.log(mean / counts))).sum(0)
    gradient = np.einsum("b...,bm...->m...", used * (mean - counts), slopes)
    products = model.attenuation[:, [0, 1, 1]] * model.attenuation[:, [0, 0, 1]]
    curvature = np.moveaxis((used[..., None] * photons).sum(0) @ products, -1, 0)
    np.testing.assert_allclose(term.cost(z), cost, rtol=1e-3)
    np.testing.assert_allclose(term.gradient(z)[1], gradient, rtol=1e-4)
    np.testing.assert_allclose(term.surrogate(z), np.vstack([gradient, curvature]), rtol=1e-4)


def test_a_volume_scan_names_its_axes():
    model = random_model(np.random.default_rng(0), 3, 2)
    counts = np.ones((3, *CONE.sinogram_shape))
    assert mb.Scan(counts, CONE, model).select_views([4, 1]).counts.shape == (3, 2, ROWS, DETECTORS)
    with pytest.raises(mb.InputError, match="bin, view, row, detector"):
        mb.Scan(counts[:, :, 0], CONE, model)
    with pytest.raises(mb.InputError, match="air must have shape"):
        mb.Scan(counts, CONE, model, air=np.ones((3, 1, DETECTORS)))


@pytest.mark.parametrize(("kind", "size"), [("cone", 5000), ("fan", 500_000)])
def test_a_problem_too_large_is_refused_with_the_largest_size_that_fits(kind, size):
    def build(size):
        spec = {"type": kind, "size": size, "field_mm": 256, "arc_deg": 360}
        return build_geometry(spec | {"source_origin_mm": 600, "source_detector_mm": 900}, 5, 3)

    with pytest.raises(mb.InputError, match="GB") as refusal:
        build(size)
    fitting = int(re.search(r"Size (\d+) would fit", str(refusal.value))[1])
    assert build(min(fitting, 12_000)).size > 16
    with pytest.raises(mb.InputError, match="GB"):
        build(round(1.1 * fitting))


def test_the_large_cone_problem_is_accepted_by_a_16_gb_machine(monkeypatch):
    limit = memory_limit()._replace(bytes=16e9)
    monkeypatch.setattr("msctbench.checks.memory_limit", lambda: limit)
    check_memory(256, 360 * 384**2, 5, 3, 256)
    with pytest.raises(mb.InputError, match="512 slices"):
        check_memory(512, 720 * 768**2, 5, 3, 512)
