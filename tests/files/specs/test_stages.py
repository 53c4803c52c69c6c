"""Scatter, pile-up and flat slabs in scan files."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from helpers import case
from real_detectors import scattered
from scan_files import describe, scan_file

import msctbench as mb
from msctbench.files.specs.scan_file import ScanFile
from msctbench.files.specs.scan_writer import write_scan
from msctbench.physics.materials import attenuation_table

CLEAN = ("phantom=cylinder", "noise=none")


def through_water(model, paths_mm):
    water = attenuation_table(["water"], model.energies_kev)[:, 0]
    return np.einsum("be,...e->b...", model.spectra, np.exp(-paths_mm[..., None] * water))


def test_stated_stages_are_undone():
    stated = [
        {"type": "pileup", "dead_time": 4e-6, "thresholds_kev": [30, 51, 62, 72, 83]},
        {"type": "floor", "share": [0.01] * 5},
    ]
    plain = scan_file(*CLEAN, stages=stated)
    with pytest.warns(UserWarning, match="brightest rays"):  # these counts have not piled up
        stages = mb.load_scan("scan.yaml").stages
    assert [stage.name for stage in stages] == ["floor", "pileup"]
    counts = mb.ForwardModel(plain.model, plain.air_counts, stages).recorded(plain.counts)
    scan = dataclasses.replace(plain, counts=counts, air=plain.air_counts, stages=stages)
    write_scan(Path("scan.yaml"), scan, None, ".npy", overwrite=True)
    loaded = mb.load_scan("scan.yaml")
    assert np.abs(loaded.log_transmission() - plain.log_transmission()).max() > 0.2
    np.testing.assert_allclose(
        loaded.primary.log_transmission(), plain.log_transmission(), atol=1e-3
    )


def test_scatter_of_another_form_is_fitted_to_a_water_cylinder():
    entry = {"water_cylinder_mm": 200, "signals": "cylinder.npy"}
    plain = scan_file("phantom=thorax", "noise=none", size=48, scatter=entry)
    air = plain.air_counts
    chords_mm = 2 * np.sqrt(np.maximum(100**2 - plain.geometry.lines()[1] ** 2, 0))
    cylinder = through_water(plain.model, chords_mm)
    np.save("cylinder.npy", (cylinder + scattered(cylinder, air, 0.02, 8))[:, 0])
    np.save("counts.npy", plain.counts + scattered(plain.counts, air, 0.02, 8))
    scan = mb.load_scan("scan.yaml")
    before, after = (
        np.std(found.log_transmission() - plain.log_transmission())
        for found in (scan, scan.primary)
    )
    assert before > 0.02 and after < before / 5

    np.save("cylinder.npy", 1.3 * cylinder[:, 0])
    with pytest.warns(UserWarning, match="No scatter explains"):
        mb.load_scan("scan.yaml")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"stages": [{"type": "afterglow"}]}, "afterglow"),
        ({"stages": ["floor"]}, "type"),
        ({"stages": [{"type": "floor"}]}, "needs share"),
        ({"stages": [{"type": "floor", "share": [0.1]}]}, "5 values"),
        ({"stages": [{"type": "floor", "share": [0.1] * 5}] * 2}, "twice"),
        ({"scatter": {"water_cylinder_mm": 200, "signals": "counts.npy"}}, "axes"),
        ({"scatter": {"signals": "counts.npy"}}, "water_cylinder_mm"),
    ],
)
def test_bad_stages_are_named(keys, words):
    scan_file(*CLEAN, **keys)
    with pytest.raises(mb.InputError, match=words):
        mb.load_scan("scan.yaml")


def test_each_ray_crosses_a_flat_slab_at_its_own_angle():
    model = case("spectrum=dual_energy", size=8).scan.model
    scan_file("spectrum=dual_energy", size=8)
    fan = np.arctan((np.arange(7) - 3) * 60 / 400)
    thickness_mm = np.array([0, 40, 90, 160])
    np.save("slabs.npy", 1e4 * through_water(model, thickness_mm[:, None] / np.cos(fan)))
    np.save("air.npy", np.broadcast_to(1e4 * model.air_counts, (2, 4, 7)))
    Path("slabs.csv").write_text("water_mm\n" + "\n".join(map(str, thickness_mm)))
    geometry = {"type": "fan", "size": 8, "pixel_mm": 20, "arc_deg": 360, "detector_mm": 60}
    geometry |= {"source_origin_mm": 200, "source_detector_mm": 400}
    slabs = {"file": "slabs.csv", "signals": "slabs.npy"}
    file = describe(
        counts="air.npy", geometry=geometry, spectra="spectra.csv", materials=["iodine", "water"],
        calibration=slabs,
    )  # fmt: skip
    fitted = ScanFile(file).calibration.spectra
    # Taken as equally thick for all, the outer cells' slabs would be 9 % too thin.
    water = attenuation_table(["water"], np.arange(1.0, fitted.shape[-1] + 1))[:, 0]
    expected = 1e4 * through_water(model, np.array(100.0))
    np.testing.assert_allclose(fitted @ np.exp(-100 * water), [expected] * 7, rtol=0.005)
