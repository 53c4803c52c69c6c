"""`compare`: the jobs, records and ranking of the command line, for solvers and cases in Python."""

import collections
import contextlib
import functools
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from msctbench import checks, display
from msctbench.api import ConfiguredCase, checked_case, task_of
from msctbench.bench.run.attempt import keep, tracker_of
from msctbench.bench.run.execute import data_key, execute, new_record
from msctbench.bench.run.given import GivenJob, given_job, open_store
from msctbench.bench.run.runner import already_done
from msctbench.bench.storage import record
from msctbench.bench.storage.record import Record
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable
from msctbench.paths import user_path
from msctbench.report.runs import Run, from_records, grouped, labelled, load_store
from msctbench.report.tables import frames
from msctbench.scan import ImageScan, Scan
from msctbench.simulation.case import Case
from msctbench.solvers.core.registry import SolverLike, choose
from msctbench.terminal import progress_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CaseLike = Case | Scan | ImageScan
Advance = Callable[[int], None]


class Comparison:
    """Each solver's run on each case. A notebook shows it as its ranking."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs = runs

    @functools.cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each solver and case, as `load_runs` gives."""
        return frames.runs_frame(self._runs)

    @functools.cached_property
    def histories(self) -> pd.DataFrame:
        """A row for each run and iteration, as `load_histories` gives."""
        return frames.histories_frame(self._runs)

    @functools.cached_property
    def regions(self) -> pd.DataFrame:
        """A row for each run, iterate, region and material, with its true and found means."""
        return frames.regions_frame(self._runs)

    @functools.cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each solver, best first, by the rules of the leaderboards."""
        from msctbench.report import summary

        return summary.ranking(self._runs)

    def images(self, solver: str, case: int = 0, iterate: str = "stopped") -> Array:
        """The `stopped`, `final` or `oracle` maps of a solver, as `runs` names it, on a case."""
        by_solver = grouped(self._runs, "solver")
        own = by_solver[checks.choice("solver", solver, by_solver)]
        checks.number("case", checks.whole("case", case, 0), 0, len(own) - 1)
        if not (arrays := own[case].arrays()):
            raise InputError(f"{solver} has no maps of case {case}. {own[case].record.reason}")
        kinds = [kind for kind in ("stopped", "final", "oracle") if kind in arrays]
        return arrays[checks.choice("iterate", iterate, kinds)]

    def plot(self, solvers: Sequence[str] = (), highlight: Sequence[str] = ()) -> "Figure":
        """Error against seconds and passes, for all solvers or those named."""
        from msctbench.report import summary

        figure = summary.plot(self._runs, solvers, highlight)
        display.show_as_png(figure)
        return figure

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write the page that `msctbench report` writes, as one file."""
        from msctbench.report import summary

        target = user_path(path)
        if target.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"The report is a web page, so end its name in .html, not {path}.")
        check_writable([target], overwrite=True)
        return summary.write_html(self._runs, target)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.ranking.to_string(index=False, float_format=_short)}"

    def _repr_html_(self) -> str:
        table = self.ranking.to_html(index=False, float_format=_short, na_rep="", border=0)
        return f"<p>{self._heading()}</p>{table}"

    def _heading(self) -> str:
        statuses = collections.Counter(run.record.status for run in self._runs)
        return f"Comparison of runs: {', '.join(f'{n} {key}' for key, n in statuses.items())}"


