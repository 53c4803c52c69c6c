"""`msctbench tune`."""

import argparse
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

from msctbench.commands.options import add_study_options, chosen_study, parser_for
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.terminal import note, print_table, print_written, printable

if TYPE_CHECKING:
    from msctbench.bench.tuning.search import Search

_NO_CONFIG_DIR = "tuned"


def main(arguments: Sequence[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)

    from msctbench.bench.config.compose import Composer
    from msctbench.bench.config.study import load_study
    from msctbench.bench.run import runner
    from msctbench.bench.tuning import configs
    from msctbench.bench.tuning.plan import plan_searches
    from msctbench.bench.tuning.search import run_searches
    from msctbench.files.atomic import check_writable, write_text
    from msctbench.report.studies.tuning import write_searches

    solver = options.solver.removeprefix("solver=")
    name = options.name or configs.tuned_name(solver)
    configs.check_new_name(name, solver)
    folder = user_path(options.config_dir or _NO_CONFIG_DIR)
    path = folder / "solver" / f"{name}.yaml"
    study = chosen_study(options)
    runner.forget()
    composer = Composer.of(options.config_dir, options.overrides)
    base = composer.job([f"solver={solver}"]).config["solver"]
    planned = plan_searches(composer, study, [*options.overrides, f"solver={solver}"])
    searches = [search for search in planned if search.entry == planned[0].entry]
    check_writable([path], overwrite=True)
    if study.budget > (usual := load_study(options.study, options.preset, options.data).budget):
        note(f"warning: the study gives other solvers {usual} trials. Say so if you compare them.")
    mark = configs.test_data_mark(searches)
    for search in searches:
        ranges = ", ".join(f"{axis.name} ({axis.kind} {axis.values})" for axis in search.space)
        scope = f"{len(search.cases)} cases" + f" of {search.task}" * bool(search.task)
        note(f"Searching {ranges or 'the stopping rule'} on {scope}.")
    run_searches(searches)
    code = summarise_searches(searches)
    if (job := searches[0].cases[0]).tracking["enabled"]:
        print_written(write_searches(searches, job.results_dir / f"tune-{name}"))
    won = [search for search in searches if search.winner]
    if not won:
        return code
    text = configs.variant_text(won, name, base, mark)
    if path.exists() and not options.overwrite and path.read_text(encoding="utf-8") != text:
        raise InputError(f"{path} exists. Repeat the command with --overwrite, or with --name.")
    print_written([write_text(path, text)])
    quick = ["--quick"] * (options.preset == "quick")
    words = ["msctbench", "study", "leaderboard", *quick, "--with", name]
    print(printable(f"To rank it: {shlex.join([*words, '--config-dir', str(folder)])}"))
    return code


def summarise_searches(searches: Sequence["Search"]) -> int:
    """Print each winner, and return the exit code."""
    from msctbench.bench.tuning.search import as_words

    rows = [
        [search.title, len(search.trials), search.trials[0].error, best.error, as_words(best)]
        for search in searches
        if (best := search.winner)
    ]
    if rows:
        print_table(["solver", "trials", "error before", "error", "winner"], rows)
    for search in searches:
        if search.winner is None:
            first = search.trials[0]
            note(f"error: {search.title} has no winner. Trial 1: {first.status}, {first.reason}")
        elif edge := search.at_edge(search.winner):
            note(
                f"warning: the winner of {search.title} is at the edge of the range of "
                f"{' and '.join(edge)}. Widen it in `search:`, unless the option ends there."
            )
    return int(len(rows) < len(searches))


def _parser() -> argparse.ArgumentParser:
    parser = parser_for(
        "tune",
        "The ranges are those of `search:` in its YAML file, or else lie about its defaults. "
        "Finished trials are kept, so it can be repeated at any time.",
    )
    parser.add_argument("solver", help="the name of its YAML file, as for `run solver=`")
    add_study_options(parser)
    parser.add_argument("--trials", type=int, metavar="N", help="of each search")
    parser.add_argument(
        "--study", default="tune", metavar="FILE", help="take the cases of this study"
    )
    parser.add_argument("--name", help="of the new config (default: <solver>_tuned)")
    parser.add_argument("--overwrite", action="store_true", help="replace a config of that name")
    return parser
