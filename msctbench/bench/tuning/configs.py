"""Writes the winners of searches as solver configs."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from msctbench.bench.config.compose import Composer
from msctbench.bench.config.overrides import as_text, literal
from msctbench.bench.problems.origin import reserved
from msctbench.bench.scoring.fairness import SAW_TEST_DATA, warn_of_test_data
from msctbench.bench.tuning.search import Search
from msctbench.errors import InputError
from msctbench.files.atomic import write_text
from msctbench.solvers.core.configs import OTHER_TASKS, as_written, config_names
from msctbench.solvers.core.registry import stopping_rule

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


def test_data_mark(searches: Sequence[Search]) -> dict[str, str]:
    """Warns if any case is kept for reporting, and gives the mark for the winners' configs."""
    jobs = {job.case_key: job for search in searches for job in search.cases}.values()
    reasons = (reason for job in jobs for reason in reserved(job.config, job.base))
    mark = warn_of_test_data(reasons, "The winner is marked, and gets no rank on the leaderboard.")
    return {SAW_TEST_DATA: mark} if mark else {}


def tuned_options(searches: Sequence[Search]) -> dict[str, Any]:
    """The winners of one solver's searches, with a value for each task where they differ.

    A task that was not searched keeps the value that it has.
    """
    job = searches[0].cases[0]
    solver = job.solver()
    written: dict[str, Any] = {"stopping": stopping_rule(solver, {})}
    written |= as_written(job.config["solver"])
    by_task: dict[str, dict[str, Any]] = {}
    for search in searches:
        for key, value in winning_options(search).items():
            before = written[key] if key in written else getattr(solver, key)
            tuned = key in job.config["solver"].get("by_task", {})
            values = by_task.setdefault(key, dict(before) if tuned else {OTHER_TASKS: before})
            values[search.task or OTHER_TASKS] = value
    return {
        key: values
        if any(v != values[OTHER_TASKS] for v in values.values())
        else values[OTHER_TASKS]
        for key, values in by_task.items()
    }


def variant_text(
    searches: Sequence[Search], name: str, base: Mapping[str, Any], mark: Mapping[str, str]
) -> str:
    """A config `name` that inherits from the searched solver, whose own config is `base`."""
    config = as_written(searches[0].cases[0].config["solver"])
    fixed = {key: value for key, value in config.items() if as_written(base).get(key) != value}
    fixed.pop("name", None)
    lines = [_origin(search) for search in searches]
    lines.append(f"defaults: [{searches[0].entry.solver}, _self_]")
    settings = {"name": name, **fixed, **tuned_options(searches), **mark}
    return "\n".join([*lines, *(_line(key, value) for key, value in settings.items()), ""])


def apply_winners(searches: Sequence[Search], folder: Path, mark: Mapping[str, str]) -> list[Path]:
    """Edit each solver's file in `folder/solver`. One with a name of its own gets a new file."""
    before = {search.entry.solver: _config(search.entry.solver, folder) for search in searches}
    by_entry: dict[str, list[Search]] = {}
    for search in searches:
        by_entry.setdefault(search.entry.name, []).append(search)
    wanted = {}
    for own in by_entry.values():
        entry = own[0].entry
        options = tuned_options(own) | dict(mark)
        name = re.sub(r"\W+", "_", entry.name) if "name" in entry.options else entry.solver
        if name == entry.solver and _path(folder, name).is_file():
            _edit(_path(folder, name), options)
            wanted[name] = before[name] | options
        else:
            name = tuned_name(name) if name == entry.solver else name
            shown = entry.options.get("name", name)
            write_text(_path(folder, name), variant_text(own, shown, before[entry.solver], mark))
            wanted[name] = as_written(own[0].cases[0].config["solver"]) | options | {"name": shown}
    # A config must stay what was tried, though its parent has a winner too.
    for _ in range(_INHERITANCE_DEPTH):
        for name, config in wanted.items():
            now = _config(name, folder)
            if drifted := {key: value for key, value in config.items() if now.get(key) != value}:
                _edit(_path(folder, name), drifted)
    return [_path(folder, name) for name in wanted]


def _origin(search: Search) -> str:
    assert search.winner is not None
    start = f"For {search.task}, the" if search.task else "The"
    return f"# {start} best of {len(search.trials)} trials on {len(search.winner.scored)} cases."


def _path(folder: Path, name: str) -> Path:
    return folder / "solver" / f"{name}.yaml"


def _config(name: str, folder: Path) -> dict[str, Any]:
    return as_written(Composer.of(folder).job([f"solver={literal(name)}"]).config["solver"])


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
    in_brackets = yaml.safe_dump(
        [value], default_flow_style=True, width=float("inf"), sort_keys=False
    )
    return f"{key}: {in_brackets.strip()[1:-1]}"
