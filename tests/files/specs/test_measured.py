"""Scans and scanner files that others have published."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import yaml
from helpers import ROOT, errors

import msctbench as mb


def example(shared, name, folder):
    for path in (shared / "data" / folder).iterdir():
        Path(path.name).symlink_to(path)
    text = (ROOT / "examples" / "scans" / name).read_text("utf-8")
    assert text in (ROOT / "docs" / "own-data.md").read_text("utf-8")
    return shutil.copy(ROOT / "examples" / "scans" / name, name)


def test_mouse_puts_each_agent_in_its_vial(cli, shared):
    cli("reconstruct", example(shared, "mouse.yaml", "mr_bmd"), "-o", "out.npz")
    maps, (rows, cols) = 1000 * np.load("out.npz")["images"][1:], np.ogrid[:690, :690]
    means = np.array(
        [
            maps[:, np.hypot(rows - r, cols - c) <= 40].mean(axis=1)
            for r, c in ((316, 133), (453, 172), (517, 296))
        ]
    )
    np.testing.assert_allclose(np.diag(means), [33.8, 30.4, 40.3], rtol=0.15)
    assert np.abs(means - np.diag(np.diag(means))).max() < 5


def test_quail_separates_its_skeleton(shared):
    result = mb.reconstruct(mb.load_scan(example(shared, "quail.yaml", "quail")))
    soft, bone = result.images
    assert result.residual.relative < 0.05
    assert (
        soft[120:200, 200:300].mean() == pytest.approx(1, abs=0.12)
        and bone[120:200, 200:300].mean() < 0.03
    )
    assert 0.005 < (bone > 0.3).mean() < 0.05


def test_xcist_response_drives_a_simulation(shared):
    path = shared / "data/xcist/PC_spectral_response_CZT0.25x0.25x1.6.mat"
    Path("spectrum").mkdir()
    detector = {"file": str(path), "variable": "res_mat", "incident": "Evec0", "detected": "Dvec0"}
    config = yaml.safe_load((ROOT / "conf/spectrum/paper.yaml").read_text()) | {
        "detector": detector
    }
    Path("spectrum/czt.yaml").write_text(yaml.safe_dump(config))
    from msctbench.bench.config.compose import compose_job

    job = compose_job(["spectrum=czt", "geometry.size=48"], ".")
    counter, stored = job.source().scanner.counter, scipy.io.loadmat(path)["res_mat"]
    assert np.array_equal(counter.response, stored) and stored.sum(axis=1).max() > 2
    assert errors(mb.reconstruct(job.case().scan).images, job.case().truth).max() < 0.3
