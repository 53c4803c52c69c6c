"""Every format gives a span along any axis."""

import numpy as np
import pytest

from msctbench.files.formats import raw
from msctbench.files.formats.arrays import open_stored
from msctbench.files.formats.streams import Stream
from msctbench.files.formats.writers import write_arrays
from msctbench.files.spec import Folder

VALUES = np.arange(3 * 5 * 6 * 7, dtype=np.float32).reshape(3, 5, 6, 7)


def check_spans(folder, name):
    stored = open_stored(Folder(folder), Folder(folder).source("counts", name))
    whole = stored.read()
    for axis in range(whole.ndim):
        span = slice(1, 3) if whole.shape[axis] > 2 else slice(0, 1)
        expected = whole[(slice(None),) * axis + (span,)]
        np.testing.assert_array_equal(stored.read(axis, span), expected, strict=True)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".mat", ".mha", ".nii.gz", ".tif"])
def test_one_file(tmp_path, suffix):
    write_arrays(tmp_path / f"a{suffix}", {"counts": Stream.of(VALUES)}, {}, overwrite=False)
    check_spans(tmp_path, f"a{suffix}")


def test_a_file_a_plane_and_runs_too_long_to_read_through(tmp_path, monkeypatch):
    for n, plane in enumerate(VALUES):
        np.save(tmp_path / f"p_{n}.npy", np.asfortranarray(plane))
    check_spans(tmp_path, "p_*.npy")
    monkeypatch.setattr(raw, "CHUNK_BYTES", 16)
    check_spans(tmp_path, "p_1.npy")
