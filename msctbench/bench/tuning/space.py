"""The options to search, each with its range or choices."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from msctbench import checks
from msctbench.errors import InputError
from msctbench.solvers.core.contract import Solver
from msctbench.solvers.core.registry import option_names

_FORMS = "{log: [a, b]}, {range: [a, b]}, {int: [a, b]} or {choice: [...]}"
_DIGITS = 3  # more would only clutter the configs
_EDGE = 0.05  # the share of a range, at either end, in which the best value may lie beyond it
_SPREAD = 4  # with no range given, a number is searched from a quarter to four times its default
_LIMITS = ("iterations", "seconds", "seed")  # a search would only buy time, or luck


@dataclass(frozen=True)
class Dimension:
    name: str
    kind: str  # log, range, int or choice
    values: Sequence[Any]  # the two ends, or the choices

    def suggest(self, trial: Any) -> Any:
        """A value from an Optuna trial."""
        if self.kind == "choice":
            choices = [self.encoded(value) for value in self.values]
            return json.loads(trial.suggest_categorical(self.name, choices))
        if self.kind == "int":
            return trial.suggest_int(self.name, *self.values)
        return self._rounded(trial.suggest_float(self.name, *self.values, log=self.kind == "log"))

    @property
    def middle(self) -> Any:
        """The centre of the range, or the first choice."""
        if self.kind == "choice":
            return self.values[0]
        low, high = self.values
        centre = math.sqrt(low * high) if self.kind == "log" else (low + high) / 2
        return int(centre) if self.kind == "int" else self._rounded(centre)

    def encoded(self, value: Any) -> Any:
        """As Optuna holds it. Its choices cannot be lists, so all are text."""
        return json.dumps(value) if self.kind == "choice" else value

    def holds(self, value: Any) -> bool:
        if self.kind == "choice":
            return self.encoded(value) in map(self.encoded, self.values)
        kinds = (int,) if self.kind == "int" else (int, float)
        return type(value) in kinds and self.values[0] <= value <= self.values[1]

    def at_edge(self, value: Any) -> bool:
        """Whether a wider range might hold a better value. A count cannot go below 1."""
        if self.kind == "choice" or type(value) not in (int, float):
            return False
        low, high = self.values
        if self.kind == "int":
            return bool(value >= high or (value <= low and low > 1))
        if not low <= value <= high:
            return True
        scale = math.log if self.kind == "log" else float
        place = (scale(value) - scale(low)) / (scale(high) - scale(low))
        return not _EDGE < place < 1 - _EDGE

    def _rounded(self, value: float) -> float:
        return float(min(max(float(f"{value:.{_DIGITS}g}"), self.values[0]), self.values[1]))


def read_space(search: Any, solver: Solver) -> list[Dimension]:
    """From the `search:` of a study or of a solver's YAML file."""
    if not isinstance(search, Mapping):
        raise InputError(f"search must map each option to {_FORMS}.")
    for name in search:
        checks.choice(f"{type(solver).__name__} option", name, option_names(type(solver)))
    return [_dimension(name, given) for name, given in search.items()]


def around_defaults(solver: Solver) -> list[Dimension]:
    """Both values of each flag, and a range about each positive number."""
    space = []
    for name in option_names(type(solver)):
        value = getattr(solver, name)
        if name in _LIMITS or not isinstance(value, int | float):
            continue
        declared = solver.__dataclass_fields__[name].type
        if isinstance(value, bool):
            space.append(Dimension(name, "choice", [False, True]))
        elif value > 0 and (isinstance(value, float) or "float" in str(declared)):
            space.append(Dimension(name, "log", [value / _SPREAD, float(value * _SPREAD)]))
        elif value > 0:
            space.append(Dimension(name, "int", [max(1, value // _SPREAD), value * _SPREAD]))
    return space


def _dimension(name: str, given: Any) -> Dimension:
    entries = list(given.items()) if isinstance(given, Mapping) else []
    kind, values = entries[0] if len(entries) == 1 else (None, None)
    if kind == "choice" and isinstance(values, list) and values:
        return Dimension(name, kind, values)
    if kind not in ("log", "range", "int") or not isinstance(values, list) or len(values) != 2:
        raise InputError(f"The search of {name} must be one of {_FORMS}, not {given!r}.")
    label = f"each end of the search of {name}"
    ends: list[float]
    if kind == "int":
        ends = [checks.whole(label, value, 0) for value in values]
    else:
        ends = [(checks.positive if kind == "log" else checks.number)(label, v) for v in values]
    if ends[0] == ends[1]:
        return Dimension(name, "choice", ends[:1])
    return Dimension(name, kind, sorted(ends))
