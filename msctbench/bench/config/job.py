"""A job: one resolved config, with the keys that say whether it has been done before."""

import contextlib
import copy
import functools
import json
import shlex
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msctbench import checks
from msctbench.bench.config import overrides as words
from msctbench.bench.config import solver_source
from msctbench.bench.problems import sources
from msctbench.bench.provenance import reads, versions
from msctbench.bench.provenance.fingerprint import digest, file_digest
from msctbench.bench.storage import record
from msctbench.errors import InputError
from msctbench.files.spec import mapping
from msctbench.paths import user_path
from msctbench.simulation.case import Case
from msctbench.solvers.core.configs import for_task
from msctbench.solvers.core.contract import Solver

_TRACKING_KEYS = ("enabled", "experiment", "snapshots", "illustration")
_NEEDED = (*sources.GROUPS, "solver", "tracking", "seed", "results_dir")
_OPTIONAL = ("force", "workers", "timeout_seconds")


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    problem: dict[str, Any]  # the groups that make the data, the same for every seed
    overrides: Sequence[str]
    config_dirs: Sequence[str]
    base: Path  # what relative paths start from
    launcher: str = "basic"
    search: Mapping[str, Any] | None = None  # of the solver's YAML file, for tuning

    @classmethod
    def of(cls, config: dict[str, Any], written_phantom: Any, **origin: Any) -> "Job":
        """From a resolved config, its `phantom` as it was written, and the other fields."""
        mapping("the config", config, (*_NEEDED, *_OPTIONAL), _NEEDED)
        for group in (*sources.GROUPS, "solver", "tracking"):
            if not isinstance(config[group], dict):
                raise InputError(
                    f"{group} must be one of its config group's files, not {config[group]!r}."
                )
        groups = ["phantom"] if sources.is_measured(config) else sources.GROUPS
        problem = {group: config[group] for group in groups}
        # A phantom that follows the seed is one problem for all seeds.
        problem["phantom"] = problem["phantom"] | {
            key: "${seed}"
            for key, value in written_phantom.items()
            if value == "${seed}" or (key == "seed" and "${" in str(value))
        }
        solver = for_task(config["solver"], config["spectrum"].get("name"))
        search = solver.pop("search", None)
        return cls(config | {"solver": solver}, problem, search=search, **origin)

    def among(self, workers: int) -> "Job":
        """This job as one of several at a time, whose times are not those of a job alone."""
        if workers < 2:
            return self
        shared = copy.copy(self)  # with the keys that it has worked out
        vars(shared)["launcher"] = f"{workers} workers"
        return shared

    @property
    def workers(self) -> int:
        return checks.whole("workers", self.config.get("workers", 1), 0)

    @property
    def timeout_seconds(self) -> float | None:
        limit = self.config.get("timeout_seconds")
        return None if limit is None else checks.positive("timeout_seconds", limit)

    @property
    def target(self) -> str:
        return str(self.config["solver"].get("_target_"))

    @property
    def results_dir(self) -> Path:
        return self.base / user_path(str(self.config["results_dir"]))

    @property
    def tracking(self) -> dict[str, Any]:
        return self.config["tracking"]

    @property
    def experiment(self) -> str:
        return str(self.tracking["experiment"])

    @property
    def name(self) -> str:
        return solver_source.solver_name(self.config["solver"])

    @property
    def title(self) -> str:
        return record.title(self.name, self.problem, self.config["seed"])

    @property
    def command(self) -> str:
        repeated = [words.plain(word) for word in self.overrides if not words.is_how_to_run(word)]
        for folder in map(Path, self.config_dirs[:1]):
            inside = folder.is_relative_to(self.base)
            repeated += ["--config-dir", str(folder.relative_to(self.base) if inside else folder)]
        return shlex.join(["msctbench", "run", *repeated])

    @functools.cached_property
    def case_key(self) -> str:
        """Equal for the jobs that get the same data."""
        return digest(self.problem, self.config["seed"])

    @functools.cached_property
    def config_key(self) -> str:
        return versions.config_key(self.problem, self.config)

    @functools.cached_property
    def code_key(self) -> str:
        """Of the versions of its problem and its solver, and of the problem's files."""
        return digest(self.versions, self._files_key)

    @functools.cached_property
    def solver_files(self) -> list[Path]:
        """The user's files that the solver names. `watching` finds the rest as it runs."""
        return reads.named_files(self.solver(), self.base, self.results_dir)

    @functools.cached_property
    def solver_key(self) -> str:
        """Names the draft of a user's solver; empty for a shipped one that names no file."""
        return reads.draft_key(self.solver(), self.solver_files)

    @property
    def versions(self) -> dict[str, int]:
        return versions.of_job(self.problem, self.target)

    @property
    def _files_key(self) -> str:
        return digest([file_digest(path) for path in self.source().files])

    def solver(self) -> Solver:
        folders = [Path(folder) / inner for folder in self.config_dirs for inner in ("", "solver")]
        return solver_source.build_solver(self.config["solver"], [*folders, self.base])

    def watching(self) -> contextlib.AbstractContextManager[None]:
        """Notes the files that are read in its block, if any of the user's code may run there."""
        return reads.watching(self.target, self.solver_files)

    def source(self) -> sources.Simulation | sources.Measurement:
        return _source(self._data_config, self.base)

    def case(self) -> Case:
        """The data. They depend on the problem and the seed alone, so all solvers get the same."""
        return _case(self.source(), self._files_key)

    def check(self) -> None:
        """Raise `InputError` for anything that can be known to be wrong before the work starts."""
        checks.flag("force", self.config.get("force", False))
        if self.workers == 0 and self.timeout_seconds:
            raise InputError("timeout_seconds needs a worker to stop. Set workers to 1 or more.")
        _ = self.timeout_seconds  # reading it checks it
        known = (*_TRACKING_KEYS, "images", "residuals")
        tracking = mapping("tracking", self.tracking, known, _TRACKING_KEYS)
        checks.choice("tracking.images", tracking.get("images", "all"), ("all", "stopped", "none"))
        checks.whole("tracking.snapshots", tracking["snapshots"], 0)
        for key in ("enabled", "illustration", "residuals"):
            checks.flag(f"tracking.{key}", tracking.get(key, True))
        self.check_experiment()
        source, solver = self.source(), self.solver()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the job itself will give them
            solver.check(source.sample())

    def check_experiment(self) -> None:
        if not 0 < len(self.experiment.strip()) <= 200:
            raise InputError("tracking.experiment must be a name of 1 to 200 characters.")

    @property
    def _data_config(self) -> str:
        return json.dumps({key: self.config[key] for key in (*sources.GROUPS, "seed")})


@functools.lru_cache(maxsize=16)
def _source(config: str, base: Path) -> sources.Simulation | sources.Measurement:
    return sources.open_source(json.loads(config), base)


@functools.lru_cache(maxsize=1)
def _case(source: sources.Simulation | sources.Measurement, _files: str) -> Case:
    return source.case()


def forget_sources() -> None:
    """Read input files anew. A process that runs a second command must not keep the first's."""
    _source.cache_clear()
