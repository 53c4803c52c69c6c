"""Argument handling that several commands share."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from msctbench.cli import COMMANDS
from msctbench.paths import user_path
from msctbench.terminal import note

if TYPE_CHECKING:
    from msctbench.bench.config.study import Study


def parser_for(command: str, more: str = "") -> argparse.ArgumentParser:
    text = COMMANDS[command]
    description = f"{text[0].upper()}{text[1:]}. {more}"
    return argparse.ArgumentParser(
        prog=f"msctbench {command}", description=description, allow_abbrev=False
    )


def parse_with_store(
    parser: argparse.ArgumentParser, arguments: Sequence[str]
) -> argparse.Namespace:
    """Adds --results-dir, which may also be written results_dir=DIR, as for `run`."""
    parser.add_argument(
        "--results-dir",
        type=user_path,
        default=Path("results"),
        metavar="DIR",
        help="the folder with mlflow.db (default: results); also as results_dir=DIR",
    )
    parser.add_argument(
        "--experiment", metavar="NAME", help="one study's name, or `runs` for the rest"
    )
    words = [
        f"--results-dir={w.partition('=')[2]}" if w.startswith("results_dir=") else w
        for w in arguments
    ]
    return parser.parse_args(words)


def add_study_options(parser: argparse.ArgumentParser) -> None:
    """What the commands that read a study share."""
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="key=value",
        help="as for `run`, such as workers=2; they replace the study's own",
    )
    parser.add_argument(
        "--config-dir", metavar="DIR", help="a folder with your own configs and solvers"
    )
    parser.add_argument("--preset", metavar="NAME", help="one of the study's smaller forms")
    parser.add_argument(
        "--quick", dest="preset", action="store_const", const="quick", help="--preset quick"
    )
    parser.add_argument(
        "--case", action="append", metavar="NAME", help="only the study's cases of this name"
    )
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="the folder for cases that need clinical images"
    )


def chosen_study(options: argparse.Namespace) -> "Study":
    """The study that the options of `add_study_options` describe."""
    from msctbench import checks
    from msctbench.bench.config.study import load_study

    study = load_study(options.study, options.preset, options.data)
    if study.cases_without_data:
        note(f"Leaving out {study.cases_without_data} cases that need a folder: --data DIR.")
    if options.data and "${data}" not in study.path.read_text(encoding="utf-8"):
        note(f"warning: no case of {study.name} uses --data. `msctbench data` gets the patients.")
    if getattr(options, "trials", None) is not None:
        study = dataclasses.replace(study, budget=checks.whole("--trials", options.trials))
    return study.only(options.case) if options.case else study
