"""`msctbench score`."""

import argparse
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

from msctbench.commands.options import add_study_options, chosen_study, parser_for
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.terminal import note, print_table, print_written

if TYPE_CHECKING:
    from msctbench.bench.config.study import Study
    from msctbench.bench.exchange.problems import Manifest
    from msctbench.bench.storage.record import Record


def main(arguments: Sequence[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)

    from msctbench.bench.exchange.problems import MANIFEST, RESULTS, read_manifest, study_problems
    from msctbench.bench.exchange.results import ResultFolder, score_folder
    from msctbench.bench.run.runner import forget
    from msctbench.commands.run import summarise

    folder = options.folder
    manifest = read_manifest(folder)
    if (folder / MANIFEST).is_file() and any((folder / RESULTS).glob("*.*")):
        folder /= RESULTS
    given = ResultFolder(
        folder,
        options.name,
        shlex.join(["msctbench", "score", *arguments]),
        None if options.axes is None else _axes(options.axes),
        manifest.data_keys,
        manifest.saw_test_data,
    )
    _repeat_export(options, manifest)
    forget()
    study = chosen_study(options)
    problems = study_problems(study, options.overrides, options.config_dir)
    outcomes = score_folder(problems, given)
    code = summarise(outcomes)
    if any(outcome.ok for outcome in outcomes):
        _rank(study, options, [outcome.record for outcome in outcomes])
    return code


def _parser() -> argparse.ArgumentParser:
    parser = parser_for(
        "score",
        "A missing or unusable file counts as a failure. The export's overrides apply too, if its "
        "manifest is in or above DIR.",
    )
    parser.add_argument("study", help="the study that was exported")
    parser.add_argument(
        "folder", type=user_path, metavar="DIR", help="the export, or a folder of result files"
    )
    parser.add_argument("--name", required=True, help="of the solver, in tables and figures")
    parser.add_argument(
        "--axes", metavar="A,B,C", help="of `images`, if not material,row,col in that order"
    )
    add_study_options(parser)
    return parser


def _repeat_export(options: argparse.Namespace, manifest: "Manifest") -> None:
    """Take over what defined the problems. The folder may be anyone's: it never picks the store."""
    from msctbench.bench.config.overrides import key_of
    from msctbench.bench.problems.sources import GROUPS

    replaced = {key_of(word) for word in options.overrides}
    exported = [
        word
        for word in manifest.overrides
        if key_of(word) not in replaced and key_of(word).split(".")[0] in (*GROUPS, "seed")
    ]
    options.overrides = [*exported, *options.overrides]
    options.preset = options.preset or manifest.preset
    options.case = options.case or manifest.cases


def _axes(text: str) -> list[str]:
    axes = [name.strip().replace("column", "col") for name in text.lower().split(",")]
    if sorted(set(axes) - {"slice"}) != ["col", "material", "row"] or len(set(axes)) < len(axes):
        raise InputError(
            f"--axes must name material, row and col (and a volume's slice) once each, not {text}."
        )
    return axes


def _rank(study: "Study", options: argparse.Namespace, scored: Sequence["Record"]) -> None:
    """Beside the store's runs on the same problems, and the study's reference results."""
    from msctbench.bench.config.plan import study_jobs
    from msctbench.bench.exchange.borrowing import borrow, store_loan
    from msctbench.bench.run.attempt import tracker_of
    from msctbench.bench.run.reference import case_key
    from msctbench.commands.study import print_order
    from msctbench.report.analysis import Analysis
    from msctbench.report.figures.style import drawing
    from msctbench.report.outputs import write_leaderboard
    from msctbench.report.runs import labelled, load_store

    cases = set(map(case_key, scored))
    planned = study_jobs(study, options.overrides, config_dir=options.config_dir)
    jobs = [job for job in planned if job.case_key in cases]
    store_loan(study, jobs, borrow(study, jobs, scored), scored)
    stored = load_store(tracker_of(jobs[0]).store, jobs[0].experiment)
    runs = labelled([run for run in stored if case_key(run.record) in cases])
    if len({run.solver for run in runs}) == 1:
        note("To rank it, run `msctbench study` with the same overrides, then `msctbench report`.")
        return
    analysis = Analysis(runs)
    with drawing():
        print_written(write_leaderboard(analysis, jobs[0].results_dir / f"{study.name}-scored"))
    if analysis.board:
        print_order(analysis.board)
    else:
        table = analysis.ranking
        print_table(list(table.columns), table.astype(object).fillna("").itertuples(index=False))
