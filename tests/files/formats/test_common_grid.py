"""Series on different grids, against a smooth object that is known at every point."""

import nibabel
import numpy as np
import pytest
from scan_files import describe, write_dicom

import msctbench as mb
from msctbench.files.specs.scan_file import ScanFile

AXIAL = (1, 0, 0, 0, 1, 0)
HEIGHTS = (0, 5, 10, 15, 20)


def hu_at(x, y, z):
    return 800 * np.exp(-((x - 11) ** 2 + (y - 8) ** 2) / 50) + 10 * z


def write_series(name, heights, start=(0, 0), pixel_mm=1, shape=(18, 22), axes=AXIAL, **tags):
    rows, cols = pixel_mm * np.indices(shape)
    x = start[0] + cols * axes[0] + rows * axes[3]
    y = start[1] + cols * axes[1] + rows * axes[4]
    tags = {"PixelSpacing": [pixel_mm] * 2, "FrameOfReferenceUID": "1.2.9", **tags}
    for z in heights:
        write_dicom(f"{name}/{z}.dcm", hu_at(x, y, z).round(), (*start, z), 1, axes, **tags)


def matched(words, images=("low", "high"), **keys):
    """The scan file, and its (slice, bin, row, col) in HU."""
    keys |= {"images": list(images), "mono_kev": [40, 70], "materials": ["iodine", "water"]}
    with pytest.warns(UserWarning) as caught:
        file = ScanFile(describe(**keys))
    assert words in " ".join(str(warning.message) for warning in caught)
    scans = [file.scan(index) for index in range(file.slices)]
    return file, 1000 * (np.array([s.images / s.matrix[:, 1, None, None] for s in scans]) - 1)


@pytest.mark.parametrize(
    ("heights", "kept", "words"),
    [
        ((5, 10, 15, 20), (5, 10, 15, 20), "Left out of low: the planes at 0 mm."),
        ((5, 10, 15, 20, 25), (5, 10, 15, 20), "Left out of high: the planes at 25 mm."),
        ((3, 8, 13, 18), (5, 10, 15), "high is interpolated between its planes"),
        ((0, 5, 15, 20), HEIGHTS, "high is interpolated between its planes"),
        (range(-2, 23), HEIGHTS, "high is interpolated between its planes"),
    ],
)
def test_planes_are_paired_by_position(heights, kept, words):
    write_series("low", HEIGHTS)
    write_series("high", heights)
    file, hu = matched(words)
    y, x = np.indices((18, 22))
    expected = np.array([hu_at(x, y, z) for z in kept])
    np.testing.assert_allclose(hu, np.stack([expected] * 2, axis=1), atol=0.6)
    assert file.placement.affine()[2].tolist() == [0, 0, 5, kept[0]]


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"start": (-2.4, -1.7), "shape": (24, 28)}, "high is resampled within its planes"),
        ({"start": (21, 0), "shape": (22, 18), "axes": (0, 1, 0, -1, 0, 0)}, "matched by position"),
        ({"start": (0, 17), "axes": (1, 0, 0, 0, -1, 0)}, "matched by position"),
    ],
)
def test_pixels_are_resampled_within_the_plane(grid, words):
    write_series("low", HEIGHTS[:2])
    write_series("high", HEIGHTS[:2], **grid)
    _, hu = matched(words)
    np.testing.assert_allclose(hu[:, 1], hu[:, 0], atol=1.5)


@pytest.mark.parametrize("order", [("fine", "coarse"), ("coarse", "fine")])
def test_the_finer_series_is_smoothed_so_that_edges_agree(order):
    y, x = np.indices((60, 60))
    fine = 500 * np.tanh((20 - np.hypot(x - 30, y - 30)) / 4)
    coarse = fine.reshape(20, 3, 20, 3).mean(axis=(1, 3))
    write_dicom("fine", fine.round(), (-1, -1, 0), PixelSpacing=[1, 1])
    write_dicom("coarse", coarse.round(), (0, 0, 0), PixelSpacing=[3, 3])
    _, hu = matched("matched by position", order)
    assert np.abs(hu[0, 0] - hu[0, 1]).max() < 4
    assert np.abs(coarse - fine[1::3, 1::3]).max() > 7


def test_what_one_series_does_not_see_is_air_in_all():
    write_series("low", [0])
    write_series("high", [0], shape=(18, 11))
    _, hu = matched("50.0% of the pixels lie outside")
    assert (hu[..., 11:] == -1000).all() and hu[..., :11].min() >= 0


def test_nifti_volumes_are_matched_by_their_affines():
    x, y, z = np.indices((22, 18, 4))
    flip = np.array([[-1, 0, 0, 21], [0, 1, 0, 0], [0, 0, -1, 3], [0, 0, 0, 1]])
    nibabel.Nifti1Image(hu_at(x, y, z), np.eye(4)).to_filename("a.nii")
    nibabel.Nifti1Image(hu_at(21 - x, y, 3 - z), flip).to_filename("b.nii")
    _, hu = matched("matched by position", ("a.nii", "b.nii"), unit="HU")
    np.testing.assert_allclose(hu[:, 1], hu_at(x, y, z).T, atol=0.01)


@pytest.mark.parametrize(
    ("heights", "tags", "words"),
    [
        ((40, 45), {}, "do not overlap.*low has 5 planes of 18 by 22 pixels, from 0 to 20 mm"),
        ((5, 10), {"FrameOfReferenceUID": "1.2.8"}, "different frames of reference"),
        ((5, 10), {"axes": (1, 0, 0, 0, 0.96, 0.28)}, "not parallel"),
    ],
)
def test_series_that_cannot_be_matched_are_described(heights, tags, words):
    write_series("low", HEIGHTS)
    write_series("high", heights, **tags)
    with pytest.raises(mb.InputError, match=words):
        mb.load_scan(describe(images=["low", "high"], mono_kev=[40, 70], materials=["I", "water"]))
