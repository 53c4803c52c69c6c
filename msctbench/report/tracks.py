"""Runs sorted into tracks, each with its ranking."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from msctbench.bench.scoring.ranking import FEWEST_CASES, Case, Ranking, Row
from msctbench.bench.storage.record import SKIPPED
from msctbench.report.runs import ERRORS, SCANS, SELF_REPORTED, SHIPPED, Run, grouped
from msctbench.simulation.case import TRACKS
from msctbench.solvers.core.loop import DIVERGED

_CAUSES = {SKIPPED: "declined", DIVERGED: "diverged"}
MIXED = "several machines"


class Track:
    """Problems that share a measure of error, and the ranking on them."""

    def __init__(self, name: str, runs: Sequence[Run]) -> None:
        self.name = name
        self.runs = list(runs)
        self.measure = ERRORS[_error_key(runs)]
        self._by_solver = on_same_data(runs)
        self.ranking = Ranking(
            {
                solver: {case: run.error if run.valid else math.nan for case, run in own.items()}
                for solver, own in self._by_solver.items()
            }
        )

    def note(self, solver: str) -> str:
        return next(run.note for run in self.runs if run.solver == solver)

    @property
    def leader(self) -> str:
        return self.ranking.rows[0].solver

    @property
    def sound(self) -> list[str]:
        """The solvers with a valid result on every case, best first."""
        return [row.solver for row in self.ranking.rows if not row.failures]

    def counted(self, solver: str) -> list[Run]:
        """The solver's runs on the ranked cases, in their order."""
        own = self._by_solver[solver]
        return [own[case] for case in self.ranking.cases if case in own]

    def typical(self, solver: str, value_of: Callable[[Run], float]) -> float:
        """A value averaged as the error is; NaN unless the solver has every result."""
        return across_problems(self.counted(solver), value_of) if solver in self.sound else math.nan

    def metric(self, solver: str, name: str) -> float:
        return self.typical(solver, lambda run: run.value(name))

    def seconds(self, solver: str) -> float:
        mixed = self.clock(solver) == MIXED
        return math.nan if mixed else self.metric(solver, "stopped/solver_seconds")

    def machine(self, solver: str) -> str:
        machines = {run.machine for run in self.counted(solver) if run.scored}
        return MIXED if len(machines) > 1 else next(iter(machines), "")

    def clock(self, solver: str) -> str:
        """The mark on a solver's seconds; empty if they are from the track's own machine."""
        return clock_mark(self.machine(solver), self.home)

    @functools.cached_property
    def home(self) -> str:
        return home_machine(self.runs)

    def causes(self, row: Row) -> str:
        """A solver that ran other cases in place of the ranked ones may have failed on those."""
        text = causes(self.counted(row.solver), row.missing)
        own = self._by_solver[row.solver]
        others = causes([run for case, run in own.items() if case not in self.ranking.cases], 0)
        return f"{text}; {others} on other cases" if row.missing and others else text

    def has_error(self, row: Row) -> bool:
        """Whether the row's error says anything: it ran every case, and solved at least one."""
        return row.rank is not None and row.failures < len(self.ranking.cases)

    def notes(self) -> list[str]:
        cases = len(self.ranking.cases)
        found = []
        if others := len({(run.problem, run.seed) for run in self.runs}) - cases:
            found.append(
                f"{others} cases that only some solvers ran are left out of the ranking. The "
                "leaderboard by problem has them, and --experiment ranks one study."
            )
        if unranked := [row.solver for row in self.ranking.rows if row.rank is None]:
            found.append(f"Not ranked until run on all {cases} cases: {', '.join(unranked)}.")
        if 1 < cases < FEWEST_CASES and len(self.ranking.rows) > 1:
            found.append(f"With only {cases} cases the intervals are too narrow. Add seeds.")
        return [f"{self.name}: {note}" for note in found]


def tracks(runs: Sequence[Run]) -> list[Track]:
    """Shapes, anatomy and breast; the benchmark's patients by scanner; then measured scans."""
    groups: dict[str, list[Run]] = {name: [] for name in TRACKS}
    for own in grouped([run for run in runs if run.record.config], "problem").values():
        name = own[0].track
        if name == SCANS:
            name = f"{name}, by {ERRORS[_error_key(own)]}"
        elif origin := own[0].origin:
            scanner = own[0].record.problem["spectrum"]["name"]
            name = f"{'held out' if origin.held_out else name}, {scanner}"
        groups.setdefault(name, []).extend(own)
    return [Track(name, own) for name, own in groups.items() if own]


def across_problems(runs: Sequence[Run], value_of: Callable[[Run], float]) -> float:
    """The geometric mean over problems of the mean over seeds."""
    means = [np.mean([value_of(run) for run in own]) for own in grouped(runs, "problem").values()]
    return geometric_mean(means)


def geometric_mean(values: Any) -> float:
    with np.errstate(divide="ignore"):  # an image-domain solver makes no passes
        return float(np.exp(np.log(values).mean()))


def home_machine(runs: Sequence[Run]) -> str:
    """The machine that timed most of the runs that were made here."""
    own = [r.machine for r in runs if r.scored and not (r.shipped or r.record.self_reported)]
    return Counter(own).most_common(1)[0][0] if own else ""


def clock_mark(machine: str, home: str) -> str:
    if machine.startswith(SELF_REPORTED):
        return SELF_REPORTED
    if machine == MIXED:
        return MIXED
    return "" if machine in (home, "") else SHIPPED


def _error_key(runs: Sequence[Run]) -> str:
    return next((run for run in runs if run.scored), runs[0]).error_key


def on_same_data(runs: Sequence[Run]) -> dict[str, dict[Case, Run]]:
    """Each solver's runs by case. One that saw other counts than the latest did has not run it."""
    # Rounding differs between machines, so shipped results are checked when they are loaded.
    checked = [run for run in runs if run.record.data_key and not run.shipped]
    checked.sort(key=lambda run: (not run.record.self_reported, run.record.started_ms))
    latest = {(run.problem, run.seed): run.record.data_key for run in checked}
    stale = {id(run) for run in checked if run.record.data_key != latest[run.problem, run.seed]}
    return {
        solver: {(run.problem, run.seed): run for run in own if id(run) not in stale}
        for solver, own in grouped(runs, "solver").items()
    }


def causes(runs: Sequence[Run], missing: int) -> str:
    """Why cases have no result, such as "2 diverged, 1 not run"."""
    counts = Counter(_CAUSES.get(run.record.status, "failed") for run in runs if not run.valid)
    counts["not run"] = missing
    return ", ".join(f"{count} {cause}" for cause, count in counts.items() if count)
