import numpy as np
import pytest
from helpers import case
from hypothesis import given
from hypothesis import strategies as st
from plain import relative

import msctbench as mb
from msctbench.projection.geometry.cone import ConeBeam
from msctbench.simulation.phantom import phantom_from_shapes
from msctbench.simulation.solids import KINDS, Rays, Solid

CONE = ConeBeam(
    32, 6, [0, 77, 200], 9, 31, 300, 500, slices=24, rows=7, slice_mm=5, row_offset_mm=4
)
VOLUME_SHARE = {"ellipsoid": np.pi / 6, "cylinder": np.pi / 4, "box": 1}


@given(st.sampled_from(list(KINDS)), st.floats(0, 180), st.floats(30, 90), st.floats(-20, 20))
def test_chords_match_a_walk_along_each_ray(kind, angle, width, z):
    solid = Solid(kind, (-13, 11, z), (width, 60, 70), angle)
    sources, cells = CONE.rays_mm(0.3, -0.2)
    heading = (cells - sources) / np.linalg.norm(cells - sources, axis=0)
    walk = sources[..., None] + heading[..., None] * np.arange(200, 400, 0.1)
    expected = 0.1 * solid.contains(*walk).sum(axis=-1)
    assert expected.any()
    np.testing.assert_allclose(solid.chords_mm(Rays.of(CONE, 0.3, -0.2)), expected, atol=0.11)
    volume = width * 60 * 70 * VOLUME_SHARE[kind]
    assert 180 * solid.coverage(CONE).sum() == pytest.approx(volume, rel=0.01)


def test_a_fan_sees_what_the_cones_central_row_does():
    cone = ConeBeam(32, 6, [0, 77, 200], 19, 15, 300, 500, slices=24, rows=3)
    ball = {"centre_mm": [9, -5, 20], "size_mm": [90, 60, 70], "angle_deg": 30}
    phantom = phantom_from_shapes(
        [
            {"shape": "rectangle", "size_mm": [150, 120], "g_ml": {"water": 1}},
            {"shape": "ellipsoid", **ball, "g_ml": {"iodine": 1}},
            {"shape": "box", **ball, "centre_mm": [0, 0, 40], "g_ml": {"gadolinium": 1}},
        ]
    )
    flat = phantom.line_integrals(cone.central_plane)
    np.testing.assert_allclose(phantom.line_integrals(cone)[:, :, 1], flat, atol=1e-4)
    assert flat[1].any() and not flat[2].any()


@pytest.mark.parametrize("name", ["paper", "ellipsoids", "head"])
def test_a_cone_scan_agrees_with_the_solvers_model_of_its_truth(name):
    words = ["geometry=cone", f"phantom={name}", "noise=none"]
    realistic, matched = case(*words, size=24), case(*words, "simulation=matched", size=24)
    assert realistic.truth.ndim == 4 and realistic.regions[0].mask.ndim == 3
    assert (
        1e-4 < relative(realistic.scan.log_transmission(), matched.scan.log_transmission()) < 0.08
    )
    if name != "ellipsoids":
        flat = case(f"phantom={name}", size=24).truth
        np.testing.assert_allclose(realistic.truth[:, 1], flat, atol=1e-6)


def test_flaws_switching_and_electronic_noise_work_on_a_cone():
    words = [
        "spectrum=kv_switching",
        "noise=electronic",
        "simulation=scatter",
        "simulation.gain=0.01",
    ]
    scan = case("geometry=cone", *words, size=12).scan
    assert scan.measured[0, ::2].all() and not scan.measured[0, 1::2].any()
    assert np.std(scan.air[0, 0, 0]) == pytest.approx(0.01 * scan.air[0, 0, 0].mean(), rel=0.3)


def test_a_ct_volume_keeps_its_height_and_gets_round_inserts(tmp_path):
    z, y, x = 3 * (np.indices((30, 64, 64)) - [[[[14.5]]], [[[31.5]]], [[[31.5]]]])
    hu = np.where(np.hypot(x, y) < 70 + z / 4, 40, -1000)
    np.savez("cone.npz", hu=hu[::-1], pixel_mm=3, z_mm=z[::-1, 0, 0])
    found = case("geometry=cone", "phantom=anatomy", f"phantom.path='{tmp_path}/cone.npz'", size=24)
    geometry = found.scan.geometry
    assert geometry.slices * geometry.slice_mm == pytest.approx(90, abs=geometry.slice_mm)
    water = found.truth[-1].sum(axis=(1, 2))
    assert water[-2] > 1.3 * water[1]
    volume_mm3 = water.sum() * np.prod(geometry.voxel_mm)
    assert volume_mm3 == pytest.approx(1.04 * 27 * (hu > 0).sum(), rel=0.03)
    largest = found.regions[0]
    assert 0 < largest.mask.any(axis=(1, 2)).sum() * geometry.slice_mm <= largest.diameter_mm

    np.save("stack.npy", hu)
    words = ["phantom=anatomy", f"phantom.path='{tmp_path}/stack.npy'", "phantom.pixel_mm=3"]
    with pytest.raises(mb.InputError, match="slice_mm"):
        case("geometry=cone", *words, size=24)
