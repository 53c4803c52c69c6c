"""What was written against release 0.1, or stored by it, works unchanged.

The release itself made everything in `stored/v1`. Its store is kept as an SQL dump, with the
folder that it was made in renamed to /project. `names.json` lists what the release offered.
"""

import contextlib
import dataclasses
import inspect
import itertools
import json
import runpy
import shutil
import sqlite3
import sys
import tarfile
from importlib import import_module
from pathlib import Path

import hydra
import numpy as np
import pytest
from helpers import ROOT

import msctbench as mb
from msctbench.bench.config.study import shipped
from msctbench.bench.storage.store import Store
from msctbench.report.runs import load_store
from msctbench.solvers.core.configs import read_config

RELEASE = ROOT / "tests" / "stored" / "v1"
NAMES = json.loads((RELEASE / "names.json").read_text(encoding="utf-8"))
OLD_JOB = ["geometry.size=16", "solver=sirt", "solver.iterations=3", "--config-dir", "my_solver"]


@pytest.fixture
def project(monkeypatch):
    """The folder of someone who used the release."""
    with tarfile.open(RELEASE / "results.tar.xz") as archive:
        archive.extractall(filter="data")
    with contextlib.closing(sqlite3.connect("results/mlflow.db")) as database:
        database.executescript(Path("results/mlflow.sql").read_text(encoding="utf-8"))
    for folder in ("scan", "my_solver"):
        shutil.copytree(RELEASE / folder, folder)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delitem(sys.modules, "sirt", raising=False)
    sys.path_importer_cache.pop("my_solver", None)
    yield
    sys.modules.pop("sirt", None)


def test_its_script_prints_what_it_printed(project, capsys):
    runpy.run_path(str(RELEASE / "script.py"))
    printed = json.loads((RELEASE / "script.json").read_text())
    assert json.loads(capsys.readouterr().out) == pytest.approx(printed, rel=1e-3)


def test_its_store_opens_whole_and_reports(project, cli):
    runs = load_store(Store(Path("results"), create=False))
    assert sorted(run.record.status for run in runs) == [
        "converged", *["iteration_limit"] * 2, *["skipped"] * 3,
    ]  # fmt: skip
    for run in (run for run in runs if run.scored):
        arrays = run.arrays()
        error = np.linalg.norm(arrays["final"][2] - arrays["truth"][2]) / np.linalg.norm(
            arrays["truth"][2]
        )
        assert error == pytest.approx(run.record.summary["final/rel_error/water"], rel=1e-5)
    assert set(mb.load_runs()["size"]) == {16}
    cli("report")
    assert "sirt" in Path("results/report/report.html").read_text(encoding="utf-8")


def test_its_solver_folder_runs_into_its_store_with_the_same_numbers(project, cli):
    def sirt():
        runs = mb.load_runs()
        return runs[runs["solver"].str.startswith("sirt")].query("status != 'skipped'").iloc[-1]

    before = sirt()
    cli("run", *OLD_JOB, "workers=0")
    after = sirt()
    assert after["run_id"] != before["run_id"]
    timed = ("seconds", "memory")
    scores = [key for key in NAMES["columns"]["runs"] if "/" in key and key in before.dropna()]
    scores = [key for key in scores if not any(word in key for word in timed)]
    assert len(scores) > 60
    assert after[scores].to_dict() == pytest.approx(before[scores].to_dict(), rel=2e-3, abs=1e-4)
    assert set(NAMES["columns"]["runs"]) <= set(mb.load_runs())
    assert set(NAMES["columns"]["histories"]) <= set(mb.load_histories())


def test_its_scan_file_reconstructs_with_its_solver_folder(project, cli):
    own = ["--solver", "sirt", "--config-dir", "my_solver", "--iterations", 5]
    cli("reconstruct", "scan/scan.yaml", *own, "--output", "maps.npz")
    truth = np.load("scan/truth.npy")
    error = np.linalg.norm(np.load("maps.npz")["images"] - truth) / np.linalg.norm(truth)
    printed = json.loads((RELEASE / "script.json").read_text())
    assert error == pytest.approx(printed["class error"], rel=1e-3)


def test_its_functions_and_classes_keep_their_arguments_and_members():
    assert set(NAMES["names"]) <= set(mb.__all__)
    for name, arguments in NAMES["arguments"].items():
        now = inspect.signature(getattr(mb, name)).parameters
        assert list(now)[: len(arguments)] == arguments, name
        added = [now[key] for key in list(now)[len(arguments) :]]
        assert all(p.default is not p.empty for p in added), name
    for name, members in NAMES["members"].items():
        assert set(members) <= set(dir(getattr(mb, name))), name


def test_its_solvers_keep_their_modules_and_options():
    assert set(NAMES["solvers"]) <= set(mb.SOLVERS)
    for name, old in NAMES["solvers"].items():
        module, _, kind = old["class"].rpartition(".")
        fields = dataclasses.fields(getattr(import_module(module), kind))
        assert set(old["options"]) <= {field.name for field in fields}, name


def test_its_configs_keep_their_keys():
    groups = itertools.groupby(NAMES["configs"], lambda choice: choice.partition("=")[0])
    choices = {group: list(own) for group, own in groups}
    for choice in choices.pop("solver"):
        assert set(NAMES["configs"][choice]) <= set(read_config(choice.partition("=")[2])), choice
    with hydra.initialize_config_module("msctbench.conf", version_base="1.3"):
        for row in itertools.zip_longest(*choices.values()):  # one of each group at a time
            chosen = {group: choice for group, choice in zip(choices, row, strict=True) if choice}
            config = hydra.compose("config", list(chosen.values()))
            for group, choice in chosen.items():
                assert set(NAMES["configs"][choice]) <= set(config[group]), choice
    assert set(NAMES["studies"]) <= set(shipped())


@pytest.mark.parametrize("command", NAMES["flags"])
def test_its_commands_keep_their_flags(cli, command):
    text = cli(command, "--help")
    assert [flag for flag in NAMES["flags"][command] if flag not in text] == []
