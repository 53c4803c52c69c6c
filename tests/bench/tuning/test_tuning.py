"""Searches, on a solver whose error is a known function of its options."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import SMALL, case, stored_runs

import msctbench as mb
from msctbench.bench.config.compose import Composer, compose_job
from msctbench.bench.config.study import load_study
from msctbench.bench.run.runner import run_job
from msctbench.bench.storage.store import Store
from msctbench.bench.tuning.plan import plan_searches
from msctbench.bench.tuning.space import Dimension, around_defaults
from msctbench.solvers.core.configs import read_config

# Its relative error is 0.1 + |ln(gain / 2)| + 0.2 |count - 3|, and 0.5 more unless kind is "b".
BOWL = """
import math
import numpy as np
import msctbench as mb

class Bowl(mb.Solver):
    gain: float = 1.0
    count: int = 3
    kind: str = "b"
    fragile: bool = False

    def update(self, problem, state):
        with open("calls", "a") as log:
            log.write(".")
        error = 0.1 + abs(math.log(self.gain / 2)) + 0.2 * abs(self.count - 3)
        error += 0.5 * (self.kind != "b")
        if self.fragile:  # the best of all, but for the last case
            if problem.scan.geometry.angles_deg.max() < 100:
                raise RuntimeError("too hard")
            error = 0.01
        return mb.State(images=(1 + error) * np.load("truth.npy"), converged=True)
