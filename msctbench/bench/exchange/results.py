"""Result files into the store, as the runs of one solver.

A file's iterates are replayed through the loop, so they meet the checks and metrics of any run.
"""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msctbench.bench.config.job import Job
from msctbench.bench.exchange.conventions import convention_warnings
from msctbench.bench.exchange.result_file import SUFFIXES, ResultFile
from msctbench.bench.run import execute
from msctbench.bench.run.attempt import Outcome, keep, tracker_of
from msctbench.bench.run.given import open_store
from msctbench.bench.storage.record import Record
from msctbench.errors import InputError
from msctbench.solvers.core import loop
from msctbench.solvers.core.configs import config_names
from msctbench.solvers.core.contract import Solver, State
from msctbench.solvers.core.problem import Problem

_METRICS = {"seconds": "solver_seconds", "passes": "projector_passes"}
_MOST_LISTED = 5


@dataclass(frozen=True)
class ResultFolder:
    """A folder of result files, and what is known of how they were made."""

    folder: Path
    name: str
    command: str
    axes: Sequence[str] | None
    data_keys: Mapping[str, str]  # of the exported counts, by problem, if there is a manifest
    saw_test_data: str = ""

    def __post_init__(self) -> None:
        if not (0 < len(self.name.strip()) <= 100 and self.name.isprintable()):
            raise InputError("--name must be 1 to 100 printable characters.")
        if self.name in config_names():
            raise InputError(f"{self.name} is one of the shipped solvers. Choose another --name.")


@dataclass(frozen=True, kw_only=True)
class _ImportedJob(Job):
    scored_by: str

    @property
    def command(self) -> str:
        return self.scored_by

    @property
    def solver_key(self) -> str:
        return ""


class _Replay(Solver):
    file: ResultFile

    def init(self, problem: Problem) -> State:
        self._steps = enumerate(self.file.steps(), 1)
        return State(images=problem.zeros())

    def update(self, problem: Problem, state: State) -> State:
        step, images = next(self._steps)
        return State(images=images, converged=step == self.file.count)

    def advice(self) -> str:
        return f"See {self.file.path}."


def score_folder(problems: Mapping[str, Job], given: ResultFolder) -> list[Outcome]:
    """A run for every problem. One whose file is missing or unusable has failed."""
    files = _result_files(given.folder, problems)
    solver = {"_target_": "made.elsewhere", "name": given.name}
    outcomes: list[Outcome] = []
    for problem_id, origin in problems.items():
        parts = {field.name: getattr(origin, field.name) for field in dataclasses.fields(origin)}
        tracking = origin.tracking | {"enabled": True}
        parts["config"] = {**origin.config, "solver": solver, "tracking": tracking}
        job = _ImportedJob(**parts, scored_by=given.command)
        if not outcomes:
            open_store(job)
        entry, run_id = keep(job, _Scoring(job, problem_id, files[problem_id], given))
        outcomes.append(Outcome(job.title, entry, str(tracker_of(job).store), run_id))
    return outcomes


def _result_files(folder: Path, problems: Mapping[str, Job]) -> dict[str, list[Path]]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that holds the result files.")
    paths = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in SUFFIXES]
    files = {name: [path for path in paths if path.stem == name] for name in problems}
    strays = [path.name for path in paths if path.stem not in problems]
    listed = ", ".join(strays[:_MOST_LISTED]) + ", ..." * (len(strays) > _MOST_LISTED)
    if not any(files.values()):
        # Failing every problem would bury an earlier, sound result of this name.
        raise InputError(
            f"{folder} has no result for any of the {len(problems)} problems, such as "
            f"{next(iter(problems))}.mat (or .npz, .h5). It holds {listed or 'no such file'}. "
            "Name each result as its problem, and give the study and overrides of the export."
        )
    if strays:
        warnings.warn(f"These belong to no problem, and are left out: {listed}.", stacklevel=1)
    return files


@dataclass(frozen=True)
class _Scoring:
    """Writes the run of one problem."""

    job: Job
    problem_id: str
    paths: Sequence[Path]
    given: ResultFolder

    def __call__(self, entry: Record, folder: Path) -> None:
        entry.self_reported = True
        entry.saw_test_data = self.given.saw_test_data
        case = self.job.case()
        with execute.recording(self.job, entry, folder):
            history = execute.begin(self.job, entry, case)
            file = ResultFile(self._path(), case.scan.image_shape, self.given.axes)
            solver = _Replay(file=file, iterations=file.count)
            result = loop.run(solver, case.scan, lambda step: history(_as_reported(step, file)))
            if result.iterations >= file.chosen:
                result = dataclasses.replace(
                    result, stopped_images=file.images, stopped_iteration=file.chosen
                )
            execute.conclude(self.job, entry, folder, history, result)
            entry.summary |= _totals(file)
            doubts = convention_warnings(file.images, case)
            entry.warnings += [f"{file.path}: {doubt}" for doubt in doubts]
            self._compare_data(entry)

    def _path(self) -> Path:
        if not self.paths:
            missing = self.given.folder / self.problem_id
            raise InputError(f"{missing}.mat (or .npz, .h5) is missing.")
        if len(self.paths) > 1:
            raise InputError(f"{' and '.join(map(str, self.paths))} are one problem's. Keep one.")
        return self.paths[0]

    def _compare_data(self, entry: Record) -> None:
        exported = self.given.data_keys.get(self.problem_id, entry.data_key)
        if exported != entry.data_key:
            entry.data_key = exported
            entry.warnings.append(
                "The exported counts differ from those that the same config gives here, as after "
                "an upgrade or on another machine. Other solvers saw other data: export again."
            )


def _as_reported(step: loop.Progress, file: ResultFile) -> loop.Progress:
    """The replay's own clock means nothing. `History` leaves out what is NaN."""
    listed = {name: values for name, values in file.costs.items() if len(values) == file.count}
    costs: dict[str, Any] = {
        name: listed[name][step.iteration - 1] if name in listed else math.nan for name in _METRICS
    }
    return dataclasses.replace(step, **costs)


def _totals(file: ResultFile) -> dict[str, float]:
    """What is given only for the whole run counts for the chosen images too."""
    totals = {_METRICS[name]: values[0] for name, values in file.costs.items() if len(values) == 1}
    if file.iterations is not None:
        totals["iteration"] = file.iterations
    kinds = ("final", "stopped")
    return {f"{kind}/{key}": float(value) for kind in kinds for key, value in totals.items()}
