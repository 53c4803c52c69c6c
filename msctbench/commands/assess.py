"""`msctbench assess`."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from msctbench.commands.options import parser_for
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable
from msctbench.paths import user_path
from msctbench.terminal import print_written, printable


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give numbers with commas between, not {text}") from None


def _words(text: str) -> list[str]:
    return text.split(",")


def _options_to_vary(text: str) -> str | dict[str, str]:
    pairs = [part.rpartition(":") for part in text.split(",")]
    return {solver: option for solver, _, option in pairs} if ":" in text else text


def _bias_noise_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scans", type=int, metavar="N", help="how many to simulate")
    parser.add_argument(
        "--factors", type=_numbers, metavar="A,B,...", help="multiples of each solver's strength"
    )
    parser.add_argument(
        "--vary",
        type=_options_to_vary,
        metavar="OPTION",
        help="another option than strength; or by solver, as in mine:weight,cp_fast:iterations",
    )


def _profiles_flags(parser: argparse.ArgumentParser) -> None:
    for end in ("start", "end"):
        parser.add_argument(
            f"--{end}-mm",
            type=_numbers,
            metavar="X,Y[,Z]",
            help=f"of the line, as in --{end}-mm=-50,10",
        )


def _bound_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scans", type=int, metavar="N", help="how many to simulate")
    parser.add_argument(
        "--unknowns", choices=("rays", "pixels"), help="what an estimate must be unbiased for"
    )


def _design_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--material", help="whose noise to lower (default: the basis's first)")
    parser.add_argument(
        "--vary", type=_words, metavar="A,B", help="any of thresholds, voltages and filters"
    )
    parser.add_argument("--kvp", type=_numbers, metavar="A,B,...", help="the voltages to try")
    parser.add_argument("--filters", type=_words, metavar="A,B,...", help="the materials to try")
    parser.add_argument(
        "--water-mm", type=float, metavar="MM", help="a cylinder of water in place of the phantom"
    )


# Each kind is the function of that name in `msctbench.assess`, and its flags are the arguments.
_KINDS: dict[str, tuple[str, Callable[[argparse.ArgumentParser], None] | None]] = {
    "quality": ("PSNR and SSIM of each material, within the body", None),
    "bias-noise": ("bias against noise over repeated scans, by strength", _bias_noise_flags),
    "profiles": ("the maps along a line", _profiles_flags),
    "accuracy": ("measured against true concentration, with error bars", None),
    "bound": ("the Cramér-Rao bound of a ray and of regions, and solvers' noise", _bound_flags),
    "design": ("the thresholds, voltages and filters of least noise at equal dose", _design_flags),
}


def main(arguments: Sequence[str]) -> int:
    kind, options = _parse(arguments)

    from msctbench import assess
    from msctbench.api import simulate
    from msctbench.assess.assessment import files_of

    name = kind.replace("-", "_")
    words = options.pop("words")
    folder = options.pop("output")
    overwrite = options.pop("overwrite")
    config_dir = options.pop("config_dir")
    check_writable(files_of(folder / name), overwrite)
    solvers = _solvers(words, config_dir)
    problem = [word for word in words if "=" in word and not re.match(r"[+~]*solver\b", word)]
    given = {key: value for key, value in options.items() if value is not None}
    if kind != "design":
        given["solvers"] = solvers
    elif solvers:
        raise InputError(f"design runs no solver, so leave out {solvers[0].name}.")
    found = getattr(assess, name)(case=simulate(*problem, config_dir=config_dir), **given)
    for line in found.table_text().splitlines():
        print(printable(line))
    for remark in found.remarks:
        print(printable(remark))
    print_written(found.save(folder, overwrite))
    return int(not {choice.name for choice in solvers} <= set(found.table.get("solver", [])))


def _parse(arguments: Sequence[str]) -> tuple[str, dict[str, Any]]:
    listing = "; ".join(f"{kind}: {text}" for kind, (text, _) in _KINDS.items())
    chooser = parser_for("assess", "`msctbench assess KIND --help` has the flags of each kind.")
    chooser.add_argument("kind", choices=_KINDS, metavar="KIND", help=listing)
    kind = chooser.parse_args(arguments[:1]).kind
    text, add_flags = _KINDS[kind]
    parser = argparse.ArgumentParser(
        prog=f"msctbench assess {kind}", description=f"Shows {text}.", allow_abbrev=False
    )
    parser.add_argument(
        "words",
        nargs="*",
        metavar="SOLVER|key=value",
        help="the solvers' names, and the problem as for `run`; solver.key=value goes to all",
    )
    parser.add_argument(
        "--output",
        "-o",
        type=user_path,
        default=Path("assessment"),
        metavar="DIR",
        help="the folder for the figure and the table (default: assessment)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    parser.add_argument(
        "--config-dir", metavar="DIR", help="a folder with your own configs and solvers"
    )
    if add_flags:
        add_flags(parser)
    return kind, vars(parser.parse_intermixed_args(arguments[1:]))


def _solvers(words: Sequence[str], config_dir: str | None) -> list[Any]:
    """They may also be named as for `run`, by solver=NAME,NAME."""
    from msctbench.bench.config.compose import compose_job
    from msctbench.solvers.core.registry import Choice, stopping_rule

    naming = [word for word in words if "=" not in word or word.startswith("solver=")]
    settings = [word for word in words if word not in naming]
    choices = []
    for name in (part for word in naming for part in word.removeprefix("solver=").split(",")):
        job = compose_job([f"solver={name}", *settings], config_dir)
        solver = job.solver()
        choices.append(Choice(solver, job.name, stopping_rule(solver, job.config["solver"])))
    return choices
