"""`msctbench export`."""

import shlex
from collections.abc import Sequence

from msctbench.commands.options import add_study_options, chosen_study, parser_for
from msctbench.paths import user_path
from msctbench.terminal import printable, progress_bar


def main(arguments: Sequence[str]) -> int:
    parser = parser_for("export", "`msctbench score` takes the results back.")
    parser.add_argument("study", help="a shipped study or a .yaml file")
    add_study_options(parser)
    parser.add_argument(
        "--output", "-o", type=user_path, required=True, metavar="DIR", help="the folder to write"
    )
    parser.add_argument(
        "--format",
        type=lambda text: text.lower().lstrip("."),
        choices=("mat", "npz", "h5"),
        default="mat",
        help="default: %(default)s",
    )
    parser.add_argument(
        "--no-truth",
        dest="truth",
        action="store_false",
        help="leave out the true maps, as a result that is to get a rank must",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    options = parser.parse_intermixed_args(arguments)

    from msctbench.bench.exchange.problems import RESULTS, export, study_problems
    from msctbench.bench.problems.origin import reserved
    from msctbench.bench.run.runner import forget
    from msctbench.bench.scoring.fairness import SAW_TEST_DATA, warn_of_test_data

    forget()
    study = chosen_study(options)
    problems = study_problems(study, options.overrides, options.config_dir)
    about = {"study": study.name} | {
        key: vars(options)[key] for key in ("overrides", "preset", "case")
    }
    if options.truth:
        about[SAW_TEST_DATA] = warn_of_test_data(
            (reason for job in problems.values() for reason in reserved(job.config, job.base)),
            "With their truths exported, the results are marked, and get no rank. Pass --no-truth.",
        )
    folder = options.output
    with progress_bar(f"the export of {options.study}", len(problems)) as advance:
        suffix = f".{options.format}"
        manifest = export(
            problems, about, folder, suffix, options.overwrite, advance, options.truth
        )
    truth = f" The truth is apart, in {folder / 'truth'}." * options.truth
    folders = {"--config-dir": options.config_dir, "--data": options.data}
    configs = [f"{flag}={path}" for flag, path in folders.items() if path]
    command = ["msctbench", "score", options.study, str(folder), "--name", "NAME", *configs]
    print(
        printable(
            f"Wrote {len(problems)} problem{'s' * (len(problems) > 1)}, listed in {manifest}."
            f"{truth}\n"
            f"Save each result as `images` in {folder / RESULTS}, under its problem's file name. "
            f"Then:\n  {shlex.join(command)}"
        )
    )
    return 0
