"""Gaps between a detector's tiles, which the data mark themselves."""

import numpy as np
import pytest
from scan_files import scan_file

import msctbench as mb


@pytest.mark.parametrize("marker", [np.nan, -1, np.inf])
def test_cells_that_hold_a_marker_in_every_view_are_not_measured(marker):
    counts = np.array(scan_file().counts)
    counts[..., [5, 6]] = marker
    counts[2, :, 9] = marker
    np.save("counts.npy", counts)
    with pytest.warns(UserWarning, match=r"in every view, and are taken as not .*\[5, 6, 9\]"):
        scan = mb.load_scan("scan.yaml")
    assert np.array_equal(scan.measured, np.isfinite(counts) & (counts >= 0))


@pytest.mark.filterwarnings("error")
def test_stated_gaps_and_negative_noise_draw_no_warning_and_a_stray_nan_is_refused():
    counts = np.array(scan_file(dead_detectors=[5], electronic_noise=3).counts)
    counts[..., 5] = np.nan
    counts[0, :, 11] = -1 - np.random.default_rng(0).random(counts.shape[1])
    np.save("counts.npy", counts)
    assert mb.load_scan("scan.yaml").measured[0, 0].tolist().count(False) == 1
    counts[1, 0, 7] = np.nan
    np.save("counts.npy", counts)
    with pytest.raises(mb.InputError, match=r"1 NaN .* \(1, 0, 7\)"):
        mb.load_scan("scan.yaml")