def compare(
    solvers: Iterable[SolverLike] | Mapping[str, SolverLike],
    cases: Iterable[CaseLike] | Mapping[str, CaseLike],
    *,
    results_dir: str | os.PathLike[str] | None = None,
    experiment: str = "runs",
    progress: bool = True,
) -> Comparison:
    """Run each solver on each case, and score it as `msctbench run` does.

    A solver is a config's name, or a `Solver` class or instance. A case comes from `simulate`, or
    is a `Case` or a scan of your own. A mapping gives solvers, or cases of your own, their names.
    A run that fails or diverges gives a warning, and the rest go on.

    With `results_dir` the runs also go to that store, under `experiment`. A config's finished run
    on a simulated case is then reused. A solver that is given as an object always runs.
    """
    tracking = {"enabled": True, "experiment": experiment, "illustration": False}
    settings = {
        "tracking": tracking | {"snapshots": 0},
        "results_dir": str(user_path(results_dir or "results").absolute()),
    }
    jobs = _jobs(_named("solvers", solvers), _named("cases", cases), settings)
    if results_dir is not None:
        open_store(jobs[0])
    run = _in_memory if results_dir is None else _tracked
    runs: list[Run] = []
    with display.notebook_bar(len(jobs), True, progress) as draw:
        for done, job in enumerate(jobs):
            with _watching(job, done, draw, progress) as advance:
                runs.append(run(job, advance))
            _warn(job.title, runs[-1].record)
        draw(len(jobs), f"{len(jobs)} of {len(jobs)} runs")
    if results_dir is None:
        return Comparison(labelled(runs))
    store = tracker_of(jobs[0]).store
    return Comparison(load_store(store, experiment, [run.run_id for run in runs]))


def _named(what: str, given: Any) -> list[tuple[str | None, Any]]:
    if isinstance(given, Mapping):
        named: list[tuple[str | None, Any]] = [(str(name), item) for name, item in given.items()]
    elif isinstance(given, Iterable) and not isinstance(given, str):
        named = [(None, item) for item in given]
    else:
        named = [(None, given)]
    if not named:
        raise InputError(f"There is nothing to compare: {what} is empty.")
    return named


def _jobs(
    solvers: Sequence[tuple[str | None, SolverLike]],
    cases: Sequence[tuple[str | None, CaseLike]],
    settings: Mapping[str, Any],
) -> list[GivenJob]:
    """Case by case. Whatever can be known to be wrong is refused before any of them runs."""
    jobs: dict[str, GivenJob] = {}
    for number, (case_name, given) in enumerate(cases):
        case = checked_case(Case(given, None) if isinstance(given, Scan | ImageScan) else given)
        made_by = case.job if isinstance(case, ConfiguredCase) else None
        origin = made_by or case_name or f"case {number}"
        for name, solver in solvers:
            shipped = solver if isinstance(solver, str) else None
            choice = choose(solver, {}, task_of(case))
            if choice.solver.declines(case.scan) is None:
                choice.solver.check(case.scan)
            job = given_job(
                choice._replace(name=name or choice.name), shipped, case, origin, settings
            )
            if jobs.setdefault(job.config_key, job) is not job:
                raise InputError(
                    f"{job.title} is in the comparison twice. Leave one solver or case out, or "
                    'name the solvers, as in {"first": one, "second": other}.'
                )
    return list(jobs.values())


@contextlib.contextmanager
def _watching(
    job: GivenJob, done: int, draw: Callable[[float, str], None], shown: bool
) -> Iterator[Advance]:
    """A notebook has one bar for all jobs, and a terminal one for each."""
    limit = job.given_solver.iterations
    if shown and not display.in_notebook():
        with progress_bar(job.title, limit) as advance:
            yield advance
        return
    draw(done, job.title)
    yield lambda at: draw(done + at / ((limit or at) + 1), f"{job.title}: iteration {at}")


def _in_memory(job: GivenJob, advance: Advance) -> Run:
    entry = new_record(job)
    with tempfile.TemporaryDirectory() as folder:
        execute(job, entry, Path(folder), advance)
        images = Path(folder, record.IMAGES)
        arrays = record.load_arrays(images) if images.is_file() else None
    return from_records([entry], [arrays])[0]


def _tracked(job: GivenJob, advance: Advance) -> Run:
    done = already_done(job) if job.repeatable else None
    if done and done.record.data_key == data_key(job.given_case.scan):
        return Run(done.record, str(done.run_id))
    return Run(*keep(job, lambda entry, folder: execute(job, entry, folder, advance)))


def _warn(title: str, entry: Record) -> None:
    trouble = [f"{entry.status}: {entry.reason}"] if entry.reason else []
    for sentence in [*trouble, *entry.warnings]:
        warnings.warn(f"{title}: {sentence}", stacklevel=3)


def _short(value: float) -> str:
    return f"{value:.3g}"
