"""Takes the solvers that a user names to their maps of a scan."""

import dataclasses
import traceback
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from msctbench.api import checked_case, checked_maps, task_of
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.scan import ImageScan, Scan
from msctbench.simulation.case import Case
from msctbench.solvers.core import loop
from msctbench.solvers.core.registry import Choice, SolverLike, choose, refusal
from msctbench.terminal import progress_bar

Solvers = SolverLike | Iterable[SolverLike | Choice] | Mapping[str, SolverLike | Array]


@dataclass(frozen=True)
class Outcome:
    """A solver's maps at the iterate chosen without the truth, or None if it gave none."""

    images: Array | None
    notes: list[str]


def named(solvers: Solvers, case: Case) -> dict[str, Choice | Array]:
    """Solvers, or finished maps, by name. What is known to be wrong is refused before any work."""
    scan = case.scan
    if isinstance(solvers, Mapping):
        given = [(str(name), entry) for name, entry in solvers.items()]
    else:
        several = isinstance(solvers, Iterable) and not isinstance(solvers, str | np.ndarray)
        given = [("", entry) for entry in (solvers if several else [solvers])]  # type: ignore[union-attr]
    found: dict[str, Choice | Array] = {}
    for name, entry in given:
        if isinstance(entry, np.ndarray):
            if not name:
                raise InputError('Give maps with their name, as in {"mine": maps}.')
            found[name] = checked_maps(name, entry, scan, np.float32)
            continue
        choice = entry if isinstance(entry, Choice) else choose(entry, {}, task_of(case))
        name = name or choice.name
        if name in found:
            raise InputError(
                f"Two solvers are called {name}. Leave one out, or name them, as in "
                '{"first": one, "second": other}.'
            )
        if choice.solver.declines(scan) is None:
            choice.solver.check(scan)
        found[name] = choice._replace(name=name)
    if not found:
        raise InputError("There is nothing to assess: name at least one solver.")
    return found


def solve(choice: Choice, scan: Scan | ImageScan, title: str = "") -> Outcome:
    if reason := refusal(choice.solver, scan):
        return Outcome(None, [f"{choice.name} is left out. {reason}"])
    solver = dataclasses.replace(choice.solver)  # nothing may carry over from an earlier scan
    with progress_bar(title or choice.name, solver.iterations) as advance:
        try:
            result = loop.run(solver, scan, lambda at: advance(at.iteration), choice.stopping)
        except Exception as error:  # as in a sweep, one solver's fault costs the others nothing
            return Outcome(None, [f"{choice.name} is left out, since it failed: {_told(error)}"])
    if result.status == loop.DIVERGED:
        return Outcome(None, [f"{choice.name} is left out, since it diverged: {result.reason}"])
    return Outcome(result.stopped_images, [f"{choice.name}: {text}" for text in result.warnings])


def maps_of(solvers: Solvers, case: Case) -> tuple[dict[str, Array], list[str]]:
    """The maps of each solver that gives any, and the notes on all."""
    outcomes = {
        name: solve(entry, case.scan) if isinstance(entry, Choice) else Outcome(entry, [])
        for name, entry in named(solvers, case).items()
    }
    notes = [note for outcome in outcomes.values() for note in outcome.notes]
    maps = {name: own.images for name, own in outcomes.items() if own.images is not None}
    if not maps:
        raise nothing_solved(notes)
    return maps, warned(notes)


def warned(notes: Iterable[str]) -> list[str]:
    """The notes, after a warning of each."""
    notes = list(notes)
    for note in notes:
        warnings.warn(note, stacklevel=4)
    return notes


def _told(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (in {Path(place.filename).name}, line {place.lineno})"


def nothing_solved(notes: Iterable[str]) -> InputError:
    return InputError(f"No solver gave a result. {' '.join(notes)}")


def with_truth(case: Case, what: str) -> tuple[Case, Array]:
    """The checked case, and its truth."""
    case = checked_case(case)
    if case.truth is None:
        raise InputError(f"{what} need the true maps. Use a simulated case, or give it a truth.")
    return case, case.truth
