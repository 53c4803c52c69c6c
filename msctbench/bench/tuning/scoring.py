"""One trial on one case: a run with no history, scored under both stopping rules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from msctbench.bench.config.job import Job
from msctbench.bench.provenance import reads
from msctbench.bench.scoring.metrics import ranked_error
from msctbench.bench.scoring.physical import BEST_SCORE, SCORE
from msctbench.bench.scoring.registry import Maps
from msctbench.bench.storage.record import FAILED, SKIPPED
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.simulation.case import Case
from msctbench.solvers.core import loop

_cases: dict[str, Case] = {}  # a search comes back to each case in every trial


@dataclass(frozen=True)
class Score:
    status: str
    reason: str = ""
    errors: dict[str, float] = field(default_factory=dict)  # by stopping rule; none if it went bad
    seconds: float = 0.0
    inputs: dict[str, str] = field(default_factory=dict)  # digests of files that the solver read


def score(job: Job) -> Score:
    """An error in the solver makes the status `failed`, and is not raised."""
    simulate([job])
    case = _cases[job.case_key]
    try:
        solver = job.solver()
        with job.watching():
            if reason := solver.declines(case.scan):
                return Score(SKIPPED, reason)
            solver.check(case.scan)
            result = loop.run(solver, case.scan, stopping="discrepancy")
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return Score(FAILED, f"{kind}{error}")
    errors = {}
    if result.status != loop.DIVERGED:
        errors["last"] = error_of(result.images, case)
        same = result.stopped_iteration == result.iterations
        errors["discrepancy"] = errors["last"] if same else error_of(result.stopped_images, case)
    if not all(map(math.isfinite, errors.values())):
        return Score(FAILED, "its error is not finite")
    inputs = reads.inputs_of(job.target, job.base)
    return Score(result.status, result.reason, errors, result.seconds, inputs)


def error_of(images: Array, case: Case) -> float:
    """What a search minimises: that by which a leaderboard would rank the case.

    On the benchmark's patients it is 100 / score - 1, which grows as the score's errors do.
    """
    points = Maps(images, case).value(SCORE) if case.origin else math.nan
    return float(ranked_error(images, case)) if math.isnan(points) else BEST_SCORE / points - 1


def simulate(jobs: Sequence[Job]) -> None:
    """Keep the jobs' cases in this process, and in workers that are forked from it."""
    for job in jobs:
        if job.case_key not in _cases:
            _cases[job.case_key] = job.case()


def forget_cases() -> None:
    _cases.clear()
