"""The store: its address, its listings, and the way of a run into it."""

import json
import shutil
import sqlite3
from pathlib import Path

import psutil
import pytest
from helpers import SMALL, stored_runs

import msctbench as mb
from msctbench.bench.config.compose import compose_job
from msctbench.bench.run import runner
from msctbench.bench.run.execute import new_record
from msctbench.bench.storage import ledger
from msctbench.bench.storage.ledger import Ledger
from msctbench.bench.storage.store import Store
from msctbench.bench.storage.tracking import Tracker


def test_resuming_fetches_only_the_sweeps_own_runs(cli, monkeypatch):
    sweep = ["run", "-m", *SMALL, "tracking=light", "workers=0"]
    cli(*sweep, "seed=0,1,2")
    kind = type(Store(Path("results")).client)
    search = kind.search_runs
    asked = []

    def noted(self, experiments, query="", **more):
        page = search(self, experiments, query, **more)
        asked.append(len(page))
        return page

    monkeypatch.setattr(kind, "search_runs", noted)
    assert "2 already finished" in cli(*sweep, "seed=0,1") and asked == [2]
    # A store that came without its hidden folder is searched, whole or by each job's key.
    for seeds, count in (("seed=0,1", 2), ("seed=0,1,2", 3)):
        shutil.rmtree("results/.locks")
        assert f"{count} already finished" in cli(*sweep, seeds)
    Store(Path("results")).client.delete_run(stored_runs()[0].info.run_id)
    assert "2 already finished, 1 to run" in cli(*sweep, "seed=0,1,2")


@pytest.mark.parametrize("step", ["open", "close"])
def test_a_crash_just_after_a_call_to_the_store_leaves_one_whole_run(monkeypatch, step):
    tracker = Tracker(Store(Path("results")))
    entry = new_record(compose_job(SMALL))
    entry.status = "converged"
    entry.summary = {"error": 0.5}
    call = getattr(Ledger, step)

    def crash(*arguments):
        call(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Ledger, step, crash)
        tracker.begin(entry)
        tracker.upload(entry.experiment, entry.config_key)
    assert tracker.recover(set()) == 1
    (run,) = stored_runs()
    assert run.info.status == ledger.FINISHED and run.data.metrics == {"error": 0.5}


def test_the_default_experiment_keeps_its_files_beside_the_store(cli):
    cli("run", *SMALL, "tracking.experiment=Default")
    assert len(list(Path("results/artifacts").rglob("record.json"))) == 1


def test_a_run_holds_until_its_version_rises_and_0_2_counts_as_version_1(cli, monkeypatch):
    from msctbench.bench.provenance import versions

    monkeypatch.setattr(versions, "_version", lambda part: 1)
    cli("run", *SMALL)
    (path,) = Path("results").rglob("record.json")
    stored = json.loads(path.read_text())
    assert stored.pop("versions") == {"problem/shapes": 1, "solver/cp_fast": 1}
    assert stored["config_key"] == "fb934f7466883df52138add1"  # as 0.2.0 has it
    stored["environment"]["code"] = "9c15b646c0d9aabafa56dacb"
    path.write_text(json.dumps(stored | {"code_key": "of the release"}))
    monkeypatch.setattr(versions, "_version", lambda part: 1 + (part == "solver/cp_tv"))
    assert "reused" in cli("run", *SMALL)
    for raised in ("solver/cp_fast", "problem/shapes"):
        monkeypatch.setattr(versions, "_version", lambda part, raised=raised: 1 + (part == raised))
        assert "reused" not in cli("run", *SMALL)
    assert len(mb.load_runs()) == 1


def test_more_than_a_thousand_experiments_hide_none(cli):
    cli("run", *SMALL)
    with sqlite3.connect("results/mlflow.db") as sql:
        rows = [
            (None, f"e{n}", "file:///e", "active", 2**42, 2**42, "default") for n in range(1001)
        ]
        sql.executemany("INSERT INTO experiments VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
    assert len(Store(Path("results")).experiments()) == 1003
    assert len(mb.load_runs()) == len(mb.load_runs(experiment="runs")) == 1


def test_a_deleted_experiment_blocks_no_other(cli, monkeypatch):
    client = Store(Path("results")).client
    execute = runner.execute

    def delete_first(*arguments):
        client.delete_experiment(client.get_experiment_by_name("trial").experiment_id)
        execute(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "execute", delete_first)
        cli("run", *SMALL, "tracking.experiment=trial", code=1)
    assert "a result stays in" in cli("run", *SMALL, "tracking.experiment=other")
    assert "was deleted" in cli("run", *SMALL, "tracking.experiment=trial", code=2)
    client.restore_experiment(client.get_experiment_by_name("trial").experiment_id)
    assert "Uploaded 1 result" in cli("run", *SMALL, "tracking.experiment=trial")


@pytest.mark.parametrize("name", ["dose50%", "a%20b #é"])
def test_the_store_is_where_it_says(cli, name):
    cli("run", *SMALL, f"results_dir='{name}'")
    assert len(stored_runs(name)) == 1 and [path.name for path in Path().iterdir()] == [name]


def test_no_database_stays_open(cli):
    """Windows cannot move an open file, and a forked worker must not share a connection."""
    cli("run", *SMALL)
    assert [file for file in psutil.Process().open_files() if file.path.endswith(".db")] == []
