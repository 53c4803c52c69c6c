"""What the page's viewer is given, unpacked as its script does."""

import base64
import zlib

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from report.made_up import made

from msctbench.report.page.viewer import Series
from msctbench.report.runs import from_records

SIDES = st.integers(1, 20)


@given(st.tuples(SIDES, SIDES, SIDES), st.sampled_from([1, 2000, np.inf]))
@example((16, 18, 20), 1)
def test_each_slice_of_a_whole_or_thinned_volume_unpacks_to_its_values(shape, most_pixels):
    images = 40 * np.random.default_rng(0).standard_normal((2, *shape))  # far beyond the window
    series = Series(from_records([made("a", 0.1)])[0], {"stopped": 0 * images + 1}, most_pixels)
    series.add("a", "", images)
    packed = zlib.decompress(base64.b64decode(series.data["tiles"][0]["packed"]))
    codes = 256 ** np.arange(4) @ np.frombuffer(packed, np.uint8).reshape(4, -1)
    water = ((codes >> 1) ^ -(codes & 1)).reshape(2, -1)[1] / 1000
    assert len(water) <= images[1].size
    for axis, view in enumerate(series.data["views"]):
        assert shape[axis] // 2 in view["slices"]
        assert len(view["slices"]) == shape[axis] or images[1].size > most_pixels
        places = np.indices((len(view["slices"]), *view["shape"]))
        found = water[view["offset"] + np.tensordot(view["strides"], places, 1)]
        expected = np.moveaxis(images[1], axis, 0)[view["slices"], :: -1 if axis else 1]
        assert np.abs(found - expected).max() <= 0.0005
