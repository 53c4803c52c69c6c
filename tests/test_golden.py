"""A result cannot change while the version that identifies it stays."""

import shutil
from pathlib import Path

import golden
import numpy as np
import pytest

from msctbench.solvers.core.registry import solver_class


@pytest.mark.parametrize("part", golden.PARTS.values())
def test_results_are_those_of_their_version(part):
    stored = golden.read(part)
    assert stored["values"], f"{part} has no golden values. Run: python tests/golden.py"
    values, options = golden.compute(part, stored["options"])
    differing = golden.changed(stored, values)
    assert not differing, golden.refusal(part, differing)
    assert options == stored["options"], "A config is new or gone. Run: python tests/golden.py"


def test_a_changed_result_is_kept_only_under_a_new_version(monkeypatch, capsys):
    shutil.copytree(golden.GOLDEN, "golden")
    monkeypatch.setattr(golden, "GOLDEN", Path("golden"))
    monkeypatch.setitem(golden.PROBLEMS, "scan", ["parallel"])
    assert golden.main(["--raise", "linearized"]) == 0
    before = golden.read("solver/linearized")
    kind = solver_class("linearized")
    update = kind.update

    def nudged(self, problem, state):
        state = update(self, problem, state)
        state.images = state.images * np.float32(1.005)
        return state

    monkeypatch.setattr(kind, "update", nudged)
    assert golden.main(["linearized"]) == 1
    assert "--raise linearized" in capsys.readouterr().out
    assert golden.read("solver/linearized") == before
    assert golden.main(["--raise", "linearized"]) == golden.main(["linearized"]) == 0
    assert golden.read("solver/linearized")["version"] == before["version"] + 1
