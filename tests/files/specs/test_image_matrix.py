"""A matrix that is measured or computed, and the warnings of one that is wrong.

The images are scikit-image's filtered back-projections of a polychromatic scan of discs, whose
chords are known in closed form.
"""

import functools
import re
import warnings

import numpy as np
import pytest
import xraydb
import yaml
from helpers import ROOT
from scan_files import describe
from skimage.transform import iradon

import msctbench as mb
from msctbench.bench.scoring.metrics import score
from msctbench.files.specs.scan_file import ScanFile
from msctbench.physics.tube import Tube
from msctbench.simulation.case import Case, Region

NAMES = ["water", "iodine", "gadolinium"]
KEV = np.arange(20.0, 111)
PER_MM = 0.1 * np.column_stack([xraydb.material_mu(f, 1e3 * KEV, 1) for f in ("H2O", "I", "Gd")])
TUBE = (111 - KEV) * np.exp(-((30 / KEV) ** 3))
SPECTRA = np.array([TUBE * np.exp(-(((KEV - middle) / 11) ** 2)) for middle in (27, 42, 58, 85)])
PIXEL_MM = 1.0
VIALS = {
    "solvent": ((32, 32), [1000, 0, 0]),
    "strong_i": ((19, 32), [1000, 20, 0]),
    "strong_gd": ((45, 32), [1000, 0, 20]),
    "weak_i": ((32, 19), [1000, 5, 0]),
    "weak_gd": ((32, 45), [1000, 0, 5]),
}
pytestmark = pytest.mark.filterwarnings("error")


@functools.cache
def log_sinograms():
    angles = np.radians(np.arange(0, 180, 2))

    def chords(row, col, radius):
        offsets = np.arange(64)[:, None] - 32 - (col - 32) * np.cos(angles)
        offsets = offsets + (row - 32) * np.sin(angles)
        return 2 * PIXEL_MM * np.sqrt(np.maximum(radius**2 - offsets**2, 0))

    lengths = np.multiply.outer([1.0, 0, 0], chords(32, 32, 26))
    for centre, mg_ml in VIALS.values():
        lengths[1:] += np.multiply.outer(np.divide(mg_ml[1:], 1000), chords(*centre, 6))
    passing = np.tensordot(SPECTRA, np.exp(-np.tensordot(PER_MM, lengths, 1)), 1)
    return -np.log(passing / SPECTRA.sum(axis=1)[:, None, None])


@functools.cache
def bin_images(in_hu=False, noise=0.003):
    logs = log_sinograms()
    logs = logs + noise * np.random.default_rng(0).normal(size=logs.shape)
    if in_hu:  # as a clinical scanner does, each ray becomes its thickness of water
        mm = np.linspace(-1, 200, 400)
        curves = -np.log(SPECTRA @ np.exp(-np.outer(PER_MM[:, 0], mm)) / SPECTRA.sum(1)[:, None])
        logs = [np.interp(own, curve, mm) for own, curve in zip(logs, curves, strict=True)]
    images = np.array([iradon(own, np.arange(0, 180, 2), filter_name="hann") for own in logs])
    return 1000 * (images / PIXEL_MM - 1) if in_hu else images / PIXEL_MM


def vials(names, **changes):
    return [
        {"name": name, "centre_px": list(centre), "radius_px": 3}
        | {"mg_ml": changes.get(name, dict(zip(NAMES, mg_ml, strict=True)))}
        for name, (centre, mg_ml) in VIALS.items()
        if name in names
    ]


def scan_file(in_hu=False, noise=0.003, **keys):
    np.save("images.npy", bin_images(in_hu, noise))
    np.savetxt("spectra.csv", np.column_stack([KEV, SPECTRA.T]), delimiter=",")
    common = {"images": "images.npy", "unit": "HU" if in_hu else "1/mm", "pixel_mm": PIXEL_MM}
    return describe(**common | {"materials": NAMES} | keys)


def readings(path):
    """(vial, material) in mg/ml."""
    maps = 1000 * mb.reconstruct(mb.load_scan(path)).images
    return np.array(
        [maps[:, r - 2 : r + 3, c - 2 : c + 3].mean(axis=(1, 2)) for (r, c), _ in VIALS.values()]
    )


def check_readings(path, agents_mg_ml, water_mg_ml):
    errors = np.abs(readings(path) - [mg_ml for _, mg_ml in VIALS.values()])
    assert errors[:, 1:].max() < agents_mg_ml and errors[:, 0].max() < water_mg_ml


@pytest.mark.parametrize("in_hu", [False, True])
def test_a_matrix_from_the_strong_vials_reads_the_weak_ones(in_hu):
    strong = ("solvent", "strong_i", "strong_gd")
    check_readings(scan_file(in_hu, matrix="vials", vials=vials(strong)), 0.5, 20)


def test_vials_may_state_their_agent_alone():
    full = mb.load_scan(scan_file(matrix="vials", vials=vials(VIALS))).matrix
    brief = vials(VIALS, solvent={"iodine": 0}, strong_i={"iodine": 20}, weak_i={"iodine": 5})
    assert np.array_equal(mb.load_scan(scan_file(vials=brief)).matrix, full)


