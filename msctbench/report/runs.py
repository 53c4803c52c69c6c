"""The runs of a store that count, each with labels that tell it from the others."""

import dataclasses
import functools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.bench.problems.origin import origin_of
from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.provenance.versions import added_options
from msctbench.bench.run import reference
from msctbench.bench.scoring.fairness import is_ours, is_trivial
from msctbench.bench.storage import record
from msctbench.bench.storage.record import IMAGES, Record
from msctbench.bench.storage.store import Store
from msctbench.bench.storage.tracking import TAG, search
from msctbench.checks import Array
from msctbench.errors import InputError, unknown
from msctbench.simulation.case import TRACKS, Origin
from msctbench.solvers.core.configs import as_written
from msctbench.solvers.core.loop import DIVERGED

# What a problem is ranked by: the first of these that it has.
ERRORS = {
    "fraction_rmse": "RMSE of the fractions",
    "mean_rel_error": "mean relative error",
    "region_error": "relative error of the vials' means",
    "data_residual": "data residual",
}
SCANS = "scans"  # the track of data that were not simulated from a config
SELF_REPORTED = "self-reported"
SHIPPED = "another machine"
# What a row of a ranking may be marked as.
OURS, TRIVIAL, SAW_TEST_DATA = "ours", "trivial", "saw test data"
Arrays = Path | Mapping[str, Array] | None


@dataclass
class Run:
    """A record, the way to its arrays, and its labels."""

    record: Record
    run_id: str = ""  # MLflow's; empty for a run that is in no store
    files: Callable[[str], dict[str, Array] | None] = lambda name: None
    solver: str = ""
    problem: str = ""
    machine: str = ""  # whose clock timed it; times are pooled only where this is the same
    shipped: bool = False  # a reference result that came with the package

    @property
    def seed(self) -> int:
        return int(self.record.config.get("seed", 0))

    @property
    def scored(self) -> bool:
        """Whether it has images that were measured. A diverged run has."""
        return f"stopped/{self.error_key}" in self.record.summary

    @property
    def valid(self) -> bool:
        """Whether its result counts. Anything else is a failure."""
        return self.scored and self.record.status != DIVERGED and math.isfinite(self.error)

    @property
    def error_key(self) -> str:
        known = (key for key in ERRORS if f"stopped/{key}" in self.record.summary)
        return next(known, "data_residual")

    @property
    def error(self) -> float:
        """Of the iterate chosen without the truth."""
        return self.value(f"stopped/{self.error_key}")

    @property
    def track(self) -> str:
        stated = self.record.problem.get("phantom", {}).get("track")
        return str(stated or (TRACKS[0] if "geometry" in self.record.problem else SCANS))

    @functools.cached_property
    def origin(self) -> Origin | None:
        """None unless it ran on one of the benchmark's patients or torsos."""
        return origin_of(self.record.config)

    @property
    def note(self) -> str:
        """What a reader of a ranking must know of its solver, if anything."""
        solver = self.record.config.get("solver", {})
        if self.record.saw_test_data:
            return SAW_TEST_DATA
        return OURS if is_ours(solver) else TRIVIAL if is_trivial(solver) else ""

    @property
    def keeps_only_lows(self) -> bool:
        """Whether its history lacks the iterates in which the error rose, as a reference's does."""
        iterations = self.series("iteration")
        return bool(iterations.size and iterations.size < iterations[-1])

    def value(self, metric: str) -> float:
        """NaN if the run lacks it."""
        return float(self.record.summary.get(metric, math.nan))

    def series(self, metric: str) -> Array:
        """A metric at each recorded iteration, or `iteration` itself; NaN if the run lacks it."""
        history = self.record.history
        if metric in history:
            return np.array(history[metric], float)
        count = max(map(len, history.values()), default=0)
        return np.arange(1.0, count + 1) if metric == "iteration" else np.full(count, np.nan)

    def arrays(self, name: str = IMAGES) -> dict[str, Array] | None:
        return self.files(name)


def from_records(
    records: Sequence[Record],
    arrays: Sequence[Arrays] | None = None,
    run_ids: Sequence[str] | None = None,
) -> list[Run]:
    """Labelled runs that need no store.

    Each record's `arrays` are its job's folder, or the contents of its `images.npz`, or None.
    """
    runs = [
        Run(entry, run_id, functools.partial(_held, own))
        for entry, own, run_id in zip(
            records, arrays or [None] * len(records), run_ids or [""] * len(records), strict=True
        )
    ]
    return labelled(runs)


def labelled(runs: Sequence[Run]) -> list[Run]:
    """Copies of the runs, with labels that tell them from each other."""
    copies = [dataclasses.replace(run, solver=run.record.name, problem="(unknown)") for run in runs]
    for run in copies:
        run.shipped |= run.record.reference
    _label([run for run in copies if run.record.config])
    return copies


def load_store(
    store: Store, experiment: str | None = None, run_ids: Sequence[str] | None = None
) -> list[Run]:
    """Each job once, oldest first: its latest run that ended, or else its latest broken one."""
    with store.guard():
        known = store.experiments()
        if experiment is not None and experiment not in known:
            raise unknown("experiment", experiment, known)
        found = list(search(store, [known[experiment]] if experiment else list(known.values())))
    if not (runs := latest_runs(store, found, run_ids)):
        raise InputError(
            f"{store} holds no runs of msctbench. Run `msctbench run` or a study first."
        )
    return runs


