"""The shipped network on patients that it never saw, and what it declines."""

import functools
import math
import subprocess
import sys

import numpy as np
import pytest
from helpers import case, errors
from scipy import ndimage

import msctbench as mb
from msctbench.solvers.parts.consistency import significant_part
from msctbench.solvers.parts.learned import data_step, two_step_images
from msctbench.solvers.priors.network import SHIPPED, Network


def error(found, name, **options):
    return errors(mb.reconstruct(found.scan, name, **options).images, found.truth).mean()


@pytest.mark.parametrize(
    "overrides",
    [
        ("phantom=abdomen",),
        ("phantom=head", "spectrum=clinical_dual"),
        ("phantom=abdomen", "spectrum=paper", "noise=high_dose"),
        ("phantom=cylinder", "noise=low_dose"),
    ],
    ids=" ".join,
)
def test_it_improves_on_cp_tv(overrides):
    found = case(*overrides, size=68)  # no multiple of the network's 8
    result = mb.reconstruct(found.scan, "cp_net")
    assert result.status == "converged" and result.images.min() >= 0
    assert errors(result.images, found.truth).mean() < error(found, "cp_tv")


def test_the_two_step_network_beats_the_oracle_smoothing_of_its_input():
    """In each material, as iodine's error would hide the others' in a mean.

    The shipped weights reach 0.66, 0.36 and 0.34 of the oracle's errors; the bounds add a tenth.
    """
    found = case("phantom=abdomen", size=68)
    noisy = two_step_images(mb.Problem(found.scan))
    smoothed = (ndimage.gaussian_filter(noisy, (0, w, w)).clip(0) for w in (0.5, 0.7, 1, 2, 3, 5))
    oracle = np.min([errors(images, found.truth) for images in smoothed], axis=0)
    ours = errors(mb.reconstruct(found.scan, "two_step_net").images, found.truth)
    np.testing.assert_array_less(ours / oracle, (0.73, 0.40, 0.38))


def test_it_finds_iodine_that_the_hu_do_not_show():
    hidden = case("phantom=head", "noise=ultra_high_dose", "phantom.rule=territories", size=64)
    iodine = mb.reconstruct(hidden.scan, "cp_net").images[0]
    assert np.corrcoef(iodine.ravel(), hidden.truth[0].ravel())[0, 1] > 0.9


@functools.cache
def invented_iodine(phantom):
    """The worst mean over a square of 10 mm, in soft tissue and where the square holds mineral."""
    found = case(f"phantom={phantom}", "noise=ultra_high_dose", "phantom.iodine=false", size=64)
    side = math.ceil(10 / found.scan.pixel_mm)
    means = ndimage.uniform_filter(mb.reconstruct(found.scan, "cp_net").images[0], side)
    mineral = ndimage.maximum_filter(found.truth[1], side) > 0.02
    return {"soft": means[~mineral & (found.truth[2] > 0.5)].max(), "bone": means[mineral].max()}


IN_THE_SKULL = pytest.mark.xfail(strict=True, reason="a known limit: it reads 3 mg/ml there")


@pytest.mark.parametrize(
    ("phantom", "tissue"),
    [
        ("abdomen", "soft"),
        ("abdomen", "bone"),
        ("head", "soft"),
        pytest.param("head", "bone", marks=IN_THE_SKULL),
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


def test_the_data_step_points_at_the_truth_and_only_a_real_misfit_is_put_back():
    found = case("phantom=cylinder", "simulation=matched", "noise=high_dose", size=64)
    problem, truth = mb.Problem(found.scan), np.float32(found.truth)
    blob = np.zeros_like(truth)
    blob[0, 28:40, 20:32] = 0.004
    blob = ndimage.gaussian_filter(blob, (0, 2, 2))
    quiet, restored = (
        significant_part(data_step(problem, x), x, problem.noise.fisher)
        for x in (truth, truth + blob)
    )
    assert np.abs(quiet[0]).max() < 1e-4
    assert restored[0, 32:36, 24:28].mean() == pytest.approx(-0.004, rel=0.3)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (("spectrum.materials=[barium,water]",), "Use cp_tv.*msctbench train"),
        (("spectrum=kv_switching",), "every bin"),
        (("geometry=sparse_view",), "trained on full scans"),
        (("geometry=limited_angle",), "trained on full scans"),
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
