"""A sweep: check every job, skip the finished ones, and hand the rest to workers."""

import contextlib
import dataclasses
import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from msctbench.bench.config import plan
from msctbench.bench.config.compose import Composer
from msctbench.bench.config.job import Job, forget_sources
from msctbench.bench.config.labels import labels_of
from msctbench.bench.config.study import load_study
from msctbench.bench.run import runner
from msctbench.bench.run.runner import Outcome, tracker_of
from msctbench.bench.run.workers import Death, Pool, Worker
from msctbench.bench.storage.store import StoreUnavailable
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable
from msctbench.terminal import note

Done = list[tuple[Job, Outcome]]
Launch = Callable[[Sequence[Job], Sequence[str]], Sequence[Outcome]]  # jobs and their labels


@dataclasses.dataclass
class _Command:
    """Hydra passes nothing of ours to a sweeper or a task, and discards what they return."""

    planned: Sequence[Job] = ()
    done: Done = dataclasses.field(default_factory=list)
    pool: Pool | None = None  # for jobs that come one at a time


_commands = [_Command()]  # the first is that of a launcher's process


@contextlib.contextmanager
def command(planned: Sequence[Job] = ()) -> Iterator[Done]:
    """Gives the list in which the outcomes of one Hydra command gather."""
    forget()
    _commands.append(_Command(planned))
    try:
        yield _commands[-1].done
    finally:
        if pool := _commands.pop().pool:
            pool.close()


def forget() -> None:
    """A process that runs a second command must not keep what the first one opened."""
    forget_sources()
    runner.forget_stores()


def collect(job: Job, outcome: Outcome) -> None:
    _commands[-1].done.append((job, outcome))


def labelled(done: Done) -> Done:
    """With titles that tell these jobs apart."""
    labels = labels_of([job for job, _ in done])
    return [
        (job, dataclasses.replace(outcome, title=label))
        for (job, outcome), label in zip(done, labels, strict=True)
    ]


def prepare(jobs: Sequence[Job]) -> None:
    """Refuse bad input and an unreachable store; then tidy up after earlier commands."""
    for job in jobs:
        try:
            job.check()
            _ = job.code_key  # while its source is still at hand
        except InputError as error:
            raise InputError(
                f"{error}\nIn: {job.command}" if len(jobs) > 1 else str(error)
            ) from None
    for folder in {job.results_dir for job in jobs if job.tracking["enabled"]}:
        check_writable([folder / "outbox" / "job"], overwrite=True)
        runner.check_room(folder)
    _recover(jobs)


def run_jobs(jobs: Sequence[Job], launch: Launch | None = None, single: bool = False) -> Done:
    """Those that are not finished run on workers, or by `launch`. `single` is for no sweep."""
    if not single:
        note(f"Checking {len(jobs)} jobs.")
    prepare(jobs)
    labels = labels_of(jobs)
    outcomes = dict(enumerate(map(runner.already_done, jobs)))
    waiting = [place for place, outcome in outcomes.items() if outcome is None]
    if not single:
        finished = len(jobs) - len(waiting)
        note(f"{len(jobs)} jobs: {finished} already finished, {len(waiting)} to run.")
    if waiting:
        try:
            new = (launch or _on_workers)([jobs[p] for p in waiting], [labels[p] for p in waiting])
        except BaseException:
            with contextlib.suppress(StoreUnavailable, OSError):  # mark the runs that were cut off
                _recover(jobs)
            raise
        outcomes |= zip(waiting, new, strict=True)
    return labelled([(jobs[place], outcome) for place, outcome in outcomes.items() if outcome])


def run_launched(job: Job) -> Outcome:
    """Run a job that came from a launcher, on a worker that then waits for the next."""
    if not _needs_isolation(job):
        return runner.run_job(job)
    current = _commands[-1]
    current.pool = current.pool or Pool(1, forked=False)
    current.pool.idle()[0].give(None, functools.partial(runner.run_job, job), job.timeout_seconds)
    return _outcome(job, current.pool.next_answer()[1])


