"""Argument handling that several commands share."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from msctbench.cli import COMMANDS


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
        type=lambda text: Path(text).expanduser(),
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
