"""The Hydra application behind `msctbench run`."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from hydra import version
from hydra._internal.utils import _run_hydra, get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import RunMode
from omegaconf import DictConfig

from hydra_plugins.msctbench_sweeper import ResumingSweeper
from msctbench.bench.config import compose, overrides
from msctbench.bench.config.compose import compose_job as compose_job  # released here
from msctbench.bench.config.hydra_errors import explained
from msctbench.errors import InputError

if TYPE_CHECKING:
    from msctbench.bench.config.job import Job
    from msctbench.bench.run.runner import Outcome

_FULL_ERROR = "HYDRA_FULL_ERROR"


class _Refused(BaseException):
    """Carries an `InputError` past Hydra, which would print a line of its own about it."""


def run_hydra(
    arguments: Sequence[str], planned: "Sequence[Job]" = ()
) -> "list[tuple[Job, Outcome]]":
    """Run the command line `arguments` through Hydra, and return what became of each job.

    `planned` jobs, if there are any, take the place of those of a sweep.
    """
    from msctbench.bench.run import sweep

    parser = get_args_parser()
    parser.prog = "msctbench run"
    options = parser.parse_intermixed_args(arguments)
    options.overrides = [overrides.opened(word) for word in options.overrides]
    if options.config_dir is not None:
        options.config_dir = str(compose.config_folder(options.config_dir))
    version.setbase(compose.HYDRA_VERSION)
    Plugins.instance().register(ResumingSweeper)  # an editable install hides it from Hydra's scan
    with _raising(), explained(), sweep.command(planned) as outcomes:
        try:
            _run_hydra(options, parser, task, compose.CONFIG_PATH, compose.CONFIG_NAME)
        except _Refused as refused:
            raise refused.args[0] from None
    return sweep.labelled(outcomes)


def task(config: DictConfig) -> "Outcome":
    """One job: a single run, or one that a launcher or another sweeper hands over."""
    try:
        return _task(config)
    except InputError as error:
        if HydraConfig.get().mode == RunMode.RUN:
            raise _Refused(error) from error
        raise


def _task(config: DictConfig) -> "Outcome":
    from msctbench.bench.config.job import Job
    from msctbench.bench.run import sweep

    settings = HydraConfig.get()
    job = Job.from_hydra(config, settings)
    if job.launcher.startswith("submitit"):
        import numba

        # Local mode starts all jobs at once, and does not limit their cores as Slurm does.
        cores = settings.launcher.get("cpus_per_task") or 1
        numba.set_num_threads(min(cores, numba.config.NUMBA_NUM_THREADS))
    if settings.mode == RunMode.RUN:
        ((_, outcome),) = sweep.run_jobs([job], single=True)
    elif str(settings.sweeper.get("_target_")).endswith(ResumingSweeper.__name__):
        return sweep.run_launched(job)
    else:
        sweep.prepare([job])
        outcome = sweep.run_launched(job)
    sweep.collect(job, outcome)
    return outcome


@contextlib.contextmanager
def _raising() -> Iterator[None]:
    """Hydra prints its own tracebacks and exits, unless told to raise."""
    before = os.environ.get(_FULL_ERROR)
    os.environ[_FULL_ERROR] = "1"
    try:
        yield
    finally:
        del os.environ[_FULL_ERROR]
        if before is not None:
            os.environ[_FULL_ERROR] = before
