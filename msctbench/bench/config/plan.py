"""The jobs that a command line, or a study and a command line, ask for."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from msctbench.bench.config.compose import Composer
from msctbench.bench.config.job import Job
from msctbench.bench.config.overrides import MOST_JOBS, check_count
from msctbench.bench.config.study import Study
from msctbench.bench.problems.origin import missing_data
from msctbench.errors import InputError
from msctbench.terminal import note


def study_jobs(
    study: Study,
    overrides: Sequence[str] = (),
    extra_solvers: Sequence[str] = (),
    config_dir: str | Path | None = None,
) -> list[Job]:
    """A study's jobs, each once. `overrides` may hold sweeps, such as `seed=0,1`."""
    return compose_jobs(Composer.of(config_dir, overrides), overrides, study, extra_solvers)


def with_data(jobs: Sequence[Job]) -> list[Job]:
    """Without the jobs on patients who are not on this machine. It says what is left out."""
    problems = {job.case_key: job for job in jobs}
    absent = {key: why for key, job in problems.items() if (why := missing_data(job.config))}
    if not absent:
        return list(jobs)
    why = next(iter(absent.values()))
    if len(absent) == len(problems):
        raise InputError(why)
    phantoms = ", ".join(dict.fromkeys(problems[key].config["phantom"]["name"] for key in absent))
    note(f"Leaving out {len(absent)} of {len(problems)} problems ({phantoms}). {why}")
    return [job for job in jobs if job.case_key not in absent]


def compose_jobs(
    composer: Composer,
    arguments: Sequence[str],
    study: Study | None = None,
    extra_solvers: Sequence[str] = (),
) -> list[Job]:
    listed = list(composer.expand(arguments))
    if study:
        each = (own for given in listed for own in study.jobs(given, extra_solvers))
        listed = list(itertools.islice(each, MOST_JOBS + 1))
        check_count(len(listed))
    # Overrides that narrow a study make many of its jobs the same, and only one is composed.
    distinct = {frozenset(overrides): overrides for overrides in listed}
    jobs: dict[tuple[Path, str, str], Job] = {}
    for job in map(composer.job, distinct.values()):
        jobs.setdefault((job.results_dir, job.experiment, job.config_key), job)
    if not jobs:
        raise InputError("There is no job to run. Check the ranges, and the study's cases.")
    return list(jobs.values())
