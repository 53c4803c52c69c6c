"""The shipped networks on patients that they never saw, and what they decline."""

import functools
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, case, errors
from scipy import ndimage

import msctbench as mb
from msctbench.solvers.cp_net import CPNet
from msctbench.solvers.parts.consistency import consistent_maps
from msctbench.solvers.parts.learned import two_step_images
from msctbench.solvers.priors.network import SHIPPED, Network

RELEASED = ROOT / "tests" / "stored" / "v1-0.2"


def error(found, name, **options):
    return errors(mb.reconstruct(found.scan, name, **options).images, found.truth).mean()


@pytest.mark.parametrize(
    "overrides",
    [
        ("phantom=abdomen",),
        ("phantom=head", "spectrum=clinical_dual"),
        ("phantom=abdomen", "spectrum=paper", "noise=high_dose"),
        ("phantom=cylinder", "noise=low_dose"),
        ("phantom=abdomen", "spectrum=kv_switching", "noise=ultra_high_dose"),
        ("phantom=abdomen", "geometry.views=24"),
    ],
    ids=" ".join,
)
def test_it_improves_on_cp_tv(overrides):
    found = case(*overrides, size=68)  # no multiple of the network's 8
    result = mb.reconstruct(found.scan, "cp_net")
    assert result.status == "converged"
    assert result.images[[0, -1]].min() >= 0  # only the mineral may be less, as fat's is
    assert errors(result.images, found.truth).mean() < error(found, "cp_tv")


def test_the_two_step_network_beats_the_oracle_smoothing_of_its_input():
    """In each material, as iodine's error would hide the others' in a mean.

    The shipped weights reach 0.61, 0.56 and 0.37 of the oracle's errors; the bounds add a tenth.
    """
    found = case("phantom=abdomen", size=68)
    noisy = two_step_images(mb.Problem(found.scan))
    smoothed = (ndimage.gaussian_filter(noisy, (0, w, w)).clip(0) for w in (0.5, 0.7, 1, 2, 3, 5))
    oracle = np.min([errors(images, found.truth) for images in smoothed], axis=0)
    ours = errors(mb.reconstruct(found.scan, "two_step_net").images, found.truth)
    np.testing.assert_array_less(ours / oracle, (0.68, 0.62, 0.41))


# Thin, dense bone on so coarse a grid gives the counts of a mix with iodine, and at this dose the
# network believes them. It reads 1.1 mg/ml in a vertebra's arch, and 1.9 in the skull.
IN_DENSE_BONE = pytest.mark.xfail(strict=True, reason="a known limit: iodine in dense bone")


@pytest.mark.parametrize("tissue", ["soft", pytest.param("all", marks=IN_DENSE_BONE)])
def test_it_finds_iodine_that_the_hu_do_not_show(tissue):
    hidden = case("phantom=head", "noise=ultra_high_dose", "phantom.rule=territories", size=64)
    iodine = mb.reconstruct(hidden.scan, "cp_net").images[0]
    where = (hidden.truth[1] < 0.02) | (tissue == "all")
    assert np.corrcoef(iodine[where], hidden.truth[0][where])[0, 1] > 0.9


@functools.cache
def invented_iodine(phantom):
    """The worst mean over a square of 10 mm, in soft tissue and where it touches mineral."""
    found = case(f"phantom={phantom}", "noise=ultra_high_dose", "phantom.iodine=false", size=64)
    side = math.ceil(10 / found.scan.pixel_mm)
    means = ndimage.uniform_filter(mb.reconstruct(found.scan, "cp_net").images[0], side)
    mineral = ndimage.maximum_filter(found.truth[1], side + 2) > 0.02
    return {"soft": means[~mineral & (found.truth[2] > 0.5)].max(), "bone": means[mineral].max()}


@pytest.mark.parametrize(
    ("phantom", "tissue"),
    [
        ("abdomen", "soft"),
        pytest.param("abdomen", "bone", marks=IN_DENSE_BONE),
        ("head", "soft"),
        pytest.param("head", "bone", marks=IN_DENSE_BONE),
    ],
)
def test_no_region_of_a_patient_without_iodine_passes_for_a_lesion(phantom, tissue):
    """0.5 mg/ml is the tolerance for a lesion of 10 mm, and half of the faintest one."""
    assert invented_iodine(phantom)[tissue] < 0.0005


def test_the_order_of_the_materials_does_not_matter():
    scan = case("phantom=abdomen", "spectrum=clinical_dual", size=48).scan
    model = scan.model
    turned = mb.SpectralModel(
        model.spectra, model.attenuation[:, ::-1], model.materials[::-1], varies_by=model.varies_by
    )
    found = mb.reconstruct(mb.Scan(scan.counts, scan.geometry, turned), "cp_net").images
    assert errors(found[::-1], mb.reconstruct(scan, "cp_net").images).max() < 0.02


