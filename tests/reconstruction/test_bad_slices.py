"""A stack is written although some of its slices fail, and with its slices along z if asked."""

from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from scan_files import describe, scan_file

from msctbench.solvers.image_domain import ImageDomain

HU = np.zeros((2, 4, 6, 8)) + 20 * np.arange(4)[:, None, None]


def stack(hu):
    np.save("hu.npy", hu)
    keys = {"axes": ["bin", "slice", "row", "col"], "unit": "HU", "mono_kev": [50, 100]}
    return describe(images="hu.npy", materials=["iodine", "water"], pixel_mm=2, slice_mm=3, **keys)


@pytest.mark.parametrize("bad", [0, 2])
def test_a_nan_is_named_by_its_index_in_the_file(cli, bad):
    hu = HU.copy()
    hu[1, bad, 2, 5] = np.nan
    text = cli("reconstruct", stack(hu), "--derived", "z_eff", "-o", "out.npz", code=1)
    assert f"slice {bad} (counting from 0) is left NaN" in text
    assert f"(1, {bad}, 2, 5) of hu.npy" in text and "1 of 4 slices failed" in text
    water = np.where(np.arange(4) == bad, np.nan, 1 + 0.02 * np.arange(4))
    np.testing.assert_allclose(np.load("out.npz")["images"][:, 1, 0, 0], water, rtol=1e-4)
    assert np.isnan(np.load("out.npz")["z_eff"][bad]).all()
    assert not Path("out.npz.partial").exists()


def test_a_slice_without_counts_is_named_as_that(cli):
    counts = scan_file(axes=["slice", "bin", "view", "detector"], truth=None).counts
    np.save("counts.npy", [counts, 0 * counts, counts])
    text = cli("reconstruct", "scan.yaml", "--solver", "projection_domain", "-o", "out.npy", code=1)
    assert "slice 1 (counting from 0) is left NaN: counts holds only zeros" in text
    assert "log data" not in text
    assert np.isnan(np.load("out.npy")).all(axis=(1, 2, 3)).tolist() == [False, True, False]


def test_a_fault_of_every_slice_writes_nothing(cli, monkeypatch):
    assert "NaN or infinite" in cli("reconstruct", stack(HU * np.nan), code=2)
    tried = []

    def explode(self, problem, state):
        tried.append(problem)
        state.images = state.images * np.nan
        return state

    monkeypatch.setattr(ImageDomain, "update", explode)
    assert "No maps were written" in cli("reconstruct", stack(HU), code=1)
    assert len(tried) == 3 and not list(Path().glob("scan_maps*"))


def test_a_metaimage_has_its_slices_along_z_if_asked(cli):
    assert "fourth axis" in cli("reconstruct", stack(HU), "-o", "a.mha")
    assert sitk.ReadImage("a.mha").GetSize() == (8, 6, 2, 4)
    assert "fourth axis" not in cli("reconstruct", "scan.yaml", "--as-volume", "-o", "b.mha")
    water = sitk.ReadImage("b.mha")[:, :, :, 1]
    assert water.GetSpacing() == (2, 2, 3)
    assert sitk.GetArrayFromImage(water)[:, 0, 0] == pytest.approx([1, 1.02, 1.04, 1.06], rel=1e-4)
