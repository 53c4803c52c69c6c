"""A submission: one solver's results on the frozen benchmark, as one small JSON file.

`docs/benchmark.md` has the format. A file is a stranger's: nothing that it names is ever run.
"""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msctbench import __version__
from msctbench.bench.exchange import benchmark
from msctbench.bench.exchange.benchmark import Form
from msctbench.bench.scoring.physical import IODINE, LESIONS, MEASURES, SCORE, score_of
from msctbench.bench.scoring.standings import Standings
from msctbench.bench.storage.record import Record
from msctbench.errors import InputError
from msctbench.files.atomic import write_text
from msctbench.solvers.core.configs import as_written
from msctbench.solvers.core.loop import DIVERGED

FORMAT_VERSION = 1
_NUMBERS = (SCORE, *MEASURES, "mean_rel_error", "projector_passes", "solver_seconds")
_DIGITS = 5
_ROUNDING = 0.01  # of a score, from its measures' `_DIGITS`
_MOST_BYTES = 1_000_000
_MOST_CHARACTERS = 2000
# Another CPU rounds otherwise, and a solver may then stop an iteration apart.
_REPEATED_SHARE = 0.03
_REPEATED_FLOOR = 0.01  # mg/ml or HU
_REPEATED_LESIONS = 0.2  # about one lesion of a case

Result = Mapping[str, Any]  # `status`, and for a run that finished those of `_NUMBERS` that apply


@dataclass(frozen=True)
class Submission:
    name: str
    description: str
    trained_on: str  # all data on which it was trained or tuned, in its author's words
    saw_test_data: str  # why it may not compete; empty if it may
    config: dict[str, Any]
    benchmark_version: int
    form: str
    benchmark_checksum: str
    msctbench: str
    machine: str
    scores: dict[str, float]
    results: dict[str, Result]  # by problem
    format_version: int = FORMAT_VERSION


def from_records(
    records: Sequence[Record], form: Form, description: str, trained_on: str
) -> Submission:
    """Of one solver's runs, which must cover the form."""
    own = {benchmark.problem_id(entry.config): entry for entry in records if form.holds(entry)}
    results = {name: result_of(own[name]) for name in form.problems}
    first = next(iter(own.values()))
    return Submission(
        name=first.name,
        description=description,
        trained_on=trained_on,
        saw_test_data=max(entry.saw_test_data for entry in own.values()),
        config=as_written(first.config["solver"]),
        benchmark_version=form.version,
        form=form.name,
        benchmark_checksum=form.checksum,
        msctbench=__version__,
        machine=first.environment.get("machine", ""),
        scores=scores_of(results, form),
        results=results,
    )


def result_of(entry: Record) -> Result:
    numbers = {name: entry.summary.get(f"stopped/{name}", math.nan) for name in _NUMBERS}
    if entry.status == DIVERGED or not math.isfinite(numbers[SCORE]):
        return {"status": entry.status}
    known = {name: _rounded(value) for name, value in numbers.items() if math.isfinite(value)}
    return {"status": entry.status, **known}


def scores_of(results: Mapping[str, Result], form: Form) -> dict[str, float]:
    """The overall score with its interval and failures, and the same on the held-out variants."""
    scores = {own.exam: results[name].get(SCORE, math.nan) for name, own in form.problems.items()}
    found: dict[str, float] = {}
    for name, held_out in (("overall", False), ("held_out", True)):
        if exams := [own.exam for own in form.problems.values() if own.held_out == held_out]:
            (place,) = Standings({"": scores}, exams).places
            ends = {f"{name}_low": place.score.low, f"{name}_high": place.score.high}
            found |= {name: place.score.value, **ends, f"{name}_failures": place.failures}
    return {name: _rounded(value) for name, value in found.items() if math.isfinite(value)}


def write(submission: Submission, path: Path, overwrite: bool) -> Path:
    """With a line for each field and each problem, so that a change is easy to review."""

    def lines(entries: Mapping[str, Any], indent: str) -> list[str]:
        return [f"{indent}{json.dumps(key)}: {json.dumps(own)}" for key, own in entries.items()]

    fields = {key: value for key, value in vars(submission).items() if key != "results"}
    results = ' "results": {\n' + ",\n".join(lines(submission.results, "  ")) + "\n }"
    return write_text(path, "{\n" + ",\n".join([*lines(fields, " "), results]) + "\n}\n", overwrite)


