import re

import numpy as np
import pytest
from scan_files import scan_file

import msctbench as mb

VIAL = {"name": "[red]rod", "centre_px": [4.5, 4.5], "radius_px": 1, "mg_ml": {"iodine": 10}}


def test_vials_get_intervals_and_a_map_of_them_is_written(cli):
    scan_file(vials=[VIAL])
    text = cli(
        "reconstruct", "scan.yaml", "--interval-mm", 48, "--solver", "cp_fast", "--iterations", 2
    )
    maps = np.load("scan_maps.npz")["images"]
    scan = mb.load_scan("scan.yaml")
    printed = re.search(r"\[red\]rod +(\S+) to (\S+)", text).groups()
    mask = np.hypot(*(np.indices(maps.shape[1:]) - 4.5)) <= 1
    with pytest.warns(UserWarning, match="outside"):
        row = mb.measure(scan, maps, {"rod": mask}).iloc[0]
    ends = 1000 * np.array([row.low_g_ml, row.high_g_ml])
    assert np.allclose([*map(float, printed)], ends, atol=0.05 * np.ptp(ends))
    assert "* The solver" in text and "warning: The solver's mean lies" in text
    stored = np.load("scan_maps_interval.npz")
    assert stored["resolution_mm"] == 48 and stored["materials"][3] == "iodine high"
    assert np.allclose(stored["images"], np.concatenate(mb.interval_maps(scan, maps, 48)))


def test_a_limited_arc_gets_its_maps_and_no_intervals(cli):
    scan_file("geometry.arc_deg=120", vials=[VIAL])
    assert "from every side" in cli("reconstruct", "scan.yaml", "--interval-mm", 48, code=2)
    assert "The vials get no intervals" in cli("reconstruct", "scan.yaml", "--iterations", 2)