def run_sweep(sweeper: Any, arguments: Sequence[str]) -> list[Any]:
    """The body of `ResumingSweeper.sweep`."""
    settings = sweeper.config.hydra
    jobs = _commands[-1].planned
    if not jobs:
        loader = sweeper.hydra_context.config_loader
        composer = Composer(loader, settings.job.config_name, list(settings.overrides.hydra))
        study = load_study(sweeper.study) if sweeper.study else None
        jobs = plan.compose_jobs(composer, arguments, study, sweeper.extra_solvers)
    returns = []

    def by_launcher(waiting: Sequence[Job], _labels: Sequence[str]) -> list[Outcome]:
        Path(settings.sweep.dir).mkdir(parents=True, exist_ok=True)
        size = sweeper.max_batch_size or len(waiting)
        for first in range(0, len(waiting), size):
            batch = [list(job.overrides) for job in waiting[first : first + size]]
            returns.append(sweeper.launcher.launch(batch, initial_job_idx=first))
        return [done.return_value for batch in returns for done in batch]

    # Only a launcher gives each job Hydra's callbacks, environment and folders.
    wanted = settings.callbacks or settings.job.env_set or settings.job.chdir
    launched = jobs[0].launcher != "basic" or wanted or settings.output_subdir
    _commands[-1].done += run_jobs(jobs, by_launcher if launched else None)
    return returns


def pool_for(jobs: Sequence[Job], tasks: int) -> Pool:
    """The workers that these jobs ask for, but no more than there are `tasks`."""
    # A user's code, onnxruntime's threads and a server's connections may not survive a fork.
    forked = (
        sys.platform == "linux"
        and not any(job.solver_key for job in jobs)
        and "onnxruntime" not in sys.modules
        and not os.environ.get("MLFLOW_TRACKING_URI")
    )
    alone = tasks == 1 and not _needs_isolation(jobs[0])
    return Pool(0 if alone else min(jobs[0].workers, tasks), forked)


def _needs_isolation(job: Job) -> bool:
    return job.workers > 0 and bool(job.solver_key or job.timeout_seconds)


def _on_workers(jobs: Sequence[Job], labels: Sequence[str]) -> list[Outcome]:
    outcomes = {}
    waiting = list(range(len(jobs)))
    with contextlib.closing(pool_for(jobs, len(jobs))) as pool:
        count = len(pool.idle())
        while waiting or pool.busy():
            for worker in pool.idle()[: len(waiting)]:
                place = _next_for(worker, pool, jobs, waiting)
                waiting.remove(place)
                job = jobs[place].among(count)
                counter = f"{len(jobs) - len(waiting)}/{len(jobs)}: " * (len(jobs) > 1)
                task = functools.partial(runner.run_job, job, counter + labels[place])
                worker.give(place, task, job.timeout_seconds)
            place, answer = pool.next_answer()
            outcomes[place] = _outcome(jobs[place].among(count), answer)
    return [outcomes[place] for place in range(len(jobs))]


def _next_for(worker: Worker, pool: Pool, jobs: Sequence[Job], waiting: Sequence[int]) -> int:
    """A job on the problem that the worker has simulated, or else on one that no other has."""
    own = None if worker.ticket is None else jobs[worker.ticket].case_key
    taken = {jobs[other.ticket].case_key for other in pool.busy()}
    return min(waiting, key=lambda p: (jobs[p].case_key != own, jobs[p].case_key in taken))


def _outcome(job: Job, answer: Outcome | Death) -> Outcome:
    return runner.record_death(job, answer.reason) if isinstance(answer, Death) else answer


def _recover(jobs: Sequence[Job]) -> None:
    tracked = [job for job in jobs if job.tracking["enabled"]]
    for tracker in {tracker_of(job) for job in tracked}:
        if count := tracker.recover(
            {job.experiment for job in tracked if tracker_of(job) is tracker}
        ):
            note(
                f"Uploaded {count} result{'s' * (count > 1)} that an "
                "earlier command had kept on disk."
            )
