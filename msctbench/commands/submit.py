"""`msctbench submit`."""

import argparse
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from msctbench.commands.options import parse_with_store, parser_for
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.terminal import note, print_written, printable

if TYPE_CHECKING:
    from msctbench.bench.storage.record import Record


def main(arguments: Sequence[str]) -> int:
    options = parse_with_store(_parser(), arguments)

    from msctbench.bench.exchange import benchmark, submission
    from msctbench.commands.verify import summary

    for flag, text in (
        ("--description", options.description),
        ("--trained-on", options.trained_on),
    ):
        if not submission.is_statement(text):
            raise InputError(f"Give {flag} one line of text, of at most 2000 characters.")
    records = _records(options)
    held = {
        name: len({benchmark.problem_id(entry.config) for entry in records if form.holds(entry)})
        for name, form in benchmark.forms().items()
    }
    form = benchmark.forms()[options.form]
    if held[form.name] < len(form.problems):
        flag = " --quick" * (form.name == "quick")
        other = " To submit the quick form, pass --quick." * (not flag and held.get("quick", 0) > 0)
        raise InputError(
            f"{options.solver} has run {held[form.name]} of the {len(form.problems)} problems of "
            f"{form.title}. Get the patients with `msctbench data`, and run `msctbench study "
            f"leaderboard{flag} --with {options.solver}` with no overrides.{other}"
        )
    written = submission.from_records(records, form, options.description, options.trained_on)
    path = options.output or user_path(re.sub(r"[^\w.-]+", "_", written.name) + ".json")
    submission.write(written, path, options.overwrite)
    print(printable(summary(written)))
    if written.saw_test_data:
        note("warning: it is marked as having seen the test data, and will get no rank.")
    print_written([path])
    return 0


def _records(options: argparse.Namespace) -> list["Record"]:
    """Those of one solver, with one set of options and one version of its code."""
    from msctbench.bench.exchange.benchmark import STUDY
    from msctbench.bench.storage.store import Store
    from msctbench.report.runs import load_store
    from msctbench.report.selection import matching, select

    store = Store(options.results_dir, create=False)
    runs = select(
        [run for run in load_store(store, options.experiment or STUDY) if run.origin]
    ).runs
    labels = matching(runs, [options.solver])
    if options.solver in labels:
        labels = [options.solver]
    if len(labels) > 1:
        raise InputError(f"Name one of the solver's variants: {'; '.join(labels)}.")
    return [run.record for run in runs if run.solver == labels[0]]


def _parser() -> argparse.ArgumentParser:
    parser = parser_for(
        "submit", "It takes the runs of `study leaderboard` or `score` from the store."
    )
    add = parser.add_argument
    add("solver", help="its name in the tables")
    add("--description", required=True, metavar="TEXT", help="the method, and where its code is")
    add(
        "--trained-on",
        required=True,
        metavar="TEXT",
        help="all data on which it was trained or tuned, and with how many trials; or `nothing`",
    )
    add(
        "--quick",
        dest="form",
        action="store_const",
        const="quick",
        default="full",
        help="the benchmark's quick form",
    )
    add("--output", "-o", type=user_path, metavar="FILE", help="default: <solver>.json")
    add("--overwrite", action="store_true", help="replace the file, if it exists")
    return parser
