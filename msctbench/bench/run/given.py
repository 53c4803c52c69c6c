"""Jobs whose solver or case is a Python object, and no config's."""

import dataclasses
import functools
import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.bench.config.job import Job
from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.run.attempt import forget_stores
from msctbench.bench.run.execute import data_key
from msctbench.bench.run.runner import open_stores
from msctbench.simulation.case import Case
from msctbench.solvers.core.configs import read_config
from msctbench.solvers.core.contract import Solver
from msctbench.solvers.core.registry import Choice, make_solver, method_name, option_names


@dataclass(frozen=True, kw_only=True)
class GivenJob(Job):
    given_case: Case
    given_solver: Solver
    repeatable: bool  # whether `msctbench run` makes the same job of `overrides`

    def case(self) -> Case:
        return self.given_case

    def solver(self) -> Solver:
        return dataclasses.replace(self.given_solver)

    @property
    def command(self) -> str:
        return super().command if self.repeatable else "mb.compare(...), in Python"

    @functools.cached_property
    def code_key(self) -> str:
        if "data" in self.problem["phantom"]:  # no config, and so no input files
            return digest(self.versions)
        return super().code_key


def given_job(
    choice: Choice, shipped: str | None, case: Case, origin: Job | str, settings: Mapping[str, Any]
) -> GivenJob:
    """`shipped` names the solver's config, if it was given by that.

    `origin` is the job that made the case, or a name for a case that no config describes.
    `settings` are the config's `tracking` and `results_dir`.
    """
    if isinstance(origin, str):
        problem = {"phantom": {"name": origin, "scan": origin, "data": _case_key(case)}}
        origin = Job({**problem, "seed": 0}, problem, [], [], Path.cwd())
    problem_words = [word for word in origin.overrides if not re.match(r"[+~]*solver\b", word)]
    solver = _solver_config(choice, shipped, origin.config.get("spectrum", {}).get("name"))
    return GivenJob(
        config={**origin.config, **settings, "solver": solver},
        problem=origin.problem,
        overrides=[*problem_words, f"solver={shipped}"],
        config_dirs=origin.config_dirs,
        base=origin.base,
        given_case=case,
        given_solver=choice.solver,
        repeatable=choice.name == shipped and "data" not in origin.problem["phantom"],
    )


def open_store(job: Job) -> None:
    """Meet a bad name or an unusable store before the work, not after it."""
    job.check_experiment()
    forget_stores()
    open_stores([job])


def _solver_config(choice: Choice, shipped: str | None, task: str | None) -> dict[str, Any]:
    """A built-in solver's config with the options that differ, or a class with all of its own."""
    kind = type(choice.solver)
    options = _plain_options(choice.solver)
    if name := shipped or method_name(kind):
        config = read_config(name, task)
        config.pop("search", None)
        usual = _plain_options(make_solver(name, {}, task))
        changed = {key: value for key, value in options.items() if value != usual[key]}
        return config | {"name": choice.name} | changed
    target = f"{kind.__module__}.{kind.__qualname__}"
    return {"_target_": target, "name": choice.name, "stopping": choice.stopping, **options}


def _plain_options(solver: Solver) -> dict[str, Any]:
    return {name: _plain(getattr(solver, name)) for name in option_names(type(solver))}


def _plain(value: Any) -> Any:
    """An option as data that a record can hold, the same in each process."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist()) if value.size <= 64 else f"array {_array_key(value)}"
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _case_key(case: Case) -> str:
    return digest(data_key(case.scan), case.truth is not None and _array_key(case.truth))


def _array_key(array: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()[:12]
