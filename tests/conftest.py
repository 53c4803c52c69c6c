import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import msctbench as mb
from msctbench.cli import main

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setenv("MSCTBENCH_PATIENTS", "absent")  # whatever this machine's cache holds
    monkeypatch.chdir(tmp_path)
    # A user's solver puts its folder on the path, where it would shadow a later test's.
    monkeypatch.setattr(sys, "path", [*sys.path])
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(
            str(tmp_path)
        ):
            del sys.modules[name]


@pytest.fixture(scope="session")
def shared_or_none(request):
    folder = os.environ.get("MSCTBENCH_TEST_DATA")
    return folder and (request.config.invocation_params.dir / folder).resolve()


@pytest.fixture(scope="session")
def shared(shared_or_none) -> Path:
    if not shared_or_none:
        pytest.skip("MSCTBENCH_TEST_DATA does not name the folder of third-party data")
    return shared_or_none


@pytest.fixture
def patients_if_any(shared_or_none, monkeypatch):
    """The benchmark's patients are at hand if the third-party data are."""
    if shared_or_none:
        monkeypatch.setenv("MSCTBENCH_PATIENTS", str(shared_or_none / "data" / "patients"))


@pytest.fixture
def patients(shared, patients_if_any):
    """Skips the test without them."""


@pytest.fixture(scope="session")
def reference(shared):
    """Mory's results, and the scan that they come from."""
    data = dict(np.load(shared / "reference" / "mory_48.npz"))
    geometry = mb.ParallelBeam(48, 1.0, data["angles_deg"], 68, data["detector_mm"])
    model = mb.SpectralModel(
        data["spectra"], data["attenuation"], ("iodine", "gadolinium", "water")
    )
    return data, mb.Scan(data["counts"], geometry, model)


@pytest.fixture
def cli(capsys):
    """Runs the program in this process, checks its exit code, and returns all that it printed."""

    def run(*arguments, code=0):
        try:
            found = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            found = stop.code
        text = "".join(capsys.readouterr())
        assert found == code, text
        assert "Traceback" not in text
        return text

    return run