def latest_runs(
    store: Store, found: Sequence[Any], run_ids: Sequence[str] | None = None
) -> list[Run]:
    """`load_store`, for runs that MLflow has listed, the latest first."""
    order = {run_id: place for place, run_id in enumerate(run_ids or ())}
    latest: dict[str, Any] = {}
    for run in sorted(found, key=lambda run: run.info.status not in ("FINISHED", "FAILED")):
        if f"{TAG}config_key" in run.data.tags and (run_ids is None or run.info.run_id in order):
            latest.setdefault(run.data.tags[f"{TAG}config_key"], run)
    chosen = sorted(
        latest.values(), key=lambda run: order.get(run.info.run_id, run.info.start_time)
    )
    runs = {
        run.data.tags[f"{TAG}config_key"]: Run(
            _record_of(store, run), run.info.run_id, functools.partial(_stored, store, run)
        )
        for run in chosen
    }
    borrowed: dict[str, Run] = {}
    for loan in reversed(found):
        if f"{TAG}{reference.TAG}" in loan.data.tags and (
            run_ids is None or loan.info.run_id in order
        ):
            borrowed |= _borrowed(store, loan, runs)
    return labelled([*borrowed.values(), *(runs[key] for key in runs if key not in borrowed)])


def grouped(runs: Sequence[Run], attribute: str) -> dict[Any, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[getattr(run, attribute)].append(run)
    return dict(groups)


def _borrowed(store: Store, loan: Any, own: Mapping[str, Run]) -> dict[str, Run]:
    """The reference results in one run's files, but for jobs that have ended here since."""

    def maps_of(key: str, name: str) -> dict[str, Array] | None:
        return _stored(store, loan, reference.maps_name(key)) if name == IMAGES else None

    path = store.artifact(loan, reference.RECORDS)
    return {
        entry.config_key: Run(entry, files=functools.partial(maps_of, entry.config_key))
        for entry in (reference.read_records(path) if path else [])
        if entry.config_key not in own
        or own[entry.config_key].record.ended_ms < loan.info.start_time
    }


def _held(arrays: Arrays, name: str) -> dict[str, Array] | None:
    if isinstance(arrays, Path):
        return record.load_arrays(arrays / name) if (arrays / name).is_file() else None
    return dict(arrays) if arrays and name == IMAGES else None


def _stored(store: Store, run: Any, name: str) -> dict[str, Array] | None:
    path = store.artifact(run, name)
    return record.load_arrays(path) if path else None


def _record_of(store: Store, run: Any) -> Record:
    ended = run.info.status in ("FINISHED", "FAILED")
    if ended and (path := store.artifact(run, record.RECORD)):
        return Record.load(path)
    tags = {key.removeprefix(TAG): value for key, value in run.data.tags.items()}
    reasons = {"RUNNING": "still running, or killed", "KILLED": "stopped before its end"}
    keys = {key: tags.get(key, "") for key in ("name", "config_key", "code_key", "command")}
    reason = reasons.get(run.info.status, "its files are missing: copy the artifacts folder too")
    return Record(
        "",
        config={},
        problem={},
        environment={},
        started_ms=run.info.start_time,
        reason=reason,
        **keys,
    )


def _label(runs: Sequence[Run]) -> None:
    records = [run.record for run in runs]
    configs = [as_written(entry.config["solver"]) for entry in records]
    configs = [added_options(config) | config for config in configs]
    solvers = _distinct([entry.name for entry in records], configs)
    problems = _distinct([_problem_name(r.problem) for r in records], [r.problem for r in records])
    hosts = [{"host": r.environment.get("host")} for r in records]
    machines = _distinct([_machine_name(run) for run in runs], hosts)
    for run, *labels in zip(runs, solvers, problems, machines, strict=True):
        run.solver, run.problem, run.machine = labels


def _machine_name(run: Run) -> str:
    if run.record.self_reported:
        return f"{SELF_REPORTED} by {run.record.name}"
    name = run.record.environment.get("machine", "unknown")
    return f"{SHIPPED} ({name})" if run.shipped else name


def _problem_name(problem: Mapping[str, Any]) -> str:
    if "geometry" not in problem:
        return f"scan {problem['phantom']['scan']}"
    usual = {"noise": "paper", "spectrum": "paper", "geometry": "full", "simulation": "realistic"}
    names = {group: str(settings.get("name", group)) for group, settings in problem.items()}
    if "split" in problem["phantom"]:
        usual |= {"noise": "portable", "geometry": "clinical"}
    others = [
        f"{group} {name}" if name == "none" else name
        for group, name in names.items()
        if usual.get(group) != name
    ]
    geometry = problem["geometry"]
    return (
        f"{', '.join(others)}, {geometry['size']}{'³' if geometry.get('type') == 'cone' else '²'}"
    )


def _distinct(names: Sequence[str], settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """Names, each followed by the settings in which the things of that name differ."""
    flat = [
        {key: _short(value) for key, value in record.flatten(entry).items()} for entry in settings
    ]
    by_name = defaultdict(list)
    for name, entry in zip(names, flat, strict=True):
        by_name[name].append(entry)
    differing = {
        name: [
            key
            for key in {k: None for e in entries for k in e}
            if len({e.get(key) for e in entries}) > 1
        ]
        for name, entries in by_name.items()
    }
    details = [
        ", ".join(f"{key}={entry.get(key)}" for key in differing[name])
        for name, entry in zip(names, flat, strict=True)
    ]
    return [
        f"{name} ({detail})" if detail else name
        for name, detail in zip(names, details, strict=True)
    ]


def _short(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    text = value if isinstance(value, str) else json.dumps(int(value) if whole else value)
    return text if len(text) <= 40 else f"{text[:12]}…{digest(value)[:6]}"
