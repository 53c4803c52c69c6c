"""`msctbench study`."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from msctbench.commands.options import add_study_options, chosen_study, parser_for
from msctbench.errors import InputError
from msctbench.terminal import note, print_table, print_written, printable

if TYPE_CHECKING:
    from msctbench.bench.config.job import Job
    from msctbench.bench.config.study import Study
    from msctbench.report.leaderboard.board import Board


def main(arguments: Sequence[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)
    options.command = shlex.join(["msctbench", "study", *arguments])

    from msctbench.bench.config.study import load_study, shipped

    if options.study is None:
        print_table(
            ["study", "what it asks"], [[name, load_study(name).description] for name in shipped()]
        )
        return 0

    from msctbench import checks
    from msctbench.bench.config import plan
    from msctbench.bench.run import runner
    from msctbench.report.outputs import OUTPUTS

    study = chosen_study(options)
    for name in study.figures:
        checks.choice("figure", name, OUTPUTS)
    runner.forget()
    if any(entry.search is not None for case in study.cases for entry in study.entries(case)):
        return _search(study, options)
    if options.apply or options.trials:
        raise InputError(f"{study.path} has no `search:`. Leave out --apply and --trials.")
    planned = plan.study_jobs(study, options.overrides, options.extra, options.config_dir)
    jobs = plan.with_data(planned)
    options.whole = len(jobs) == len(planned)
    return _run(study, jobs, options)


def _parser() -> argparse.ArgumentParser:
    parser = parser_for("study", "Finished jobs are skipped, so it can be repeated at any time.")
    parser.add_argument(
        "study", nargs="?", help="a shipped study or a .yaml file; leave out to list them"
    )
    add_study_options(parser)
    parser.add_argument("--trials", type=int, metavar="N", help="of each search")
    parser.add_argument(
        "--with",
        dest="extra",
        action="append",
        default=[],
        metavar="SOLVER",
        help="also run this solver, and take the others' results from the study's reference",
    )
    parser.add_argument("--rerun", action="store_true", help="use no reference results")
    parser.add_argument(
        "--write-reference", action="store_true", help="keep the results beside the study's file"
    )
    parser.add_argument(
        "--publish", action="store_true", help="replace the study's published tables and figures"
    )
    parser.add_argument(
        "--apply", type=Path, metavar="DIR", help="write a search's winners into DIR/solver"
    )
    return parser


def _run(study: "Study", jobs: Sequence["Job"], options: argparse.Namespace) -> int:
    from msctbench.bench.exchange import borrowing
    from msctbench.bench.run import reference, study_run
    from msctbench.bench.storage.store import Store
    from msctbench.commands.run import summarise
    from msctbench.files.atomic import check_writable
    from msctbench.report.outputs import write_study

    if options.write_reference:
        check_writable([reference.reference_path(study)], overwrite=True)
    added = {f"solver={name}" for name in options.extra}
    highlight = list({job.name: None for job in jobs if added & set(job.overrides)})
    if options.extra and not (options.rerun or options.write_reference):
        done, loan = borrowing.run_beside_reference(study, jobs, options.overrides, highlight)
    else:
        done, loan = study_run.run_planned(jobs, options.overrides), []
    outcomes = [outcome for _, outcome in done]
    code = summarise(outcomes)
    if options.write_reference and code:
        note("error: no reference results are written while jobs fail.")
    elif options.write_reference:
        print_written([reference.write_reference(study, [out.record for out in outcomes])])
    stored = jobs[0].tracking["enabled"] and not any(outcome.trouble for outcome in outcomes)
    records = [outcome.record for outcome in outcomes]
    lent = borrowing.store_loan(study, jobs, loan, records) if stored else None
    if stored and study.figures:
        folder = _folder(study, jobs[0], options)
        ids = [str(outcome.run_id) for outcome in outcomes] + ([lent] if lent else [])
        store = Store(jobs[0].results_dir)
        analysis, written = write_study(store, study, jobs[0].experiment, ids, folder, highlight)
        print_written(written)
        if analysis.board:
            print_order(analysis.board)
        if not _is_custom(study, options):
            study_run.mark_as_full(folder)
    return code


def print_order(board: "Board") -> None:
    from msctbench.report.leaderboard import findings, tables

    table = tables.order(board)
    print_table(list(table.columns), table.astype(object).fillna("").itertuples(index=False))
    print(printable(findings.verdict(board)))


def _search(study: "Study", options: argparse.Namespace) -> int:
    """Tune each solver. Figures other than `tuning` show the winners, run as ordinary jobs."""
    import dataclasses

    from msctbench.bench.config.compose import Composer, config_folder
    from msctbench.bench.run import study_run
    from msctbench.bench.tuning import configs
    from msctbench.bench.tuning.plan import plan_searches
    from msctbench.bench.tuning.search import run_searches
    from msctbench.commands.tune import summarise_searches
    from msctbench.report.studies.tuning import write_searches
    from msctbench.report.tables.export import add_title

    target = options.apply and config_folder(options.apply, "--apply")
    if target and options.config_dir and config_folder(options.config_dir) != target:
        raise InputError("Winners inherit from your configs. Give --apply the --config-dir folder.")
    composer = Composer.of(options.config_dir, options.overrides)
    searches = plan_searches(composer, study, options.overrides, options.extra)
    mark = configs.test_data_mark(searches)
    options.whole = not searches[0].cases_left_out
    run_searches(searches)
    code = summarise_searches(searches)
    first = searches[0].cases[0]
    if first.tracking["enabled"]:
        folder = _folder(study, first, options)
        print_written(write_searches(searches, folder))
        add_title(folder / "findings.md", study.name, study.description)
        if not _is_custom(study, options):
            study_run.mark_as_full(folder)
    won = [search for search in searches if search.winner]
    if won and (figures := [name for name in study.figures if name != "tuning"]):
        jobs = [composer.job(words) for search in won for words in configs.winning_jobs(search)]
        code = _run(dataclasses.replace(study, figures=figures), jobs, options) or code
    if target:
        print_written(configs.apply_winners(won, target, mark))
    return code


def _is_custom(study: "Study", options: argparse.Namespace) -> bool:
    from msctbench.bench.config.overrides import is_how_to_run

    changes = [word for word in options.overrides if not is_how_to_run(word)]
    narrowed = options.preset or options.case or options.trials or study.cases_without_data
    return bool(changes or options.extra or narrowed or not options.whole)


def _folder(study: "Study", job: "Job", options: argparse.Namespace) -> Path:
    from msctbench.bench.run.study_run import output_folder

    command = options.command if _is_custom(study, options) else None
    return output_folder(job.results_dir, study.name, command, options.publish)
