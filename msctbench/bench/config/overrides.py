"""Reading and writing Hydra's overrides, such as `solver.step=1.5`."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from msctbench.errors import InputError

# These say how jobs run and where their results go. They change no result.
_HOW_TO_RUN = re.compile(r"hydra[./].*|results_dir|force|workers|timeout_seconds")
# A command holds all its jobs and their records in memory, at some 50 kB each.
MOST_JOBS = 100_000
_KEY_SIGNS = re.compile(r"[\w/\-\\+.$%*@?|()\[\]{}:=, \t]+", re.ASCII)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def is_how_to_run(override: str) -> bool:
    return bool(_HOW_TO_RUN.fullmatch(key_of(override)))


def is_for_hydra(override: str) -> bool:
    return key_of(override).startswith(("hydra.", "hydra/"))


def is_for_solver(override: str) -> bool:
    return key_of(override).partition(".")[0] == "solver"


def opened(override: str) -> str:
    """Lets `solver.x=1` set an option that the YAML file leaves out. The class checks its name."""
    return f"++{override}" if re.match(r"solver\.[^=]+=", override) else override


def plain(override: str) -> str:
    """The inverse of `opened`."""
    return override.removeprefix("++") if override.startswith("++solver.") else override


def literal(value: Any) -> str:
    """A value in Hydra's override grammar. Text is quoted unless it is a plain word."""
    from hydra.core.override_parser.types import Quote, QuotedString

    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_key(key)}:{literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(literal, value)) + "]"
    if value is None or isinstance(value, bool | int | float):
        return json.dumps(value).replace("Infinity", "inf")
    text = str(value)  # YAML reads 2024-05-01 as a date
    special = ("true", "false", "null", "inf", "nan")
    if text.isascii() and text.isidentifier() and text.lower() not in special:
        return text
    return QuotedString(text, Quote.single).with_quotes()


def as_text(text: str) -> str:
    """Escapes `${`, which Hydra would read as a reference to another key."""
    return re.sub(r"(\\*)\$\{", lambda found: 2 * found[1] + "\\${", text)


def expand(arguments: Sequence[str], loader: Any = None) -> Iterator[list[str]]:
    """Each point of the grid that sweeps such as `seed=0,1` span. `loader` serves `glob(*)`."""
    from hydra.core.override_parser.overrides_parser import OverridesParser

    parsed = OverridesParser.create(config_loader=loader).parse_overrides(list(arguments))
    check_count(math.prod(max(1, _length(override)) for override in parsed))
    axes = {}
    for override in parsed:
        key = override.get_key_element()
        if not override.is_sweep_override():
            axes[key] = [str(override.input_line)]
        elif override.is_discrete_sweep():
            axes[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
        else:
            raise InputError(
                f"{plain(str(override.input_line))} is not a list of values. Use a,b,c or "
                "range(), or search it with `msctbench tune`."
            )
    # With the solver innermost, each problem is simulated once.
    ordered = sorted(axes, key=is_for_solver)
    return map(list, itertools.product(*(axes[key] for key in ordered)))


def check_count(jobs: int) -> None:
    if jobs > MOST_JOBS:
        raise InputError(
            f"This asks for at least {jobs:,} jobs, and a command can hold {MOST_JOBS:,}. Check "
            "the ranges, or divide the sweep among several commands."
        )


def _length(override: Any) -> int:
    """How many values it sweeps over. A range is not spelt out for this."""
    if override.is_range_sweep():
        span = override.value()
        steps = (span.stop - span.start) / span.step if span.step else math.inf
        if not math.isfinite(steps):
            raise InputError(f"{plain(override.input_line)} has no end. Check its step.")
        return math.ceil(steps)
    return len(list(override.sweep_iterator())) if override.is_discrete_sweep() else 1


def of_task(hydra: Any) -> list[str]:
    """Those that Hydra's settings list for a job, as they were written."""
    from omegaconf import OmegaConf

    return list(OmegaConf.to_container(hydra.overrides.task))  # type: ignore[arg-type]


def _key(key: Any) -> str:
    """Hydra takes no quotes around a mapping's key, only backslashes."""
    if not _KEY_SIGNS.fullmatch(text := str(key)) or "${" in text:
        raise InputError(
            f"Hydra cannot take the key {text!r} in an override. Put the mapping in a config "
            "file of your own, and pass its folder as --config-dir."
        )
    return re.sub(r"[\\()\[\]{}:=, \t]", r"\\\g<0>", text)