@pytest.mark.parametrize("spectrum", ["paper", "dual_energy", "kv_switching"])
def test_the_counts_take_out_an_invented_lesion_and_leave_the_truth_alone(spectrum):
    words = "phantom=cylinder", "simulation=matched", "noise=ultra_high_dose"
    found = case(*words, f"spectrum={spectrum}", size=64)
    problem, truth = mb.Problem(found.scan), np.float32(found.truth)
    slots = CPNet().slots(problem)
    blob = np.zeros_like(truth)
    blob[0, 28:40, 20:32] = 0.004
    blob = ndimage.gaussian_filter(blob, (0, 2, 2))
    kept, mended = (
        consistent_maps(problem, maps, slots, np.zeros(len(truth)))
        for maps in (truth, truth + blob)
    )
    assert np.abs(kept - truth)[0].max() < 1e-4
    assert abs((mended - truth)[0, 32:36, 24:28].mean()) < 0.3 * 0.004


def test_it_reads_another_simulators_rods_in_three_materials(shared):
    scan = mb.load_scan(shared / "scans/fan/three_materials.yaml")
    images = mb.reconstruct(scan, "cp_net").images
    x = (np.arange(96) - 47.5) * scan.pixel_mm
    for region in json.loads((shared / "scans/fan/truth.json").read_text()):
        centre_x, centre_y = region["centre_mm"]
        inside = np.hypot(x - centre_x, -x[:, None] - centre_y) <= region["radius_mm"]
        found = images[scan.materials.index(region["material"])][inside].mean()
        assert found == pytest.approx(region["g_ml"], abs=region["tolerance_g_ml"])


def test_it_improves_on_cp_tv_on_a_helix():
    found = case("phantom=ellipsoids", "geometry=helix", "noise=low_dose", size=24)
    results = (mb.reconstruct(found.scan, name).images for name in ("cp_net", "cp_tv"))
    ours, classical = (np.linalg.norm((x - found.truth)[0]) for x in results)
    assert ours < classical


@pytest.mark.parametrize(
    ("name", "classical"),
    [("learned_primal_dual", "cp_tv"), ("fbpconvnet", "projection_domain_tuned")],
)
def test_a_learned_baseline_improves_on_the_method_that_it_builds_on(name, classical):
    found = case("phantom=abdomen", size=68)
    assert error(found, name) < error(found, classical)


def test_a_network_of_format_1_gives_what_it_gave_and_keeps_its_limits():
    weights = str(RELEASED / "network.onnx")
    scan = mb.load_scan(RELEASED / "scan" / "scan.yaml")
    found = mb.reconstruct(scan, "two_step_net", weights=weights).images
    assert errors(found, np.load(RELEASED / "network.npy")).max() < 1e-3
    assert CPNet(weights=weights).declines(scan) is None
    assert "every bin" in CPNet(weights=weights).declines(case("spectrum=kv_switching").scan)
    assert "16 views or more" in CPNet(weights=weights).declines(case("geometry.views=8").scan)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (("spectrum.materials=[barium,water]",), "Use cp_tv.*msctbench train"),
        (("geometry.views=2",), "3 views or more"),
        (("geometry=limited_angle",), "with a gap of 6"),
    ],
)
def test_it_declines_what_it_was_not_trained_for(overrides, words):
    with pytest.raises(mb.Declined, match=words):
        mb.reconstruct(case(*overrides).scan, "cp_net")


def test_it_declines_images_that_are_not_in_grams():
    scan = case().scan
    model = scan.model
    fractions = mb.SpectralModel(model.spectra, model.attenuation * [4.9, 7.9, 1], scan.materials)
    with pytest.raises(mb.Declined, match="g/ml"):
        mb.reconstruct(mb.Scan(scan.counts, scan.geometry, fractions), "cp_net")


def test_a_missing_or_broken_network_is_named(tmp_path):
    (tmp_path / "broken.onnx").write_text("no network")
    for name, words in (("missing.onnx", "no network at"), ("broken.onnx", "is not a network")):
        with pytest.raises(mb.InputError, match=words):
            mb.reconstruct(case().scan, "cp_net", weights=name)


def test_the_weights_are_small_cover_five_bases_and_need_no_pytorch():
    assert sum(path.stat().st_size for path in SHIPPED.parent.iterdir()) <= 8e6
    assert len(Network().bases) == 5
    program = (
        "import sys; sys.modules['torch'] = sys.modules['onnx'] = None; import numpy as np;"
        "from msctbench.solvers.priors.network import Network, NoiseLevel;"
        "Network().prox(np.ones((3, 8, 8), 'f'), NoiseLevel(np.ones(3), np.eye(3), 1))"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
