"""`msctbench verify`."""

import argparse
import random
from collections.abc import Sequence
from typing import TYPE_CHECKING

from msctbench.commands.options import parser_for
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.terminal import note, printable

if TYPE_CHECKING:
    from msctbench.bench.exchange.submission import Submission


def main(arguments: Sequence[str]) -> int:
    options = _parser().parse_args(arguments)

    from msctbench import checks
    from msctbench.bench.exchange import submission

    checks.whole("--problems", options.problems)
    stated = submission.read(options.file)
    faults = submission.faults(stated)
    if not faults and options.rerun:
        faults = _rerun(stated, options)
    for fault in faults:
        note(printable(f"error: {fault}"))
    if faults:
        return 1
    print(printable(summary(stated)))
    print("The file is whole, and its scores follow from its results.")
    if not options.rerun:
        print("No result was computed again. To do so, pass --rerun SOLVER --config-dir DIR.")
    return 0


def summary(stated: "Submission") -> str:
    lines = [
        f"{stated.name}, on benchmark {stated.benchmark_version} ({stated.form})",
        f"Description: {stated.description}",
        f"Trained or tuned on: {stated.trained_on}",
    ]
    scores = stated.scores
    for key, label in (("overall", "Overall score"), ("held_out", "On the held-out variants")):
        if key in scores:
            ends = [f"{scores[end]:.1f}" for end in (f"{key}_low", f"{key}_high") if end in scores]
            interval = f" ({' to '.join(ends)})" * bool(ends)
            failures = f"{scores[f'{key}_failures']:.0f} failures"
            lines.append(f"{label}: {scores[key]:.1f}{interval}, with {failures}")
    if stated.saw_test_data:
        lines.append(f"It saw the test data, and gets no rank: {stated.saw_test_data}")
    return "\n".join(lines)


def _rerun(stated: "Submission", options: argparse.Namespace) -> list[str]:
    """On problems drawn anew each time, so that an author cannot know which will be checked."""
    import dataclasses

    from msctbench.bench.exchange import benchmark, submission
    from msctbench.bench.problems.origin import missing_data
    from msctbench.bench.run.runner import run_job

    form = benchmark.forms()[stated.form]
    jobs = benchmark.ranked_jobs(form.name, options.rerun, options.config_dir)
    names = [name for name, job in jobs.items() if not missing_data(job.config)]
    if len(names) < len(jobs):
        note("Only the torsos can be drawn, until `msctbench data` has got the patients.")
    faults = []
    for name in random.sample(names, min(options.problems, len(names))):
        job = jobs[name]
        untracked = {**job.config, "tracking": {**job.tracking, "enabled": False}}
        entry = run_job(dataclasses.replace(job, config=untracked)).record
        if not form.holds(entry):
            raise InputError(f"This machine simulates another {name} than {form.title} has.")
        found = submission.differences(stated.results[name], submission.result_of(entry))
        if entry.saw_test_data and not stated.saw_test_data:
            found.append("the solver is marked as having seen the test data, and the file is not")
        faults += [f"{name}: {difference}." for difference in found]
        print(f"{name}: {'differs' if found else 'the same'}")
    return faults


def _parser() -> argparse.ArgumentParser:
    parser = parser_for("verify", "It exits with 1 if the file does not hold.")
    add = parser.add_argument
    add("file", type=user_path, help="from `msctbench submit`")
    add("--rerun", metavar="SOLVER", help="also run this solver's config, and compare its results")
    add("--config-dir", metavar="DIR", help="the folder with that solver")
    add("--problems", type=int, default=6, metavar="N", help="to run (default: %(default)s)")
    return parser
