"""The built-in solvers by name, and `reconstruct`.

A method is a module or package `solvers/<name>` with a config `conf/solver/<name>.yaml`. Any other
config there is a variant of one. Neither needs an entry here.
"""

import dataclasses
import pkgutil
import warnings
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from msctbench import checks, display
from msctbench.errors import Declined, InputError
from msctbench.projection.geometry.radiograph import is_radiograph
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core import loop
from msctbench.solvers.core.configs import config_names, options_of, read_config
from msctbench.solvers.core.contract import Solver

_MODULES = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parents[1])])}
SOLVERS: tuple[str, ...] = tuple(name for name in config_names() if name in _MODULES)
SolverLike = str | Solver | type[Solver]


class Choice(NamedTuple):
    """A solver with its options, what it is called, and the rule that picks its iterate."""

    solver: Solver
    name: str
    stopping: str


def solver_class(name: str) -> type[Solver]:
    module, _, kind = read_config(name)["_target_"].rpartition(".")
    return getattr(import_module(module), kind)


def make_solver(solver: SolverLike, options: Mapping[str, Any]) -> Solver:
    """From a config's name, a class or an instance, with its options checked."""
    given: Any = solver_class(solver) if isinstance(solver, str) else solver
    kind = _class_of(given)
    for name in options:
        checks.choice(f"{kind.__name__} option", name, option_names(kind))
    if options.get("seconds") is not None:
        options = {"iterations": None, **options}
    if isinstance(solver, str):
        options = {**options_of(read_config(solver)), **options}
    return given(**options) if given is kind else dataclasses.replace(given, **options)


def choose(solver: SolverLike, options: Mapping[str, Any]) -> Choice:
    """As `make_solver`, but `options` may hold `stopping` too.

    A built-in class goes by its method's name and stopping rule.
    """
    kind = solver_class(solver) if isinstance(solver, str) else _class_of(solver)
    name = solver if isinstance(solver, str) else method_name(kind)
    config = read_config(name) if name else {}
    options = dict(options)
    asked = None if "stopping" in option_names(kind) else options.pop("stopping", None)
    method = make_solver(solver, options)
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


def default_solver(scan: Scan | ImageScan) -> str:
    if isinstance(scan, ImageScan):
        return "niu2014"
    return "projection_domain" if is_radiograph(scan.geometry) else "cp_tv"


def reconstruct(
    scan: Scan | ImageScan,
    solver: SolverLike | None = None,
    *,
    callback: Callable[[loop.Progress], None] | None = None,
    **options: Any,
) -> loop.Result:
    """Run a solver with these options: by default `cp_tv`, or `niu2014` for images.

    `solver` is a config's name, such as `mechlem2018_tuned`, or a `Solver` class or instance.
    `stopping="discrepancy"` or `"last"` replaces its rule for `Result.stopped_images`.

    `callback(progress)` is called after each iteration, with the clock stopped. Its `Progress`
    has the `iteration`, counted from 1, a copy of the `images`, the `seconds` and `passes` so
    far, and a function `residual()`. What it returns is ignored.

    Raises `Declined` if the solver cannot take the scan. Warns if it diverges, and of each of
    `Result.warnings`.
    """
    if not isinstance(scan, Scan | ImageScan):
        fix = " Pass case.scan." if hasattr(scan, "scan") else ""
        raise InputError(f"scan must be a Scan or an ImageScan, not {type(scan).__name__}.{fix}")
    method, name, stopping = choose(default_solver(scan) if solver is None else solver, options)
    if reason := refusal(method, scan):
        raise Declined(reason)
    method.check(scan)
    with display.notebook_bar(method.iterations, lasting=False) as draw:

        def watch(progress: loop.Progress) -> None:
            draw(progress.iteration, f"{name}: iteration {progress.iteration}")
            if callback:
                callback(progress)

        result = loop.run(method, scan, watch, stopping)
    if result.status == loop.DIVERGED:
        warnings.warn(f"{type(method).__name__} diverged: {result.reason}", stacklevel=2)
    for sentence in result.warnings:
        warnings.warn(sentence, stacklevel=2)
    return result


def _class_of(solver: object) -> type[Solver]:
    kind = solver if isinstance(solver, type) else type(solver)
    if not issubclass(kind, Solver):
        raise InputError(f"A solver is a built-in name or a subclass of mb.Solver, not {solver!r}.")
    return kind


def method_name(kind: type[Solver]) -> str | None:
    """Of a built-in class; None for any other."""
    name = kind.__module__.removeprefix("msctbench.solvers.").partition(".")[0]
    return name if name in SOLVERS and solver_class(name) is kind else None
