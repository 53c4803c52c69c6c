"""The picture of a geometry shows its true places."""

import numpy as np
import pytest
from orbits import ORBITS

import msctbench as mb


def line(panel, label):
    return next(line for line in panel.lines if line.get_label().startswith(label)).get_xydata()


def test_a_helix_from_above_and_from_the_side():
    helix = ORBITS["helix"]()
    above, side, _ = mb.draw(helix).axes
    np.testing.assert_allclose(np.hypot(*line(above, "source").T), helix.source_origin_mm)
    np.testing.assert_allclose(line(side, "source")[:, 1], helix.source_heights_mm())
    assert np.ptp(line(side, "detector")[:, 1]) == pytest.approx(helix.rows * helix.row_mm)


def test_a_parallel_beam_is_saved_but_not_over_a_file(tmp_path):
    geometry = mb.ParallelBeam((4, 8), 1, [0, 90], 10, 1, offset_mm=2)
    (panel,) = mb.draw(geometry, tmp_path / "beam.svg").axes
    np.testing.assert_allclose(line(panel, "detector")[:, 0].min(), -3)
    assert "<svg" in (tmp_path / "beam.svg").read_text()
    with pytest.raises(mb.InputError, match="exists"):
        mb.draw(geometry, tmp_path / "beam.svg")
    with pytest.raises(mb.InputError, match="Only a beam"):
        mb.draw(mb.Radiograph(4, 4))
