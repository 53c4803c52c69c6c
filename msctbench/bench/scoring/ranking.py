"""Ranking solvers by one error, over problems and seeds. `docs/reports.md` states the rules.

A case is one problem with one seed. Every row is scored on the same cases, and a case without a
valid result is a failure, whatever the cause. Rows are ordered by failures, then by error, so
withholding a result can only lower a solver.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from msctbench.checks import Array

Case = tuple[str, int]  # problem and seed
# Solver to case to error. NaN: it ran and gave no valid result. Absent: it did not run.
Errors = Mapping[str, Mapping[Case, float]]
_Key = TypeVar("_Key", bound=tuple[Any, ...])

# A failure enters a row's error as the worst that any solver finished the case with, and at least
# as this: the relative error of an empty image.
FAILURE_ERROR = 1.0
CONFIDENCE = 0.95
# With fewer cases, equal solvers agree in sign on all of them more often than 1 - CONFIDENCE.
FEWEST_CASES = 6
_RESAMPLES = 2000
_SAME = 1e-3  # errors within this share are equal: rounding in a file changes them by less
_LEAST_ERROR = 1e-12  # keeps a perfect result's logarithm finite


@dataclass(frozen=True)
class Estimate:
    """A value and its bootstrap interval, whose ends are NaN if there is only one case."""

    value: float
    low: float
    high: float

    @property
    def includes_one(self) -> bool:
        """For a ratio: whether the two sides tie."""
        low = np.fmin(self.low, self.value)
        high = np.fmax(self.high, self.value)
        return bool(low <= 1 + _SAME and high >= 1 - _SAME)


@dataclass(frozen=True)
class Row:
    solver: str
    rank: int | None  # shared by tied rows; None unless the solver ran every case
    failures: int  # including the cases that it did not run
    missing: int
    error: Estimate


class Ranking:
    """`rows`, best first, over `cases`.

    A row's error is the geometric mean over problems of its mean over seeds. Intervals resample
    problems, and seeds within them, with the same draws for every solver.
    """

    def __init__(self, errors: Errors) -> None:
        self.cases = common_cases(errors)
        self.problems = list(dict.fromkeys(problem for problem, _ in self.cases))
        self._place = {solver: place for place, solver in enumerate(errors)}
        found = np.array(
            [[own.get(case, np.nan) for case in self.cases] for own in errors.values()]
        )
        failed = ~np.isfinite(found)
        worst = np.max(found, axis=0, where=~failed, initial=FAILURE_ERROR)
        scores = np.where(failed, worst, found).clip(min=_LEAST_ERROR)
        blocks = [
            scores[:, [problem == name for problem, _ in self.cases]] for name in self.problems
        ]
        self._by_problem = np.stack([block.mean(axis=1) for block in blocks], axis=1)
        self._logs = np.log(self._by_problem).mean(axis=1)
        self._draws = _resampled_logs(blocks)
        self.rows = self._ordered(
            dict(zip(errors, failed.sum(axis=1).tolist(), strict=True)),
            {solver: len(set(self.cases) - set(own)) for solver, own in errors.items()},
        )

    def by_problem(self, solver: str) -> Array:
        """(problem,) the mean over seeds, with a failure as the case's worst error."""
        return self._by_problem[self._place[solver]]

    def ratio(self, solver: str, other: str) -> Estimate:
        """One solver's error over another's, with a paired interval."""
        a = self._place[solver]
        b = self._place[other]
        return self._estimate(self._logs[a] - self._logs[b], self._draws[a] - self._draws[b])

    def _estimate(self, log: float, draws: Array) -> Estimate:
        if len(self.cases) == 1:
            return Estimate(math.exp(log), math.nan, math.nan)
        tail = (1 - CONFIDENCE) / 2
        low, high = np.exp(np.quantile(draws, [tail, 1 - tail])).tolist()
        return Estimate(math.exp(log), low, high)

    def _ordered(self, failures: Mapping[str, int], missing: Mapping[str, int]) -> list[Row]:
        def standing(solver: str) -> tuple[bool, int, float, str]:
            return missing[solver] > 0, failures[solver], self._logs[self._place[solver]], solver

        order = sorted(self._place, key=standing)
        rows = []
        rank = 1
        for position, solver in enumerate(order, 1):
            # A tie is with the best of its group, so that a chain of small steps is not one tie.
            head = order[rank - 1]
            if failures[solver] != failures[head] or not self.ratio(solver, head).includes_one:
                rank = position
            place = self._place[solver]
            error = self._estimate(self._logs[place], self._draws[place])
            shown = None if missing[solver] else rank
            rows.append(Row(solver, shown, failures[solver], missing[solver], error))
        return rows


def common_cases(ran: Mapping[str, Iterable[_Key]]) -> list[_Key]:
    """The cases to rank on: of the sets that solvers ran, the one that accounts for most runs.

    Taking the intersection would let one solver that ran an easy problem shrink the ranking to
    that problem. Taking the union would let one extra run leave everyone else incomplete.
    """
    solvers = Counter(tuple(sorted(own)) for own in ran.values())
    return list(max(solvers, key=lambda cases: (solvers[cases] * len(cases), len(cases), cases)))


def _resampled_logs(blocks: Sequence[Array]) -> Array:
    """(solver, resample) log errors, from each problem's (solver, seed) errors."""
    rng = np.random.default_rng(0)
    means = np.stack([_resampled_means(block, rng) for block in blocks], axis=1)
    logs = np.log(means)
    total = np.zeros((len(logs), _RESAMPLES))
    for _ in blocks:
        problems = rng.integers(len(blocks), size=_RESAMPLES)
        total += logs[:, problems, rng.permutation(_RESAMPLES)]
    return total / len(blocks)


def _resampled_means(block: Array, rng: np.random.Generator) -> Array:
    seeds = block.shape[1]
    counts = rng.multinomial(seeds, np.full(seeds, 1 / seeds), size=_RESAMPLES)
    return block @ counts.T / seeds
