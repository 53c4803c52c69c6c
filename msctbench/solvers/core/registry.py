"""The built-in solvers by name.

A method is a module or package `solvers/<name>` with a config `conf/solver/<name>.yaml`. Any other
config there is a variant of one. Neither needs an entry here.
"""

import dataclasses
import pkgutil
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from msctbench import checks
from msctbench.errors import InputError
from msctbench.moved import moved_names
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core import loop
from msctbench.solvers.core.configs import config_names, options_of, read_config
from msctbench.solvers.core.contract import Solver

_MODULES = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parents[1])])}
SOLVERS: tuple[str, ...] = tuple(name for name in config_names() if name in _MODULES)
__getattr__ = moved_names(
    __name__, {"msctbench.reconstruction.solve": ("default_solver", "reconstruct")}
)
SolverLike = str | Solver | type[Solver]


class Choice(NamedTuple):
    """A solver with its options, what it is called, and the rule that picks its iterate."""

    solver: Solver
    name: str
    stopping: str


def solver_class(name: str) -> type[Solver]:
    module, _, kind = read_config(name)["_target_"].rpartition(".")
    return getattr(import_module(module), kind)


def make_solver(solver: SolverLike, options: Mapping[str, Any], task: str | None = None) -> Solver:
    """From a config's name, a class or an instance, with its options checked.

    A config gives the values that were tuned for `task`, which is a scanner's name.
    """
    given: Any = solver_class(solver) if isinstance(solver, str) else solver
    kind = _class_of(given)
    for name in options:
        checks.choice(f"{kind.__name__} option", name, option_names(kind))
    if options.get("seconds") is not None:
        options = {"iterations": None, **options}
    if isinstance(solver, str):
        options = {**options_of(read_config(solver, task)), **options}
    return given(**options) if given is kind else dataclasses.replace(given, **options)


def choose(solver: SolverLike, options: Mapping[str, Any], task: str | None = None) -> Choice:
    """As `make_solver`, but `options` may hold `stopping` too.

    A built-in class goes by its method's name and stopping rule.
    """
    kind = solver_class(solver) if isinstance(solver, str) else _class_of(solver)
    name = solver if isinstance(solver, str) else method_name(kind)
    config = read_config(name, task) if name else {}
    options = dict(options)
    asked = None if "stopping" in option_names(kind) else options.pop("stopping", None)
    method = make_solver(solver, options, task)
    stopping = stopping_rule(method, config if asked is None else {"stopping": asked})
    return Choice(method, config.get("name", name or kind.__name__), stopping)


def stopping_rule(solver: Solver, config: Mapping[str, Any]) -> str:
    """The config's rule, or else the class's own `stopping`, or else the discrepancy principle."""
    own = getattr(solver, "stopping", None)
    rule = config.get("stopping", own if own in loop.STOPPING_RULES else "discrepancy")
    return checks.choice("stopping rule", rule, loop.STOPPING_RULES)


def option_names(kind: type[Solver]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


def refusal(solver: Solver, scan: Scan | ImageScan) -> str | None:
    """Why the solver declines the scan, with the built-in solvers that would take it."""
    if (reason := solver.declines(scan)) is None:
        return None
    others = [name for name in SOLVERS if solver_class(name)().declines(scan) is None]
    return f"{type(solver).__name__} declines: {reason}. These take it: {', '.join(others)}."


def _class_of(solver: object) -> type[Solver]:
    kind = solver if isinstance(solver, type) else type(solver)
    if not issubclass(kind, Solver):
        raise InputError(f"A solver is a built-in name or a subclass of mb.Solver, not {solver!r}.")
    return kind


def method_name(kind: type[Solver]) -> str | None:
    """Of a built-in class; None for any other."""
    name = kind.__module__.removeprefix("msctbench.solvers.").partition(".")[0]
    return name if name in SOLVERS and solver_class(name) is kind else None