def read(path: Path) -> Submission:
    if not path.is_file() or path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is not a file that `msctbench submit` wrote.")
    try:
        stored = json.loads(path.read_bytes())
        later = stored["format_version"] > FORMAT_VERSION
        submission = None if later else _typed(Submission(**stored))
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {error}). Write it again with "
            "`msctbench submit`."
        ) from None
    if submission is None:
        raise InputError(f"{path} is from a later msctbench. Upgrade to read it.")
    return submission


def faults(submission: Submission) -> list[str]:
    """A sentence for each way in which it is not a whole and consistent result of the benchmark."""
    found = [
        f"Its {key} must be 1 to {_MOST_CHARACTERS} printable characters."
        for key in ("name", "description", "trained_on")
        if not is_statement(getattr(submission, key))
    ]
    form = benchmark.forms().get(submission.form)
    if form is None or submission.benchmark_version != form.version:
        today = " and ".join(form.title for form in benchmark.forms().values())
        stated = f"benchmark {submission.benchmark_version} ({submission.form})"
        return [*found, f"It is of {stated}, and this msctbench has {today}."]
    if submission.benchmark_checksum != form.checksum:
        found.append(f"Its problems had other checksums than those of {form.title}.")
    if odd := sorted(submission.results.keys() ^ form.problems.keys()):
        return [*found, f"{len(odd)} problems are missing or unknown, such as {odd[0]}."]
    for name, result in submission.results.items():
        if fault := _fault_of(result, form.problems[name].materials):
            found.append(f"{name}: {fault}")
    if found:
        return found
    scores = scores_of(submission.results, form)
    return [
        f"It states {name} as {submission.scores.get(name)}, and its results give {value}."
        for name, value in scores.items()
        if not abs(submission.scores.get(name, math.nan) - value) <= _ROUNDING
    ]


def differences(stated: Result, repeated: Result) -> list[str]:
    """Where a result that was computed again differs by more than another CPU could explain."""
    if (SCORE in stated) != (SCORE in repeated):
        return [f"it ended as {repeated['status']}, not {stated['status']}"]
    found = []
    for name in MEASURES:
        if name in stated or name in repeated:
            before, now = stated.get(name, math.nan), repeated.get(name, math.nan)
            allowed = _REPEATED_SHARE * now + _REPEATED_FLOOR
            if not abs(now - before) <= (_REPEATED_LESIONS if name == LESIONS else allowed):
                found.append(f"{name} is {now:.4g}, not {before:.4g}")
    return found


def is_statement(text: str) -> bool:
    return 0 < len(text.strip()) <= _MOST_CHARACTERS and text.isprintable()


def _fault_of(result: Result, materials: int) -> str:
    if SCORE not in result:
        return ""  # a failure
    if result["status"] == DIVERGED:
        return "a run that diverged has no score."
    if not {IODINE, "mean_rel_error"} <= result.keys() or result.get(LESIONS, 0) > 1:
        return "its measures are incomplete, or out of range."
    expected = score_of({name: result.get(name, math.nan) for name in MEASURES}, materials)
    if abs(expected - result[SCORE]) > _ROUNDING:
        return f"it states a score of {result[SCORE]}, and its measures give {expected:.5g}."
    return ""


def _typed(submission: Submission) -> Submission:
    """Raises `TypeError` unless each field has its type, and each number is finite and from 0."""
    for field in dataclasses.fields(submission):
        kind: Any = getattr(field.type, "__origin__", field.type)
        if not isinstance(getattr(submission, field.name), kind):
            raise TypeError(f"{field.name} must be of type {kind.__name__}")
    numbers = list(submission.scores.values())
    for name, result in submission.results.items():
        if not isinstance(result, dict) or not isinstance(result.get("status"), str):
            raise TypeError(f"{name} has no status")
        numbers += [value for key, value in result.items() if key != "status"]
    if not all(type(value) in (int, float) and 0 <= value < 1e300 for value in numbers):
        raise TypeError("each score and measure must be a number from 0")
    return submission


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