"""
CASES = """
overrides: {geometry.size: 16, workers: 0}
cases: [{seed: 1000}, {seed: 1001}, {seed: 1002}, {seed: 1003, geometry.arc_deg: 90}]
solvers: [cp_fast]
"""
TUNE = ["tune", "bowl", "--config-dir", "mine", "--study", "cases.yaml"]


@pytest.fixture
def bowl():
    def write(search=None):
        config = {"_target_": "bowl.Bowl", "name": "bowl"} | ({"search": search} if search else {})
        Path("mine/solver/bowl.yaml").write_text(yaml.safe_dump(config))

    Path("mine/solver").mkdir(parents=True)
    Path("mine/bowl.py").write_text(BOWL)
    Path("cases.yaml").write_text(CASES)
    np.save("truth.npy", case(size=16).truth)
    sys.modules.pop("bowl", None)
    return write


def calls():
    count = len(Path("calls").read_text()) if Path("calls").exists() else 0
    Path("calls").unlink(missing_ok=True)
    return count


def trials():
    return pd.read_csv("results/tune-bowl_tuned/trials.csv")


def test_tune_finds_the_minimum_prunes_resumes_and_writes_a_config(cli, bowl):
    bowl({"gain": {"log": [0.5, 8]}, "kind": {"choice": ["a", "b"]}})
    text = cli(*TUNE)
    table = trials()
    assert json.loads(table.options[0]) == {"gain": 1.0, "kind": "b"} and len(table) == 20
    assert table.error[0] == pytest.approx(0.1 + 0.6931, abs=1e-3)
    pruned = (table.status == "pruned").sum()
    assert pruned and calls() == 4 * len(table) - 2 * pruned
    winner = compose_job(["solver=bowl_tuned"], "mine")
    assert winner.solver().gain == pytest.approx(2, rel=0.15) and winner.solver().kind == "b"
    assert "edge" not in text and "--with bowl_tuned" in text

    stored = len(stored_runs())
    cli(*TUNE)
    assert calls() == 0 and len(stored_runs()) == stored and trials().equals(table)
    config = Path("mine/solver/bowl.yaml")
    config.write_text(f"{config.read_text()}stopping: last\n")  # as `--apply` may
    cli(*TUNE, "--overwrite")
    assert calls() == 0
    # Broken off after five trials, it goes on to the same end.
    client = Store(Path("results")).client
    for run in stored_runs()[: stored - 5]:
        client.delete_run(run.info.run_id)
    assert "trial 5/" not in (text := cli(*TUNE)) and "trial 6/" in text
    assert trials().equals(table)

    Path("mine/solver/bowl_tuned.yaml").write_text("# edited by hand")
    assert "--overwrite" in cli(*TUNE, code=2)
    assert Path("mine/solver/bowl_tuned.yaml").read_text() == "# edited by hand"


def test_a_trial_that_fails_on_one_case_cannot_win(cli, bowl):
    bowl({"fragile": {"choice": [False, True]}, "count": {"int": [1, 3]}})
    text = cli(*TUNE)
    assert "on case 4: RuntimeError: too hard" in text
    assert "edge of the range of count" in text
    assert not compose_job(["solver=bowl_tuned"], "mine").solver().fragile
    assert "has no winner" in cli(*TUNE, "solver.fragile=true", "--name", "none", code=1)
    assert not Path("mine/solver/none.yaml").exists()


@pytest.mark.parametrize(
    ("search", "words"),
    [
        ({"gian": {"log": [1, 2]}}, "Did you mean 'gain'"),
        ({"gain": {"log": [0, 2]}}, "positive"),
        ({"gain": [1, 2]}, "must be one of"),
        ({"count": {"int": [1, 2.5]}}, "whole number"),
    ],
)
def test_a_bad_search_is_refused(cli, bowl, search, words):
    bowl(search)
    assert words in cli(*TUNE, code=2) and calls() == 0


def test_without_a_search_the_ranges_lie_about_the_defaults(bowl):
    bowl()
    assert around_defaults(compose_job(["solver=bowl"], "mine").solver()) == [
        Dimension("gain", "log", [0.25, 4]),
        Dimension("count", "int", [1, 12]),
        Dimension("fragile", "choice", [False, True]),
    ]


def test_winners_are_written_in_place_and_stay_what_was_tried(cli, bowl):
    Path("mine/solver/bowl.yaml").write_text("# Mine.\n_target_: bowl.Bowl\ngain: 1.0 # how much\n")
    Path("mine/solver/child.yaml").write_text("defaults: [bowl, _self_]\nname: child\ncount: 1")
    Path("cases.yaml").write_text(
        CASES.replace("[cp_fast]", "")
        + "  - {solver: bowl, search: {gain: {choice: [1.0, 2.0]}}}\n"
        + "  - {solver: child, search: {count: {choice: [1, 3]}}}\n"
        + "  - {solver: bowl, name: bowl - b, kind: a, search: {gain: {choice: [1.0, 1.5]}}}\n"
    )
    cli("study", "cases.yaml", "--config-dir", "mine", "--apply", "mine")
    assert Path("mine/solver/bowl.yaml").read_text() == (
        "# Mine.\n_target_: bowl.Bowl\ngain: 2.0 # how much\nstopping: last\n"
    )
    child, arm = (compose_job([f"solver={name}"], "mine") for name in ("child", "bowl_b"))
    assert (child.solver().gain, child.solver().count) == (1.0, 3)
    assert (arm.name, arm.solver().gain, arm.solver().kind) == ("bowl - b", 1.5, "a")


def test_each_task_gets_its_own_values_and_the_runs_stay_one_solvers(cli, bowl):
    # On the scanner with four bins, the best gain is 4.
    source = BOWL.replace(
        "self.gain / 2", "self.gain / (4 if len(problem.scan.counts) == 4 else 2)"
    )
    Path("mine/bowl.py").write_text(
        source.replace('"truth.npy"', 'f"{len(problem.scan.counts)}.npy"')
    )
    bowl({"gain": {"choice": [1.0, 2.0, 4.0]}})
    Path("cases.yaml").write_text(
        "overrides: {geometry.size: 16, workers: 0, seed: 1000}\ntasks: [four_bins]\n"
        "sweep: {spectrum: [paper, four_bins]}\nsolvers: [cp_fast]\n"
    )
    for name, bins in (("paper", 5), ("four_bins", 4)):
        np.save(f"{bins}.npy", case(f"spectrum={name}", size=16).truth)
    cli(*TUNE)

    def gain(*words):
        return compose_job(["solver=bowl_tuned", *words], "mine").solver().gain

    assert [gain(), gain("spectrum=four_bins"), gain("spectrum=ideal")] == [2, 4, 2]
    assert gain("spectrum=four_bins", "solver.gain=3") == 3
    Path("mine/solver/child.yaml").write_text("defaults: [bowl_tuned, _self_]\ngain: 5.0")
    assert gain("spectrum=four_bins", "solver=child") == 5
    cli("study", "cases.yaml", "solver=bowl_tuned", "--config-dir", "mine")
    assert list(mb.load_runs().solver) == ["bowl_tuned"] * 2


def test_a_shipped_variant_starts_from_its_published_settings():
    study = load_study("tune", "quick").only(["shapes"])
    (search,) = plan_searches(Composer.of(None), study, ["solver=mechlem2018_tuned"])
    assert search.first["strength"] is None and not search.first["nonnegative"]
    assert search.general["strength"] == read_config("mechlem2018_tuned")["strength"]


def test_tuning_on_test_patients_warns_and_marks_the_results(cli):
    Path("test.yaml").write_text(
        "overrides: {geometry.size: 16, workers: 0, phantom: torso, phantom.split: test}\n"
        "solvers: [{solver: projection_domain, search: {cutoff: {choice: [1.0]}}}]\nbudget: 1"
    )
    text = cli("tune", "projection_domain", "--study", "test.yaml", "--name", "peeked")
    assert "warning: this uses the benchmark's test data. torso-test-0" in text
    job = compose_job(["solver=peeked", "geometry.size=16", "tracking=none"], "tuned")
    assert "torso-test-0" in run_job(job).record.saw_test_data


def test_a_searchs_error_and_stopping_rule_are_those_of_an_ordinary_run(cli):
    Path("old.yaml").write_text(
        "overrides: {geometry.size: 16, solver.iterations: 150, noise: ultra_low_dose}\n"
        "budget: 3\nfigures: [tuning]\nsolvers:\n"
        "  - {solver: cp_fast, search: {step: {range: [0.1, 1]}}}\n"
        "  - {solver: landweber, search: {step: {log: [0.1, 1]}}}\n"
    )
    cli("study", "old.yaml", "workers=2")
    best = pd.read_csv("results/old/best.csv").set_index("solver")
    assert list(best.trials) == [3, 3]
    step = json.dumps(json.loads(best.options["cp_fast"])["step"])
    cli("run", SMALL[0], "solver.iterations=150", "noise=ultra_low_dose", f"solver.step={step}")
    ((last, stopped),) = mb.load_runs()[["final/mean_rel_error", "stopped/mean_rel_error"]].values
    assert last != stopped and best.error["cp_fast"] == pytest.approx(min(last, stopped), rel=1e-5)
    assert best.stopping["cp_fast"] == ("last" if last < stopped else "discrepancy")
