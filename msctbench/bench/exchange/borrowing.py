"""Results from elsewhere, in place of running their jobs: a study's reference and submissions.

They go into the store together, as the files of one run. Whatever loads the store then gets each
as a run of its own.
"""

import dataclasses
import statistics
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from msctbench.bench.config.job import Job
from msctbench.bench.config.study import Study
from msctbench.bench.exchange import benchmark, submission
from msctbench.bench.problems.origin import origin_of
from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.provenance.signature import Signature, same_problem, signature_of
from msctbench.bench.run import reference, runner
from msctbench.bench.run.attempt import tracker_of
from msctbench.bench.run.execute import kept_arrays, new_record
from msctbench.bench.run.study_run import run_planned
from msctbench.bench.scoring.fairness import is_ours, is_trivial
from msctbench.bench.scoring.metrics import RANKED
from msctbench.bench.scoring.physical import SCORE
from msctbench.bench.storage import ledger, record
from msctbench.bench.storage.record import Record
from msctbench.bench.storage.tracking import TAG
from msctbench.solvers.core import loop
from msctbench.solvers.core.registry import stopping_rule
from msctbench.terminal import note, printable

Loan = list[tuple[Job, Record]]  # each job with the record that stands for it


def run_beside_reference(
    study: Study, jobs: Sequence[Job], arguments: Sequence[str], added: Sequence[str]
) -> tuple[runner.Done, Loan]:
    """Run the jobs that the reference lacks. `added` names the solvers that it cannot have."""
    loan = _offered(study, jobs)
    lent = {job.config_key for job, _ in loan}
    own = [job for job in jobs if job.config_key not in lent]
    if reference.reference_path(study).is_file():
        _say_what_is_lacking([job for job in own if job.name not in added], bool(loan))
    done = run_planned(own, arguments)
    loan, others = _on_same_problems(loan, [outcome.record for _, outcome in done])
    if others:
        note(
            f"warning: the reference results of {len(others)} jobs are of other data than this "
            "machine simulates, so those jobs run here."
        )
        done += run_planned(others, arguments)
    return runner.labelled(done), loan


def borrow(study: Study, jobs: Sequence[Job], computed: Sequence[Record]) -> Loan:
    """The reference's results of those jobs that the store lacks. None of them is run."""
    return _on_same_problems(_offered(study, jobs), computed)[0]


def store_loan(study: Study, jobs: Sequence[Job], loan: Loan, own: Sequence[Record]) -> str | None:
    """Store the `loan`, and the submissions on the jobs' problems. Returns the run's id, if any.

    `own` are the runs made here. They hide a submission of the same name.
    """
    records = [
        dataclasses.replace(entry, experiment=job.experiment, reference=True) for job, entry in loan
    ]
    if records:
        machines = sorted({entry.environment["machine"] for entry in records})
        note(
            f"{len(records)} results are the study's reference results, from another machine "
            f"({'; '.join(machines)}). --rerun computes them here."
        )
    records += _submitted(study, jobs, [*own, *records])
    if not records:
        return None
    tracker = tracker_of(jobs[0])
    experiment = jobs[0].experiment
    key = digest([(entry.config_key, entry.summary) for entry in records])
    for run in tracker.runs(experiment, reference.TAG, key, ledger.FINISHED)[:1]:
        return run.run_id
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        reference.write_records(folder / reference.RECORDS, records)
        for job in _pictured(loan):
            _compute_maps(job, folder / reference.maps_name(job.config_key))
        tags = {f"{TAG}{reference.TAG}": key}
        ending = ledger.Ending(ledger.FINISHED, tags, {}, [], ledger.now_ms(), folder)
        return tracker.log(experiment, "reference results", ledger.now_ms(), ending)


def _offered(study: Study, jobs: Sequence[Job]) -> Loan:
    shipped = reference.read_reference(study)
    offered = [
        job
        for job in jobs
        if reference.stands_for(shipped.get(job.config_key), job) and not job.config.get("force")
    ]
    return [(job, shipped[job.config_key]) for job in _not_in_store(offered)]


def _not_in_store(jobs: Sequence[Job]) -> list[Job]:
    finished = runner.finished(jobs)
    return [job for place, job in enumerate(jobs) if place not in finished]


