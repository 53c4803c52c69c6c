"""The cone beam against plain geometry: intersection lengths, exact chords and the fan beam."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from orbits import box_chords, centres, cone, ellipsoid, rays
from plain import relative

import msctbench as mb
from msctbench.compiled import threads
from msctbench.projection.geometry import even_angles_deg
from msctbench.projection.projector import Projector


@st.composite
def cones(draw):
    """Round numbers, so that rays run along borders and through corners."""

    def pick(*values):
        return draw(st.sampled_from(values))

    return mb.ConeBeam(
        size=draw(st.integers(1, 7)),
        slices=draw(st.integers(1, 7)),
        pixel_mm=1.0,
        slice_mm=pick(None, 0.25, 1.7),
        angles_deg=even_angles_deg(pick(1, 3, 8), pick(360, -97.3), pick(0, 11.1)),
        detectors=draw(st.integers(1, 7)),
        rows=draw(st.integers(1, 9)),
        detector_mm=pick(0.5, 2.0),
        row_mm=pick(None, 0.31, 4.0),
        source_origin_mm=8,
        source_detector_mm=pick(8, 16),
        offset_mm=pick(0, 0.377),
        row_offset_mm=pick(0, 1.0, -2.9),
        curved=draw(st.booleans()),
    )


def check_against_matrix(geometry, channels):
    matrix = box_chords(geometry, centres(geometry), geometry.voxel_mm[::-1])
    rng = np.random.default_rng(0)
    x = rng.random((channels, *geometry.image_shape))
    y = rng.random((channels, *geometry.sinogram_shape))
    for found, expected in (
        (mb.project(geometry, x), x.reshape(channels, -1) @ matrix.T),
        (mb.backproject(geometry, y), y.reshape(channels, -1) @ matrix),
    ):
        np.testing.assert_allclose(found.reshape(channels, -1), expected, rtol=3e-5, atol=3e-5)


@given(cones(), st.sampled_from([1, 3, 9, 21]))
def test_projector_is_the_matrix_of_intersection_lengths(geometry, channels):
    check_against_matrix(geometry, channels)


def test_rays_cross_from_tile_to_tile():
    angles = [0, 45, 90, 200.3]
    more = {"slices": 4, "detectors": 7, "rows": 5, "detector_mm": 8.0, "row_mm": 2.0}
    check_against_matrix(cone(36, angles_deg=angles, source_detector_mm=216, **more), 2)


@pytest.mark.parametrize("curved", [False, True])
def test_exact_chords_of_a_box_on_the_grid(curved):
    geometry = cone(70, 9, slice_mm=0.5, offset_mm=3.1, row_offset_mm=-4.2, curved=curved)
    middle, widths = np.array([5, -9, 3]), np.array([40, 30, 21])
    box = (np.abs(centres(geometry).T - middle) < widths / 2).all(axis=-1).T
    assert relative(mb.project(geometry, box[None]), box_chords(geometry, middle, widths)) < 1e-5
    projector = Projector(geometry)
    mb.check_adjoint(projector.forward, projector.adjoint, (3, *geometry.image_shape))
    sources, cells = geometry.rays_mm()
    np.testing.assert_allclose((cells - sources).reshape(3, -1), rays(geometry)[1], atol=1e-9)


@pytest.mark.parametrize("curved", [False, True])
def test_central_plane_is_the_fan_beam(curved):
    geometry = cone(40, 24, slices=5, rows=7, offset_mm=1.3, curved=curved)
    rng, fan = np.random.default_rng(0), geometry.central_plane
    x, y = rng.random((2, *geometry.image_shape)), rng.random((2, *geometry.sinogram_shape))
    assert relative(mb.project(geometry, x)[:, :, 3], mb.project(fan, x[:, 2])) < 1e-5
    assert relative(mb.fbp(geometry, y)[:, 2], mb.fbp(fan, y[:, :, 3])) < 1e-4


def test_voxels_that_no_ray_meets_get_exactly_nothing():
    geometry = cone(6, 2, slices=40, slice_mm=0.3, rows=9, detectors=5, row_mm=1.1)
    seen = box_chords(geometry, centres(geometry), geometry.voxel_mm[::-1]).any(axis=0)
    y = 10 ** np.random.default_rng(0).uniform(0, 5, (1, *geometry.sinogram_shape))
    assert 0 < seen.mean() < 0.7
    assert not mb.backproject(geometry, y).ravel()[~seen].any()


def test_result_does_not_depend_on_the_threads(monkeypatch):
    geometry = cone(40, 30)
    x = np.random.default_rng(0).random((3, *geometry.image_shape))
    results = []
    monkeypatch.setattr(threads, "_LEAST_WORK", 100)
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        y = mb.project(geometry, x)
        results.append((y, mb.backproject(geometry, y), mb.fbp(geometry, y)))
    assert all(map(np.array_equal, *results))


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"curved": True, "source_origin_mm": 60, "source_detector_mm": 100},
        {"arc_deg": 216},
        {"arc_deg": -216, "curved": True},
        {"offset_mm": 28.0},
        {"offset_mm": -2.1, "row_offset_mm": 6.0, "slice_mm": 0.7, "row_mm": 1.3},
    ],
    ids=["full", "curved", "short", "short and curved", "displaced", "offsets"],
)
def test_fdk_recovers_an_ellipsoid_from_its_exact_chords(more):
    geometry = cone(32, 72, **more)
    chords, distance = ellipsoid(geometry, (3, -2, 2), (11, 9, 7))
    volume = mb.fbp(geometry, chords[None])[0]
    np.testing.assert_allclose(volume[distance < 0.75], 1, atol=0.05)
    assert volume[distance < 0.75].mean() == pytest.approx(1, abs=0.02)
    around = (distance > 1.25) & (np.hypot(*centres(geometry)[:2]) < 16)
    assert np.abs(volume[around]).mean() < 0.02
    middle = (centres(geometry) * (volume > 0.5)).sum(axis=(1, 2, 3)) / (volume > 0.5).sum()
    np.testing.assert_allclose(middle, (3, -2, 2), atol=0.1)


@pytest.mark.parametrize("curved", [False, True])
def test_fdk_is_exact_for_a_long_cylinder_in_a_wide_cone(curved):
    geometry = cone(32, 72, source_origin_mm=40, source_detector_mm=60, curved=curved)
    chords, distance = ellipsoid(geometry, (2, 1, 0), (12, 12, 1e6))
    inside = (distance < 0.7) & (np.abs(centres(geometry)[2]) < 13)
    np.testing.assert_allclose(mb.fbp(geometry, chords[None])[0][inside], 1, atol=0.015)


def test_pixel_weight_is_a_diagonal_entry():
    geometry = cone(16, 90, slice_mm=1.5, detector_mm=0.7, row_mm=0.4, detectors=30, rows=40)
    voxel = np.zeros((1, *geometry.image_shape))
    voxel[0, 8, 10, 5] = 1
    expected = (mb.project(geometry, voxel) ** 2).sum()
    assert geometry.pixel_weight_mm2 == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"slices": 0}, "slices"),
        ({"rows": 2.5}, "rows"),
        ({"slice_mm": 0}, "slice_mm"),
        ({"row_mm": -1}, "row_mm"),
        ({"row_offset_mm": np.nan}, "row_offset_mm"),
        ({"curved": "yes"}, "true or false"),
        ({"curved": True, "detector_mm": 50}, "behind the source"),
        ({"source_origin_mm": 5}, "passes through the image"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(mb.InputError, match=words):
        dataclasses.replace(cone(8), **change)


@pytest.mark.parametrize("function", [mb.project, mb.backproject, mb.fbp])
@pytest.mark.parametrize("shape", [(1, 8, 8), (1, 8, 8, 9)])
def test_wrong_shapes_are_named(function, shape):
    with pytest.raises(mb.InputError, match="shape"):
        function(cone(8), np.zeros(shape))
