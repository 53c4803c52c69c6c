"""The benchmark's order of solvers, with intervals over patients. See `docs/benchmark.md`.

A track is one scanner under one truth. A solver's score in a track is the mean over its cases,
in which a failure is 0 and so below any finish. Its overall score is the harmonic mean over the
tracks, without its best truth on each scanner: knowing one truth by heart earns nothing.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from msctbench.bench.scoring.physical import BEST_SCORE
from msctbench.bench.scoring.ranking import CONFIDENCE, Estimate
from msctbench.checks import Array

_TRUTHS_TO_SPARE_ONE = 3
_SAME = 0.01  # scores this close are equal: rounding in a file changes them by less


class Track(NamedTuple):
    scanner: str
    truth: str


class Exam(NamedTuple):
    """One scan of one patient. A patient may be in several tracks."""

    track: Track
    patient: str
    seed: int


# Solver to exam to score. NaN: it ran and gave no valid result. Absent: it did not run.
Scores = Mapping[str, Mapping[Exam, float]]


@dataclass(frozen=True)
class Place:
    solver: str
    rank: int | None  # shared by ties; None if it did not run every exam, or may not compete
    failures: int  # including the exams that it did not run
    missing: int
    score: Estimate


class Standings:
    """`places`, best first, over `exams`: by failures, and then by score.

    No solver's score depends on which others take part. The `barred` get a place but no rank.
    Intervals are Student's, from leaving out one patient at a time in all tracks at once.
    """

    def __init__(self, scores: Scores, exams: Sequence[Exam], barred: Collection[str] = ()) -> None:
        self.exams = list(exams)
        self.tracks = list(dict.fromkeys(exam.track for exam in exams))
        self.patients = list(dict.fromkeys(exam.patient for exam in exams))
        self._row = {solver: row for row, solver in enumerate(scores)}
        found = np.array([[own.get(exam, np.nan) for exam in exams] for own in scores.values()])
        failed = ~np.isfinite(found)
        self._scores = np.where(failed, 0, found)
        self._overall = self._without(None)
        self._sizes = [len({e.patient for e in exams if e.track == own}) for own in self.tracks]
        patients = self.patients if min(self._sizes) > 1 else []
        self._left_out = np.array([self._without(patient) for patient in patients])
        failures = dict(zip(scores, failed.sum(axis=1).tolist(), strict=True))
        missing = {solver: len(set(exams) - set(own)) for solver, own in scores.items()}
        self.places = self._ordered(failures, missing, barred)

    def lead(self, solver: str, other: str) -> Estimate:
        """One solver's score less another's, with a paired interval."""
        weights = np.zeros(len(self._row))
        weights[self._row[solver]] += 1
        weights[self._row[other]] -= 1
        return self._estimate(weights)

    def _without(self, patient: str | None) -> Array:
        """(solver,) overall scores on the other patients."""
        kept = np.array([exam.patient != patient for exam in self.exams])
        by_scanner: dict[str, list[Array]] = {}
        for track in self.tracks:
            own = kept & [exam.track == track for exam in self.exams]
            by_scanner.setdefault(track.scanner, []).append(self._scores[:, own].mean(axis=1))
        counted = [
            np.sort(means, axis=0)[: -1 if len(means) >= _TRUTHS_TO_SPARE_ONE else None]
            for means in by_scanner.values()
        ]
        return stats.hmean(np.concatenate(counted), axis=0)

    def _estimate(self, weights: Array) -> Estimate:
        """Of a weighted sum of the solvers' scores."""
        value = float(self._overall @ weights)
        if not self._left_out.size:
            return Estimate(value, math.nan, math.nan)
        # Where tracks differ in size, each choice below is the one that widens the interval.
        squares = np.sum((self._left_out @ weights - value) ** 2)
        standard_error = math.sqrt(squares * (1 - 1 / max(self._sizes)))
        reach = stats.t.ppf((1 + CONFIDENCE) / 2, min(self._sizes) - 1) * standard_error
        return Estimate(value, float(value - reach), float(value + reach))

    def _score(self, solver: str) -> Estimate:
        found = self._estimate(np.eye(len(self._row))[self._row[solver]])
        return Estimate(found.value, *np.clip([found.low, found.high], 0, BEST_SCORE).tolist())

    def _ordered(
        self, failures: Mapping[str, int], missing: Mapping[str, int], barred: Collection[str]
    ) -> list[Place]:
        def standing(solver: str) -> tuple[bool, bool, int, float, str]:
            score = self._overall[self._row[solver]]
            return missing[solver] > 0, solver in barred, failures[solver], -score, solver

        order = sorted(self._row, key=standing)
        places = []
        rank = 1
        for position, solver in enumerate(order, 1):
            # A tie is with the best of its group, so that a chain of small steps is not one tie.
            head = order[rank - 1]
            lead = self.lead(head, solver)
            if failures[solver] != failures[head] or np.fmin(lead.low, lead.value) > _SAME:
                rank = position
            shown = None if missing[solver] or solver in barred else rank
            score = self._score(solver)
            places.append(Place(solver, shown, failures[solver], missing[solver], score))
        return places


def rank_correlation(one: Standings, other: Standings, solvers: Collection[str]) -> float:
    """Kendall's τ between two orders, by the scores of `solvers`; NaN for fewer than three."""
    if len(solvers) < 3:
        return math.nan
    scores = [{p.solver: p.score.value for p in own.places} for own in (one, other)]
    return float(stats.kendalltau(*([own[name] for name in solvers] for own in scores)).statistic)
