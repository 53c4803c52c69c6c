"""The Hydra application behind `msctbench run`: from a command line to `runner.run_jobs`."""

import argparse
import contextlib
import dataclasses
import functools
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import RunMode
from omegaconf import DictConfig

from hydra_plugins.msctbench_sweeper import ResumingSweeper
from msctbench.bench.config import compose, overrides, plan
from msctbench.bench.config.compose import Composer
from msctbench.bench.config.hydra_errors import explained
from msctbench.bench.config.job import Job
from msctbench.bench.config.study import load_study
from msctbench.bench.run import launchers, runner
from msctbench.bench.run.attempt import Outcome, tracker_of
from msctbench.bench.run.mlflow_process import LedgerIn
from msctbench.bench.run.warm_up import warm_up_early
from msctbench.bench.run.workers import Worker
from msctbench.bench.storage.ledger import Ledger
from msctbench.errors import InputError
from msctbench.moved import moved_names

__getattr__ = moved_names(__name__, {compose.__name__: ["compose_job"]})
_FULL_ERROR = "HYDRA_FULL_ERROR"


def run_hydra(
    arguments: Sequence[str], planned: Sequence[Job] = (), mlflow: Worker | None = None
) -> runner.Done:
    """Run the command line `arguments` through Hydra, and return what became of each job.

    `planned` jobs, if there are any, take the place of those of a sweep.
    """
    command = Command(planned, mlflow)
    _through_hydra(command, arguments)
    return runner.labelled(command.done)


def launch_tasks(
    tasks: Sequence[Callable[[], Any]], words: Sequence[str], folder: Path
) -> list[Any]:
    """What each picklable task returns, under the launcher that `words` choose and set up.

    The launcher keeps its files in `folder`, unless they name another.
    """
    command = _Tasks(tasks=tasks)
    place = QuotedString(str(folder).replace("${", "\\${"), Quote.single).with_quotes()
    _through_hydra(command, ["--multirun", f"hydra.sweep.dir={place}", *words])
    return command.returned


def _through_hydra(command: "Command", arguments: Sequence[str]) -> None:
    main = hydra.main(compose.CONFIG_PATH, compose.CONFIG_NAME, compose.HYDRA_VERSION)(command)
    Plugins.instance().register(ResumingSweeper)  # an editable install hides it from Hydra's scan
    runner.forget()
    try:
        with _command_line(arguments), compose.hydra_settings(None), explained():
            main()
    except _Refused as refused:
        raise refused.args[0] from None
    finally:
        launchers.stop_workers()
        runner.forget()


@dataclasses.dataclass
class Command:
    """Hydra's task function. It keeps the outcomes, since Hydra returns none."""

    planned: Sequence[Job] = ()
    mlflow: Worker | None = None
    done: runner.Done = dataclasses.field(default_factory=list)
    pid: int = dataclasses.field(default_factory=os.getpid)

    def __call__(self, config: DictConfig) -> Outcome:
        """A single run, or a job of another sweeper than ours."""
        settings = HydraConfig.get()
        try:
            job = Composer.in_hydra(config, settings).job(overrides.of_task(settings))
            if settings.mode == RunMode.RUN:
                self._use_the_wait_for_mlflow(job)
                self.done += runner.run_jobs([job], single=True)
            else:
                launchers.settle_in(self.pid)
                self.done += runner.run_jobs([job], launchers.on_a_worker, single=True)
        except InputError as error:
            if settings.mode == RunMode.RUN:
                raise _Refused(error) from error
            raise
        return self.done[-1][1]

    def sweep(self, sweeper: ResumingSweeper, arguments: Sequence[str]) -> None:
        """The body of `ResumingSweeper.sweep`."""
        settings = sweeper.config.hydra
        jobs = self.planned
        if not jobs:
            study = load_study(sweeper.study) if sweeper.study else None
            composer = Composer.in_hydra(sweeper.config, settings)
            jobs = plan.compose_jobs(composer, arguments, study, sweeper.extra_solvers)
        self._use_mlflow_process(jobs)
        launch = functools.partial(launchers.launch_jobs, sweeper)
        self.done += runner.run_jobs(
            jobs, launch if launchers.is_wanted(settings, jobs[0]) else None
        )

    def _use_the_wait_for_mlflow(self, job: Job) -> None:
        """To simulate and warm up, if the job will run in this process and seems to be new."""
        if self._use_mlflow_process([job]) and not runner.needs_worker(job):
            job.check()
            if not tracker_of(job).last_run_id(job.experiment, job.config_key):
                warm_up_early(job)

    def _use_mlflow_process(self, jobs: Sequence[Job]) -> bool:
        if self.mlflow is None:
            return False
        stores = {tracker_of(job).store for job in jobs if job.tracking.get("enabled")}
        for store in stores:
            store.ledger = cast(Ledger, LedgerIn(self.mlflow, store.results_dir))
        return bool(stores)

    def __reduce__(self) -> tuple[Any, ...]:
        """A launcher's process gets only the means to tell that this one has ended."""
        return Command, ((), None, [], self.pid)


@dataclasses.dataclass
class _Tasks(Command):
    """A sweep over other work than jobs."""

    tasks: Sequence[Callable[[], Any]] = ()
    returned: list[Any] = dataclasses.field(default_factory=list)

    def sweep(self, sweeper: ResumingSweeper, arguments: Sequence[str]) -> None:
        self.returned = launchers.launch(sweeper, self.tasks, [[]] * len(self.tasks))


class _Refused(BaseException):
    """Carries an `InputError` past Hydra, which would print a line of its own about it."""


@contextlib.contextmanager
def _command_line(arguments: Sequence[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, wants the overrides side by side, and raises only if told to."""
    parser = argparse.ArgumentParser("msctbench run", add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=Path)
    own, words = parser.parse_known_args(arguments)
    settings = [word for word in words if re.match(r"~|[^-].*=", word)]
    flags = [word for word in words if word not in settings]
    if own.config_dir is not None:
        flags.append(f"--config-dir={compose.config_folder(own.config_dir)}")
    argv = [parser.prog, *map(overrides.opened, settings), *flags]
    before = sys.argv, os.environ.get(_FULL_ERROR)
    sys.argv = argv
    os.environ[_FULL_ERROR] = "1"
    try:
        yield
    finally:
        sys.argv = before[0]
        del os.environ[_FULL_ERROR]
        if before[1] is not None:
            os.environ[_FULL_ERROR] = before[1]
