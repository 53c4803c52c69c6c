"""The runs on the benchmark's patients, sorted into its tracks and ranked by their scores."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from msctbench.bench.exchange import benchmark
from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.scoring.physical import SCORE, scores_bone
from msctbench.bench.scoring.ranking import common_cases
from msctbench.bench.scoring.standings import Exam, Place, Standings, Track, rank_correlation
from msctbench.report.runs import SAW_TEST_DATA, TRIVIAL, Run, grouped
from msctbench.report.tracks import causes, on_same_data


class Board:
    """Runs that differ only in patient, truth, scanner and solver.

    `overall` is over the tracks that are not held out, and `held_out` over the others. Either is
    None if there are no such tracks.
    """

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs = {
            solver: {_exam(run): run for run in own.values()}
            for solver, own in on_same_data(runs).items()
        }
        self.notes = {run.solver: run.note for run in runs}
        first = {_exam(run): run for run in sorted(runs, key=lambda run: run.scored)}
        self.exams = sorted(common_cases(self._runs), key=lambda exam: (exam.track, exam.seed))
        self._held_out = {e.track for e, run in first.items() if run.origin and run.origin.held_out}
        self.scope = benchmark.scope([first[exam].record for exam in self.exams])
        self.overall = self._standings([e for e in self.exams if e.track not in self._held_out])
        self.held_out = self._standings([e for e in self.exams if e.track in self._held_out])

    @functools.cached_property
    def tracks(self) -> dict[Track, Standings]:
        """Each track's own order."""
        by_track = itertools.groupby(self.exams, lambda exam: exam.track)
        return {track: own for track, exams in by_track if (own := self._standings([*exams]))}

    @property
    def main(self) -> Standings:
        """The order to show first."""
        return self.overall or self.held_out or self.tracks[self.exams[0].track]

    def is_held_out(self, track: Track) -> bool:
        return track in self._held_out

    def scores_bone(self, scanner: str) -> bool:
        exams = [exam for exam in self.exams if exam.track.scanner == scanner]
        runs = (run for solver in self._runs for run in self.runs(solver, exams))
        return any(scores_bone(len(run.record.materials)) for run in runs)

    def runs(self, solver: str, exams: Sequence[Exam]) -> list[Run]:
        return [self._runs[solver][exam] for exam in exams if exam in self._runs[solver]]

    def mean(self, place: Place, standings: Standings, metric: str) -> float:
        """Over the exams that have the metric. NaN after a failure, which a mean would hide."""
        values = [
            run.value(f"stopped/{metric}") for run in self.runs(place.solver, standings.exams)
        ]
        known = [value for value in values if not math.isnan(value)]
        return float(np.mean(known)) if known and not place.failures else math.nan

    def causes(self, place: Place, standings: Standings) -> str:
        return causes(self.runs(place.solver, standings.exams), place.missing)

    def agreement(self, one: Track, other: Track) -> tuple[float, int]:
        """The rank correlation of two tracks, and over how many solvers.

        Trivial maps and solvers that fail are last everywhere, and would raise it for nothing.
        """
        pair = self.tracks[one], self.tracks[other]
        failing = {place.solver for own in pair for place in own.places if place.failures}
        solvers = [s for s, note in self.notes.items() if s not in failing and note != TRIVIAL]
        return rank_correlation(*pair, solvers), len(solvers)

    def _standings(self, exams: Sequence[Exam]) -> Standings | None:
        if not exams:
            return None
        scores = {
            solver: {exam: _score(run) for exam, run in own.items()}
            for solver, own in self._runs.items()
        }
        barred = {solver for solver, note in self.notes.items() if note == SAW_TEST_DATA}
        return Standings(scores, exams, barred)


def main_board(runs: Sequence[Run]) -> tuple[Board | None, list[str]]:
    """The board with the most runs, as a store may hold several sizes, and a note on the others."""
    boards: dict[str, list[Run]] = {}
    problems = grouped([run for run in runs if run.origin], "problem").values()
    for own in sorted(problems, key=len, reverse=True):
        if any(not math.isnan(run.value(f"stopped/{SCORE}")) for run in own):
            problem = own[0].record.problem
            settings = [problem[group] for group in ("geometry", "noise", "simulation")]
            key = digest(settings, problem["phantom"]["split"])
            # A second problem of one track, with other lesions say, must not replace the first.
            while _exam(own[0]) in map(_exam, boards.setdefault(key, [])):
                key = digest(key)
            boards[key] += own
    if not boards:
        return None, []
    largest, *others = sorted(boards.values(), key=len, reverse=True)
    if not others:
        return Board(largest), []
    return Board(largest), [
        f"{sum(map(len, others))} runs on the benchmark's patients have other settings than most, "
        "and are left out of the leaderboard. Give each form of it its own tracking.experiment."
    ]


def _exam(run: Run) -> Exam:
    assert run.origin is not None
    return benchmark.exam_of(run.origin, run.record.problem["spectrum"]["name"], run.seed)


def _score(run: Run) -> float:
    return run.value(f"stopped/{SCORE}") if run.valid else math.nan
