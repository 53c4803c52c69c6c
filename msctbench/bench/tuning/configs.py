"""Writes the winners of searches as solver configs."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from msctbench.bench.config.compose import Composer
from msctbench.bench.config.overrides import as_text, literal
from msctbench.bench.tuning.search import Search
from msctbench.errors import InputError
from msctbench.files.atomic import write_text
from msctbench.solvers.core.configs import config_names

_INHERITANCE_DEPTH = 3


def winning_options(search: Search) -> dict[str, Any]:
    assert search.winner is not None
    return {**search.winner.options, "stopping": search.winner.stopping}


def winning_jobs(search: Search) -> list[list[str]]:
    """The overrides that run the winner on each case."""
    words = [f"solver.{key}={literal(value)}" for key, value in winning_options(search).items()]
    return [[*job.overrides, *words] for job in search.cases]


def check_new_name(name: str, solver: str) -> None:
    if not re.fullmatch(r"\w[\w-]*", name) or name in (solver, *config_names()):
        raise InputError(
            f"The new config cannot be called {name!r}. Give --name a word of letters, digits, _ "
            "and -, other than the solver's own or a shipped solver's."
        )


def tuned_name(solver: str) -> str:
    """A shipped config would hide a user's of the same name."""
    name = f"{solver}_tuned"
    return f"{solver}_retuned" if name in config_names() else name


def variant_text(search: Search, name: str, base: Mapping[str, Any]) -> str:
    """A config `name` that inherits from the searched solver, whose own config is `base`."""
    assert search.winner is not None
    fixed = {k: v for k, v in search.cases[0].config["solver"].items() if base.get(k) != v}
    lines = [
        f"# The best of {len(search.trials)} trials on {len(search.winner.scored)} cases.",
        f"defaults: [{search.entry.solver}, _self_]",
    ]
    fixed.pop("name", None)
    settings = {"name": name, **fixed, **winning_options(search)}
    return "\n".join([*lines, *(_line(key, value) for key, value in settings.items()), ""])


def apply_winners(searches: Sequence[Search], folder: Path) -> list[Path]:
    """Edit each solver's file in `folder/solver`. One with a name of its own gets a new file."""
    before = {search.entry.solver: _config(search.entry.solver, folder) for search in searches}
    wanted = {}
    for search in searches:
        solver = search.entry.solver
        name = re.sub(r"\W+", "_", search.entry.name) if "name" in search.entry.options else solver
        if name == solver and _path(folder, solver).is_file():
            _edit(_path(folder, solver), winning_options(search))
            wanted[name] = before[solver] | winning_options(search)
        else:
            name = tuned_name(solver) if name == solver else name
            shown = search.entry.options.get("name", name)
            write_text(_path(folder, name), variant_text(search, shown, before[solver]))
            wanted[name] = search.cases[0].config["solver"] | winning_options(search)
            wanted[name]["name"] = shown
    # A config must stay what was tried, though its parent has a winner too.
    for _ in range(_INHERITANCE_DEPTH):
        for name, config in wanted.items():
            now = _config(name, folder)
            if drifted := {key: value for key, value in config.items() if now.get(key) != value}:
                _edit(_path(folder, name), drifted)
    return [_path(folder, name) for name in wanted]


def _path(folder: Path, name: str) -> Path:
    return folder / "solver" / f"{name}.yaml"


def _config(name: str, folder: Path) -> dict[str, Any]:
    return dict(Composer.of(folder).job([f"solver={literal(name)}"]).config["solver"])


def _edit(path: Path, options: Mapping[str, Any]) -> None:
    """Line by line, to keep the comments."""
    text = path.read_text(encoding="utf-8").rstrip("\n") + "\n"
    for key, value in options.items():
        entry = rf"^{re.escape(key)}:.*?(?P<comment> +#.*)?\n(?:[ \t-].*\n)*"
        if found := re.search(entry, text, re.MULTILINE):
            line = f"{_line(key, value)}{found['comment'] or ''}\n"
            text = text[: found.start()] + line + text[found.end() :]
        else:
            text += f"{_line(key, value)}\n"
    write_text(path, text)


def _line(key: str, value: Any) -> str:
    value = as_text(value) if isinstance(value, str) else value
    in_brackets = yaml.safe_dump([value], default_flow_style=True, width=float("inf"))
    return f"{key}: {in_brackets.strip()[1:-1]}"