def _say_what_is_lacking(jobs: Sequence[Job], has_others: bool) -> None:
    if not (names := list(dict.fromkeys(job.name for job in _not_in_store(jobs)))):
        return
    if has_others:
        note(f"The reference lacks current results of {', '.join(names)}, so these run here.")
    else:
        note(
            "The study has no reference results for these settings, so every solver runs here. To "
            "run yours alone, pass solver=NAME in place of --with NAME."
        )


def _on_same_problems(loan: Loan, computed: Sequence[Record]) -> tuple[Loan, list[Job]]:
    """Those whose problem this machine simulates as the reference had it, and the other jobs."""
    signatures: dict[str, Signature] = {
        reference.case_key(entry): entry.signature for entry in computed if entry.signature
    }
    same, others = [], []
    for job, entry in loan:
        if job.case_key not in signatures:
            signatures[job.case_key] = signature_of(job.case())
        if same_problem(entry.signature, signatures[job.case_key]):
            same.append((job, entry))
        else:
            others.append(job)
    return same, others


def _pictured(loan: Loan) -> Iterator[Job]:
    """For each track's first case, the jobs of the track's best baseline and best of ours."""
    tracks: dict[object, dict[str, Loan]] = {}
    for job, entry in loan:
        origin = origin_of(job.config)
        if not (origin and origin.held_out) and not is_trivial(job.config["solver"]):
            kind = origin.truth if origin else job.problem["phantom"].get("track")
            key = kind, job.config["spectrum"].get("name"), is_ours(job.config["solver"])
            tracks.setdefault(key, {}).setdefault(job.name, []).append((job, entry))
    for solvers in tracks.values():
        job, entry = min(solvers.values(), key=lambda own: statistics.fmean(map(_loss, own)))[0]
        if entry.summary and job.tracking.get("images") != "none":
            yield job


def _loss(lent: tuple[Job, Record]) -> float:
    """Lower is better."""
    summary = {} if lent[1].status == loop.DIVERGED else lent[1].summary
    if f"stopped/{SCORE}" in summary:
        return -summary[f"stopped/{SCORE}"]
    return next((summary[key] for name in RANKED if (key := f"stopped/{name}") in summary), np.inf)


def _compute_maps(job: Job, path: Path) -> None:
    """The reference holds no images, as those of patients are not ours to ship."""
    note(printable(f"For the figures, computing the maps of {job.title}."))
    case = job.case()
    solver = job.solver()
    result = loop.run(solver, case.scan, stopping=stopping_rule(solver, job.config["solver"]))
    record.save_arrays(path, kept_arrays({"stopped": result.stopped_images}, case))


def _submitted(study: Study, jobs: Sequence[Job], known: Sequence[Record]) -> list[Record]:
    """The records of the files in `<study>.submissions/`, on problems that `known` has too."""
    paths = sorted(study.path.with_suffix(".submissions").glob("*.json"))
    names = {entry.name for entry in known}
    problems = {job.case_key: job for job in jobs}
    records = []
    for path in paths:
        stated = submission.read(path)
        if faults := submission.faults(stated):
            note(printable(f"warning: {path} is left out. {faults[0]}"))
        elif stated.name not in names:
            form = benchmark.forms()[stated.form]
            held = {reference.case_key(e): e for e in known if e.signature and form.holds(e)}
            records += [_record_of(stated, problems[key], e) for key, e in held.items()]
    return records


def _record_of(stated: submission.Submission, job: Job, other: Record) -> Record:
    """`other` is any run on the same problem."""
    result: Mapping = stated.results[benchmark.problem_id(job.config)]
    numbers = {name: value for name, value in result.items() if name != "status"}
    return dataclasses.replace(
        new_record(job),
        name=stated.name,
        config={**job.config, "solver": {"_target_": "made.elsewhere", "name": stated.name}},
        config_key=digest(job.case_key, "submitted", stated.name),
        command=f"submitted: {stated.description}",
        environment={"machine": stated.machine},
        status=result["status"],
        materials=other.materials,
        summary={f"stopped/{name}": value for name, value in numbers.items()},
        signature=other.signature,
        saw_test_data=stated.saw_test_data,
        self_reported=True,
        reference=True,
    )