def test_the_manuals_vials_give_a_matrix():
    page = (ROOT / "docs" / "images.md").read_text("utf-8")
    keys = yaml.safe_load(re.search(r"images: images.npy[^`]*", page)[0])
    check_readings(scan_file(**keys), 0.5, 20)


def test_a_stack_names_the_slice_of_its_vials():
    expected = mb.load_scan(scan_file(vials=vials(VIALS))).matrix
    keys = {"vials": vials(VIALS), "axes": ["slice", "bin", "row", "col"], "images": "stack.npy"}
    np.save("stack.npy", [bin_images(), bin_images()[..., ::-1, :], 0 * bin_images()])
    assert np.array_equal(mb.load_scan(scan_file(**keys, vial_slice=0), 1).matrix, expected)
    with pytest.raises(mb.InputError, match="from 0 to 2, not 3"):
        mb.load_scan(scan_file(**keys, vial_slice=3))


def test_vials_that_cannot_give_a_matrix_are_named():
    with pytest.raises(mb.InputError, match="None holds gadolinium"):
        mb.load_scan(scan_file(matrix="vials", vials=vials(("solvent", "strong_i", "weak_i"))))
    with pytest.raises(mb.InputError, match="These 2 are not enough"):
        mb.load_scan(scan_file(matrix="vials", vials=vials(("strong_gd", "strong_i"))))
    misplaced = vials(("solvent", "strong_i", "strong_gd"))
    misplaced[1]["centre_px"] = [18, 18]
    with pytest.warns(UserWarning, match="give iodine an attenuation of"):
        mb.load_scan(scan_file(matrix="vials", vials=misplaced))


@pytest.mark.parametrize("in_hu", [False, True])
def test_a_matrix_from_the_spectra_allows_for_hardening(in_hu):
    check_readings(scan_file(in_hu, spectra="spectra.csv", vials=vials(VIALS)), 1.2, 50)
    with pytest.raises(mb.InputError, match="Add pixel_mm"):
        mb.load_scan(scan_file(in_hu, spectra="spectra.csv", pixel_mm=None))


def test_a_matrix_from_a_tube_and_a_detector_is_that_of_their_spectra():
    kev = np.arange(1.0, 151)
    photons = Tube(kvp=50).spectrum(kev)
    scanner = {
        "tube": {"kvp": 50},
        "detector": {"type": "photon_counting", "fwhm_kev": 0.01, "tail": 0},
    }
    edges = np.array([19.5, 26.5, 33.5, 40.5, 151])
    found = mb.load_scan(scan_file(**scanner, thresholds=edges[:-1].tolist())).matrix
    sharp = photons * ((kev > edges[:-1, None]) & (kev < edges[1:, None]))
    np.savetxt("sharp.csv", np.column_stack([kev, sharp.T]), delimiter=",")
    np.testing.assert_allclose(
        found, mb.load_scan(scan_file(spectra="sharp.csv")).matrix, rtol=0.03
    )


def warnings_of(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        mb.reconstruct(mb.load_scan(path), iterations=1)
    return " ".join(str(warning.message) for warning in caught)


def test_a_wrong_matrix_is_told_with_or_without_vials():
    sharp = PER_MM[np.searchsorted(KEV, [27, 42, 58, 85])]
    np.savetxt("m.csv", 10 * sharp, delimiter=",", header=",".join(NAMES), comments="")
    matrix = {"file": "m.csv", "unit": "cm2/g"}
    assert "matrix does not explain the images" in warnings_of(scan_file(matrix=matrix))
    text = warnings_of(scan_file(matrix=matrix, vials=vials(VIALS)))
    assert "no mixture of its materials comes within" in text and "far from their stated" in text


def test_a_mislabelled_vial_is_named_and_noise_is_no_fault():
    wrong = vials(VIALS, strong_i={"iodine": 10})
    text = warnings_of(scan_file(spectra="spectra.csv", vials=wrong))
    assert "strong_i reads" in text and "of iodine for 10." in text and "explain" not in text
    assert not warnings_of(scan_file(noise=0.3, spectra="spectra.csv", vials=vials(VIALS)))


def test_two_images_in_the_wrong_order_are_told():
    np.save("two.npy", bin_images(in_hu=True)[[1, 3], :38])  # without the strong gadolinium
    keys = {"images": "two.npy", "unit": "HU", "materials": NAMES[:2]}
    assert not warnings_of(describe(**keys, mono_kev=[45, 80]))
    assert "less than none" in warnings_of(describe(**keys, mono_kev=[80, 45]))


def test_a_stated_zero_and_a_negative_value_are_scored():
    stated = vials(VIALS, solvent={"iodine": 0}, strong_i={"iodine": 20}, weak_i={"iodine": -4})
    file = ScanFile(scan_file(spectra="spectra.csv", vials=[stated[n] for n in (0, 1, 3)]))
    with pytest.warns(UserWarning, match="weak_i reads"):
        case = Case(file.scan(), None, [Region(v.name, v.mask, v.g_ml) for v in file.vials])
    maps = np.zeros(case.scan.image_shape)
    for vial, g_ml in zip(file.vials, (0.006, 0.020, -0.003), strict=True):
        maps[1, vial.mask] = g_ml
    assert score(maps, case)["region_error"] == pytest.approx((6 / 20 + 0 + 1 / 4) / 3)
