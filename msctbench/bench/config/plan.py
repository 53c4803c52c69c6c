"""The jobs that a command line, or a study and a command line, ask for."""

from collections.abc import Sequence
from pathlib import Path

from msctbench.bench.config.compose import Composer
from msctbench.bench.config.job import Job
from msctbench.bench.config.study import Study
from msctbench.errors import InputError


def study_jobs(
    study: Study,
    overrides: Sequence[str] = (),
    extra_solvers: Sequence[str] = (),
    config_dir: str | Path | None = None,
) -> list[Job]:
    """A study's jobs, each once. `overrides` may hold sweeps, such as `seed=0,1`."""
    return compose_jobs(Composer.of(config_dir, overrides), overrides, study, extra_solvers)


def compose_jobs(
    composer: Composer,
    arguments: Sequence[str],
    study: Study | None = None,
    extra_solvers: Sequence[str] = (),
) -> list[Job]:
    listed = list(composer.expand(arguments))
    if study:
        listed = [own for given in listed for own in study.jobs(given, extra_solvers)]
    # Overrides that narrow a study make many of its jobs the same, and only one is composed.
    distinct = {frozenset(overrides): overrides for overrides in listed}
    jobs: dict[tuple[Path, str, str], Job] = {}
    for job in map(composer.job, distinct.values()):
        jobs.setdefault((job.results_dir, job.experiment, job.config_key), job)
    if not jobs:
        raise InputError("There is no job to run. Check the ranges, and the study's cases.")
    return list(jobs.values())
