"""The store: its address, its listings, and writing it with and without MLflow's client."""

import sqlite3
from pathlib import Path

import psutil
import pytest
from helpers import SMALL, stored_runs

import msctbench as mb
from msctbench.bench.run import runner
from msctbench.bench.storage import ledger, store
from msctbench.bench.storage.ledger import ClientLedger, Ending
from msctbench.bench.storage.sqlite_ledger import _COLUMNS, SqliteLedger
from msctbench.bench.storage.store import Store

CLOCKS = ("creation_time", "last_update_time", "end_time")


def test_both_ledgers_write_the_same_rows_and_give_the_same_answers():
    Path("files/images").mkdir(parents=True)
    Path("files/images/a.png").write_bytes(b"a")
    metrics = [("error", 2.0, 2), ("error", 3.0, 1), ("final/error", 2.0, 0)]
    ending = Ending(ledger.FINISHED, {"a": "it's new"}, {"p": "1"}, metrics, 7, Path("files"))

    def story(name, make):
        here = Store(Path(name))
        book = make(here)
        assert book.experiment("é 50%") is None
        number = book.create_experiment("é 50%", here.artifact_location("x"), {"kind": "k"})
        ids = [book.open(number, f"run {n}", n + 1, {"key": "v", "a": "old"}) for n in range(3)]
        book.close(ids[0], ending)
        book.close(ids[0], ending)
        here.client.delete_run(ids[2])
        with sqlite3.connect(here.database) as sql:
            sql.execute("UPDATE runs SET deleted_time = deleted_time > 0")
            rows = [
                sql.execute(f"SELECT {', '.join(kept)} FROM {table}").fetchall()
                for table, columns in _COLUMNS.items()
                if (kept := [column for column in columns.split() if column not in CLOCKS])
            ]
        runs = book.runs(number, "key", "v") + book.runs(number, "key", "v", ledger.RUNNING)
        told = [
            book.experiment("é 50%"),
            [book.status(run_id) for run_id in (*ids, "0" * 32)],
            [(run.run_id, run.status, run.artifact_uri, sorted(run.tags.items())) for run in runs],
            [file.path for file in here.client.list_artifacts(ids[0], "images")],
        ]
        lines = [str(told), *(str(row) for table in rows for row in table)]
        for n, run_id in enumerate(ids):
            lines = [line.replace(run_id, f"run{n}").replace(f"/{name}/", "/") for line in lines]
        return sorted(lines)

    assert isinstance(Store(Path("direct")).ledger, SqliteLedger)
    direct = story("direct", lambda here: here.ledger)
    assert direct == story("client", lambda here: ClientLedger(here.client))


def test_a_store_with_other_tables_goes_through_mlflow(cli):
    cli("run", *SMALL)
    with sqlite3.connect("results/mlflow.db") as sql:
        sql.execute("ALTER TABLE runs ADD COLUMN later TEXT")
    assert isinstance(Store(Path("results")).ledger, ClientLedger)
    assert "1 already finished, 1 to run" in cli("run", "-m", "seed=0,1", *SMALL)
    assert len(mb.load_runs()) == 2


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
    execute = runner._execute

    def delete_first(*arguments):
        client.delete_experiment(client.get_experiment_by_name("trial").experiment_id)
        execute(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "_execute", delete_first)
        cli("run", *SMALL, "tracking.experiment=trial", code=1)
    assert "a result stays in" in cli("run", *SMALL, "tracking.experiment=other")
    assert "was deleted" in cli("run", *SMALL, "tracking.experiment=trial", code=2)
    client.restore_experiment(client.get_experiment_by_name("trial").experiment_id)
    assert "Uploaded 1 result" in cli("run", *SMALL, "tracking.experiment=trial")


@pytest.mark.parametrize("name", ["dose50%", "a%20b #é"])
def test_the_store_is_where_it_says(cli, name):
    cli("run", *SMALL, f"results_dir='{name}'")
    assert len(stored_runs(name)) == 1 and [path.name for path in Path().iterdir()] == [name]


def test_a_new_database_is_closed_before_it_is_renamed():
    store._create_tables(database := Path("template.db").resolve())
    assert database.stat().st_size > 0
    assert str(database) not in [file.path for file in psutil.Process().open_files()]
