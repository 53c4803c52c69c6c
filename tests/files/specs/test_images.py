"""Scan files of reconstructed images: their units, and where their maps lie."""

import re
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import xraydb
from helpers import ROOT
from scan_files import describe, write_dicom

import msctbench as mb

KEV = np.array([40.0, 70.0])
CM2_G = np.column_stack([xraydb.mu_elam("I", 1e3 * KEV), xraydb.material_mu("H2O", 1e3 * KEV, 1)])
MAPS = np.zeros((2, 20, 24))
MAPS[1, 2:18, 2:22] = 1
MAPS[0, 5:13, 5:13] = 0.01
PER_CM = np.tensordot(CM2_G, MAPS, 1)
HU = 1000 * (PER_CM / CM2_G[:, 1, None, None] - 1)
UNSMOOTHED = "strength=1e-6"


def images(given, unit="1/cm", scale=1, **more):
    header = "iodine (cm2/g),water (cm2/g)"
    np.savetxt("matrix.csv", scale * CM2_G, delimiter=",", header=header, comments="")
    keys = {"unit": unit, "matrix": "matrix.csv", "materials": ["iodine", "water"]}
    return describe(images=given, **keys | more)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("materials", [["iodine", "water"], ["iodine"]])
def test_hounsfield_units_become_attenuation(materials):
    np.save("hu.npy", np.where(MAPS[1] == 0, -3024, HU))
    scan = mb.load_scan(images("hu.npy", "HU", materials=materials))
    np.testing.assert_allclose(10 * scan.images, PER_CM, atol=1e-6)


def test_the_manuals_dicom_series_become_maps_that_overlay_them(cli):
    page = (ROOT / "docs" / "images.md").read_text("utf-8")
    Path("scan.yaml").write_text(re.search(r"images: \[dicom[^`]*", page)[0])
    tilted = (1, 0, 0, 0, 0.96, -0.28)
    for kev, plane in zip(KEV, HU, strict=True):
        for n, z in enumerate((8, 5, 2)):
            stored = np.where(MAPS[0] * n > 0, 0, plane).round() + 1024  # iodine at the top only
            name = f"dicom/{kev:g}keV/{n}.dcm"
            write_dicom(name, stored, (-7, 9, z), kev, tilted, RescaleIntercept=-1024)
    text = cli("reconstruct", "scan.yaml", UNSMOOTHED, "-o", "maps.nii.gz")
    assert text.count("warning") == 1 and "sheared by 16.3 degrees" in text and ".mha" in text
    maps = nibabel.load("maps.nii.gz")
    assert maps.get_fdata()[9, 9, 2] == pytest.approx((0.01, 1), rel=0.01)
    assert maps.get_fdata()[9, 9, 0] == pytest.approx((0, 1), abs=1e-3)
    x, y, z = sitk.ReadImage("dicom/40keV/0.dcm").TransformIndexToPhysicalPoint((9, 4, 0))
    assert maps.affine @ (9, 4, 2, 1) == pytest.approx((-x, -y, z, 1), abs=1e-4)


def test_nifti_maps_have_the_inputs_voxels_and_affine(cli):
    affine = np.array([[0, 0.5, 0, 1], [-0.6, 0, 0, 2], [0, 0, 3, 4], [0, 0, 0, 1]])
    volumes = np.stack([HU.T] * 3, axis=2).astype(np.float32)
    nibabel.Nifti1Image(volumes, affine).to_filename("both.nii")
    for b in range(2):
        nibabel.Nifti1Image(volumes[..., b], affine).to_filename(f"{b}.nii.gz")
    for given in ("both.nii", ["0.nii.gz", "1.nii.gz"]):
        cli("reconstruct", images(given, "HU"), UNSMOOTHED, "-o", "maps.nii", "--overwrite")
        maps = nibabel.load("maps.nii", mmap=False)
        np.testing.assert_allclose(maps.affine, affine, atol=1e-6)
        np.testing.assert_allclose(maps.get_fdata()[:, :, 1], MAPS.T, atol=2e-3)
    nibabel.Nifti1Image(volumes[..., 1], np.diag([-1, 1, 1, 1]) @ affine).to_filename("1.nii.gz")
    with pytest.warns(UserWarning, match="differ in spacing, origin or orientation"):
        mb.load_scan("scan.yaml")


def test_spacing_and_origin_reach_every_format(cli):
    image = sitk.GetImageFromArray(PER_CM)
    image.SetSpacing((0.25, 0.5, 1))
    image.SetOrigin((-1, -2, 3))
    sitk.WriteImage(image, "bins.mha")
    for suffix in ("mha", "tif", "npz"):
        text = cli("reconstruct", images("bins.mha"), "--iterations", 1, "-o", f"{suffix}.{suffix}")
        assert "assumed" not in text
    maps = sitk.ReadImage("mha.mha")
    assert (maps.GetSpacing(), maps.GetOrigin()) == (image.GetSpacing(), image.GetOrigin())
    assert sitk.ReadImage("tif.tif").GetSpacing()[:2] == pytest.approx((0.25, 0.5))
    assert np.load("npz.npz")["origin_mm"].tolist() == [-1, -2, 3]
    with pytest.warns(UserWarning, match="will not overlay"):
        assert mb.load_scan(images("bins.mha", pixel_mm=2)).pixel_mm == 2
    tifffile.imwrite("bins.tif", PER_CM)
    assert "1 mm is assumed" in cli("reconstruct", images("bins.tif"), "--iterations", 1)


def test_a_hyperstack_names_its_own_axes():
    stack = np.float32([PER_CM, 2 * PER_CM])
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    np.testing.assert_allclose(10 * mb.load_scan(images("a.tif"), 1).images, stack[1], rtol=1e-6)
    with pytest.warns(UserWarning, match="calls its axes"):
        mb.load_scan(images("a.tif", axes=["bin", "slice", "row", "col"]))


@pytest.mark.parametrize(
    ("values", "unit", "scale", "words"),
    [
        (PER_CM, "1/cm", 0.1, "known attenuation"),
        (PER_CM, "1/mm", 1, "times as much as water"),
        (PER_CM / 10, "1/cm", 1, "times as much as water"),
        (HU, "1/cm", 1, "times as much as water"),
        (PER_CM, "HU", 1, "unlike HU"),
    ],
)
def test_a_wrong_unit_draws_a_warning(recwarn, values, unit, scale, words):
    np.save("a.npy", values)
    mb.load_scan(images("a.npy", unit, scale))
    assert any(words in str(found.message) for found in recwarn)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"unit": None}, "needs a unit"),
        ({"unit": "cm2/g"}, "Choose from: HU"),
        ({"mono_kev": [40, 70]}, "or else"),
        ({"axes": ["row", "col", "bin"]}, "Check `axes`"),
        ({"dark": 3}, "Unknown key of a scan file with images"),
    ],
)
def test_bad_keys_are_named(more, words):
    np.save("a.npy", PER_CM)
    with pytest.raises(mb.InputError, match=words):
        mb.load_scan(images("a.npy", **more))
