"""Cost at equal accuracy, and accuracy at equal cost.

A solver's own stop and another's cap on iterations say little about which is faster. These tables
read the curves instead, up to the iterate that each solver's stopping rule chose.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from msctbench.checks import Array
from msctbench.report.runs import Run, grouped
from msctbench.report.tracks import MIXED, Track, across_problems

PASSES = "projector_passes"
SECONDS = "solver_seconds"
UNITS = {PASSES: "passes", SECONDS: "seconds"}
# The common error lies this far above the worse of two results: a curve's last few per cent take
# most of its time, and would count against the solver whose result sets the level.
MARGIN = 1.05
_PASS_BUDGETS = (10, 30, 100, 300)
_TIME_BUDGETS = 4


def curve(run: Run, cost: str) -> tuple[Array, Array]:
    """Cost and error of each iterate up to the chosen one, which is always the last entry."""
    earlier = run.series("iteration") < run.value("stopped/iteration")
    costs = np.append(run.series(cost)[earlier], run.value(f"stopped/{cost}"))
    return costs, np.append(run.series(run.error_key)[earlier], run.error)


def cost_to(run: Run, cost: str, level: float) -> float:
    """What the first iterate with an error of at most `level` took; NaN if there is none."""
    costs, errors = curve(run, cost)
    reached = costs[errors <= level]
    return float(reached[0]) if reached.size else math.nan


def errors_within(runs: Sequence[Run], cost: str, budgets: Sequence[float] | Array) -> Array:
    """(budget,) the error of the last iterate that each budget pays for, averaged as in rankings.

    NaN where a run has no iterate yet.
    """

    def of(run: Run) -> Array:
        costs, errors = curve(run, cost)
        known = np.isfinite(costs)
        return np.append(np.nan, errors[known])[np.searchsorted(costs[known], budgets, "right")]

    means = [np.mean([of(run) for run in own], axis=0) for own in grouped(runs, "problem").values()]
    with np.errstate(divide="ignore"):
        return np.exp(np.log(means).mean(axis=0))


def equal_accuracy(found: Sequence[Track]) -> pd.DataFrame:
    """Each solver against its track's first: what both need to reach an error that both reach."""
    rows = [
        {"track": track.name, "solver": solver, "first": track.leader, **race(track, solver)}
        for track in found
        for solver in track.sound[1:]
    ]
    return _without_empty_marks(pd.DataFrame(rows))


def race(track: Track, solver: str) -> dict[str, float | str]:
    """Ratios of seconds are given only where one machine timed both."""
    sides = {"": track.counted(solver), "first's ": track.counted(track.leader)}
    levels = {
        (ours.problem, ours.seed): MARGIN * max(ours.error, theirs.error)
        for ours, theirs in zip(*sides.values(), strict=True)
    }

    def needed(runs: Sequence[Run], cost: str) -> float:
        if cost == SECONDS and track.machine(runs[0].solver) == MIXED:
            return math.nan
        return across_problems(runs, lambda run: cost_to(run, cost, levels[run.problem, run.seed]))

    row = {"common error": across_problems(sides[""], lambda run: levels[run.problem, run.seed])}
    for cost, unit in UNITS.items():
        row |= {f"{side}{unit}": needed(runs, cost) for side, runs in sides.items()}
    comparable = track.machine(solver) == track.machine(track.leader) and row["first's seconds"] > 0
    row["seconds / first's"] = row["seconds"] / row["first's seconds"] if comparable else math.nan
    return {**row, "clock": track.clock(solver), "first's clock": track.clock(track.leader)}


def equal_budgets(found: Sequence[Track]) -> pd.DataFrame:
    """Each solver's error after the same passes, and after the same seconds."""
    seconds = _time_budgets([track.seconds(solver) for track in found for solver in track.sound])
    rows = []
    for track in found:
        for solver in track.sound:
            row: dict[str, float | str] = {"track": track.name, "solver": solver}
            for cost, budgets in ((PASSES, _PASS_BUDGETS), (SECONDS, seconds)):
                if cost == PASSES or track.machine(solver) != MIXED:
                    errors = errors_within(track.counted(solver), cost, budgets)
                    names = [f"error at {budget:g} {UNITS[cost]}" for budget in budgets]
                    row |= dict(zip(names, errors.tolist(), strict=True))
            rows.append(row | {"clock": track.clock(solver)})
    return _without_empty_marks(pd.DataFrame(rows))


def _time_budgets(seconds: Sequence[float]) -> list[float]:
    """Steps of 1, 3, 10 that end at the first one above most solvers' times."""
    known = [value for value in seconds if value > 0]
    if not known:
        return []
    top = math.ceil(2 * math.log10(np.quantile(known, 0.75)))
    steps = range(top - _TIME_BUDGETS + 1, top + 1)
    return [(3 if step % 2 else 1) * 10.0 ** (step // 2) for step in steps]


def _without_empty_marks(table: pd.DataFrame) -> pd.DataFrame:
    unused = [name for name in table if name.endswith("clock") and not table[name].any()]
    return table.drop(columns=unused).dropna(axis=1, how="all")
