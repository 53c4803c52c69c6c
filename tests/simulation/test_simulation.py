import numpy as np
import plain
import pytest
from helpers import case
from hypothesis import given
from hypothesis import strategies as st
from plain import relative

import msctbench as mb
from msctbench.bench.config.compose import compose_job
from msctbench.projection.geometry import paper_geometry
from msctbench.simulation.phantom import phantom_from_shapes
from msctbench.simulation.shapes import Shape

SHAPES = ["paper", "cylinder", "shepp_logan", "thorax", "bars", "ellipses", "metal", "ellipsoids"]


def test_paper_problem_is_as_published():
    source = compose_job([]).source()
    expected = np.zeros((3, 256, 256))
    expected[0, 32:224, 32:224], expected[1, 64:96, 64:96], expected[2, 128:160, 160:192] = (
        1,
        0.01,
        0.01,
    )
    np.testing.assert_allclose(source.phantom.images(source.geometry), expected, atol=1e-12)
    assert source.geometry.sinogram_shape == (725, 362)
    assert source.geometry.cell_positions_mm()[-1] == pytest.approx(256 / np.sqrt(2))


@given(
    st.sampled_from(["ellipse", "rectangle"]),
    st.floats(0, 180),
    st.floats(10, 90),
    st.floats(-30, 30),
)
def test_chords_match_a_walk_along_each_ray(kind, angle, width, x):
    shape = Shape(kind, (x, 11), (width, 40), angle)
    geometry = mb.FanBeam(64, 3, [3, 77, 200], 24, 13.1, 300, 500)
    point, direction = plain.lines(geometry)
    walk = point[:, None] + np.arange(150, 450, 0.02)[None, :, None] * direction[:, None]
    expected = 0.02 * shape.contains(walk[..., 0], walk[..., 1]).sum(axis=1)
    np.testing.assert_allclose(shape.chords_mm(*geometry.lines()).ravel(), expected, atol=0.05)
    area = width * 40 * (np.pi / 4 if kind == "ellipse" else 1)
    assert 9 * shape.coverage(geometry).sum() == pytest.approx(area, rel=0.02)


@pytest.mark.parametrize("name", SHAPES)
def test_phantoms_line_integrals_agree_with_their_pixels(name):
    phantom, geometry = (
        compose_job([f"phantom={name}"]).source().phantom,
        paper_geometry(256).select_views(np.arange(3, 725, 40)),
    )
    assert (
        relative(mb.project(geometry, phantom.images(geometry)), phantom.line_integrals(geometry))
        < 0.02
    )
    assert (case(f"phantom={name}").truth.max(axis=(1, 2)) > 0).all()
    for mask in phantom.regions(geometry).values():
        assert np.ptp(phantom.images(geometry)[:, mask], axis=1).max() < 1e-9


def test_noise_is_seeded_poisson():
    mean, counts = case("noise=none").scan.counts, case().scan.counts
    assert np.mean((counts - mean) ** 2 / mean) == pytest.approx(1, abs=0.03)
    assert np.array_equal(
        counts, compose_job(["geometry.size=32", "solver=cp_full"]).source().case().scan.counts
    )
    assert not np.array_equal(counts, case("seed=1").scan.counts)
    assert case("noise=low_dose").scan.counts.mean() == pytest.approx(0.1 * mean.mean(), rel=0.01)


def test_electronic_noise_applies_to_integrating_detectors_only():
    noisy = case("spectrum=dual_energy", "noise=electronic", "noise.poisson=false").scan
    mean = case("spectrum=dual_energy", "noise=low_dose", "noise.poisson=false").scan
    np.testing.assert_allclose(
        (noisy.counts - mean.counts).std(axis=(1, 2)), noisy.electronic_noise, rtol=0.05
    )
    assert noisy.electronic_noise.all() and not case("noise=electronic").scan.electronic_noise.any()


def test_only_matched_data_come_from_the_solvers_model():
    def mismatch(*overrides):
        found = case("noise=none", *overrides)
        return relative(
            plain.Plain(found.scan).counts(found.truth.reshape(3, -1)), found.scan.counts
        )

    assert mismatch("simulation=matched") < 1e-6
    assert 1e-3 < mismatch() < 0.1
    assert 1e-5 < mismatch("simulation=matched", "spectrum=miscalibrated") < 0.02


def test_matter_outside_the_basis_is_scored_by_its_attenuation():
    found, source = (
        case("phantom=thorax"),
        compose_job(["phantom=thorax", "geometry.size=32"]).source(),
    )
    own = np.array([m.attenuation([45.0, 70.0]) for m in source.phantom.materials])
    expected = np.einsum("pe,prc->erc", own, source.phantom.images(source.geometry))
    assert (
        relative(
            np.einsum("em,mrc->erc", found.scan.model.attenuation[[44, 69]], found.truth), expected
        )
        < 0.02
    )


def test_phantom_from_a_file_is_the_same_object(tmp_path):
    np.save("maps.npy", case("noise=none", size=64).truth.transpose(1, 2, 0))
    loaded = case(
        "noise=none",
        "phantom=file",
        f"phantom.path='{tmp_path}/maps.npy'",
        "phantom.axes=[row,col,material]",
    )
    assert relative(loaded.truth, case("noise=none").truth) < 1e-6
    assert relative(loaded.scan.counts, case("noise=none").scan.counts) < 1e-4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"shape": "star"}, "Unknown shape"),
        ({"size_mm": [1, -1]}, "positive"),
        ({"colour": 1}, "colour"),
        ({"replaces": "x"}, "earlier shape"),
        ({"roi": True}, "name"),
    ],
)
def test_bad_shapes_are_named(change, words):
    with pytest.raises(mb.InputError, match=f"Shape 1.*{words}"):
        phantom_from_shapes(
            [{"shape": "ellipse", "size_mm": [9, 9], "g_ml": {"water": 1}, **change}]
        )
