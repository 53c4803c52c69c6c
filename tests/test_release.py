"""What was written against a release, or stored by it, works unchanged.

Release 0.1 itself made everything in `stored/v1`, and 0.2 everything in `stored/v1-0.2`. A store is
kept as an SQL dump, with the folder that it was made in renamed to /project. `names.json` lists
what the release offered.
"""

import contextlib
import dataclasses
import inspect
import itertools
import json
import pkgutil
import runpy
import shutil
import sqlite3
import sys
import tarfile
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import hydra
import numpy as np
import pytest
from helpers import ROOT

import msctbench as mb
from msctbench.bench.config.study import shipped
from msctbench.bench.storage.store import Store
from msctbench.report.runs import load_store
from msctbench.solvers.core.configs import read_config


class Release(NamedTuple):
    folder: Path
    solver: str  # its user's own
    statuses: list  # of the runs in its store

    def read(self, name):
        return json.loads((self.folder / name).read_text(encoding="utf-8"))


STORED = ROOT / "tests" / "stored"
RELEASES = {
    "0.1": Release(
        STORED / "v1", "sirt", ["converged", *["iteration_limit"] * 2, *["skipped"] * 3]
    ),
    "0.2": Release(STORED / "v1-0.2", "glide", [*["iteration_limit"] * 3, "skipped"]),
}


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture
def names(release):
    return release.read("names.json")


@pytest.fixture
def project(release, monkeypatch):
    """The folder of someone who used the release."""
    with tarfile.open(release.folder / "results.tar.xz") as archive:
        archive.extractall(filter="data")
    with contextlib.closing(sqlite3.connect("results/mlflow.db")) as database:
        database.executescript(Path("results/mlflow.sql").read_text(encoding="utf-8"))
    for folder in ("scan", "my_solver"):
        shutil.copytree(release.folder / folder, folder)
    for file in release.folder.glob("*.npz"):
        shutil.copy(file, file.name)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delitem(sys.modules, release.solver, raising=False)
    sys.path_importer_cache.pop("my_solver", None)
    yield
    sys.modules.pop(release.solver, None)


def test_its_script_prints_what_it_printed(release, project, capsys):
    runpy.run_path(str(release.folder / "script.py"))
    printed = release.read("script.json")
    assert json.loads(capsys.readouterr().out) == pytest.approx(printed, rel=1e-3)


def test_its_store_opens_whole_and_reports(release, project, cli):
    runs = load_store(Store(Path("results"), create=False))
    assert sorted(run.record.status for run in runs) == release.statuses
    for run in (run for run in runs if run.scored):
        arrays = run.arrays()
        error = np.linalg.norm(arrays["final"][2] - arrays["truth"][2]) / np.linalg.norm(
            arrays["truth"][2]
        )
        assert error == pytest.approx(run.record.summary["final/rel_error/water"], rel=1e-5)
    assert set(mb.load_runs()["size"]) == {16}
    cli("report")
    assert release.solver in Path("results/report/report.html").read_text(encoding="utf-8")


def test_its_solver_folder_runs_into_its_store_with_the_same_numbers(release, names, project, cli):
    def own():
        runs = mb.load_runs()
        return (
            runs[runs["solver"].str.startswith(release.solver)]
            .query("status != 'skipped'")
            .iloc[-1]
        )

    before = own()
    job = ["geometry.size=16", f"solver={release.solver}", "solver.iterations=3"]
    cli("run", *job, "workers=0", "--config-dir", "my_solver")
    after = own()
    assert after["run_id"] != before["run_id"]
    timed = ("seconds", "memory")
    scores = [key for key in names["columns"]["runs"] if "/" in key and key in before.dropna()]
    scores = [key for key in scores if not any(word in key for word in timed)]
    assert len(scores) > 60
    assert after[scores].to_dict() == pytest.approx(before[scores].to_dict(), rel=2e-3, abs=1e-4)
    assert set(names["columns"]["runs"]) <= set(mb.load_runs())
    assert set(names["columns"]["histories"]) <= set(mb.load_histories())


def test_its_scan_file_reconstructs_with_its_solver_folder(release, project, cli):
    own = ["--solver", release.solver, "--config-dir", "my_solver", "--iterations", 5]
    cli("reconstruct", "scan/scan.yaml", *own, "--output", "maps.npz")
    truth = np.load("scan/truth.npy")
    error = np.linalg.norm(np.load("maps.npz")["images"] - truth) / np.linalg.norm(truth)
    printed = release.read("script.json")
    assert error == pytest.approx(printed["class error"], rel=1e-3)


def test_its_functions_and_classes_keep_their_arguments_and_members(names):
    assert set(names["names"]) <= set(mb.__all__)
    for name, arguments in names["arguments"].items():
        now = inspect.signature(getattr(mb, name)).parameters
        assert set(arguments) <= set(now), name
        # Only where they can be given by position does their order matter.
        ordered = [key for key in arguments if now[key].kind < inspect.Parameter.KEYWORD_ONLY]
        assert list(now)[: len(ordered)] == ordered == arguments[: len(ordered)], name
        assert all(p.default is not p.empty for key, p in now.items() if key not in arguments), name
    for name, members in names["members"].items():
        assert set(members) <= set(dir(getattr(mb, name))), name


def test_its_solvers_keep_their_modules_and_options(names):
    assert set(names["solvers"]) <= set(mb.SOLVERS)
    for name, old in names["solvers"].items():
        module, _, kind = old["class"].rpartition(".")
        fields = dataclasses.fields(getattr(import_module(module), kind))
        assert set(old["options"]) <= {field.name for field in fields}, name


def test_its_configs_keep_their_keys(names):
    groups = itertools.groupby(names["configs"], lambda choice: choice.partition("=")[0])
    choices = {group: list(own) for group, own in groups}
    for choice in choices.pop("solver"):
        assert set(names["configs"][choice]) <= set(read_config(choice.partition("=")[2])), choice
    with hydra.initialize_config_module("msctbench.conf", version_base="1.3"):
        for row in itertools.zip_longest(*choices.values()):  # one of each group at a time
            chosen = {group: choice for group, choice in zip(choices, row, strict=True) if choice}
            config = hydra.compose("config", list(chosen.values()))
            for group, choice in chosen.items():
                assert set(names["configs"][choice]) <= set(config[group]), choice
    assert set(names["studies"]) <= set(shipped())


def test_its_commands_keep_their_flags(names, cli):
    for command, flags in names["flags"].items():
        text = cli(command, "--help")
        assert [flag for flag in flags if flag not in text] == [], command


def test_its_modules_import_and_the_paths_in_its_manual_lead_somewhere():
    names = RELEASES["0.2"].read("names.json")
    lost = []
    for path in (*names["modules"], *names["paths"]):
        try:
            pkgutil.resolve_name(path)
        except (ImportError, AttributeError):
            lost.append(path)
    assert lost == []
