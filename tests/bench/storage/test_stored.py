"""What earlier releases stored still opens. Files in `stored/` are never rewritten."""

import shutil
from pathlib import Path

import pytest
from helpers import ROOT, errors

import msctbench as mb
from msctbench.bench.storage.record import Record
from msctbench.bench.storage.store import Store
from msctbench.bench.storage.tracking import Tracker
from msctbench.files.specs.scan_file import ScanFile

VERSIONS = sorted((ROOT / "tests" / "stored").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda path: path.name)
def test_a_stored_run_reports(cli, folder):
    entry, tracker = Record.load(folder / "run" / "record.json"), Tracker(Store(Path("results")))
    shutil.copytree(folder / "run", tracker.begin(entry), dirs_exist_ok=True)
    assert tracker.recover(set()) == 1
    assert "maps_" in cli("report")
    assert list(mb.load_histories()["rel_error/water"]) == entry.history["rel_error/water"]


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda path: path.name)
def test_a_stored_scan_file_reconstructs(folder):
    file = ScanFile(folder / "scan" / "scan.yaml")
    assert errors(mb.reconstruct(file.scan()).images, file.truth())[-1] < 0.2  # water
