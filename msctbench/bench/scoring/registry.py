"""The table of metrics. A metric is one function of `Maps`, registered under its name."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from msctbench.bench.scoring.regions import body_mask, region_table
from msctbench.checks import Array
from msctbench.simulation.case import Case


@dataclass(frozen=True, eq=False)
class Maps:
    """Material maps in g/ml, the case to score them on, and what several metrics share."""

    images: Array  # (material, row, col) or (material, slice, row, col)
    case: Case
    _known: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)

    @functools.cached_property
    def regions(self) -> list[dict[str, Any]]:
        """The rows of `region_table`."""
        return region_table(self.images, self.case)

    @functools.cached_property
    def body(self) -> Array:
        return body_mask(self.case)

    def values(self, name: str) -> dict[str, float]:
        """Those of a metric's values that apply to the case, by their full names."""
        if name not in self._known:
            found = METRICS[name](self)
            parts = found if isinstance(found, Mapping) else {"": found}
            self._known[name] = {
                f"{name}/{key}" if key else name: float(value)
                for key, value in parts.items()
                if np.isfinite(value)
            }
        return self._known[name]

    def value(self, name: str) -> float:
        """NaN if the metric does not apply."""
        return self.values(name).get(name, np.nan)

    def against_truth(self) -> list[tuple[str, Array, Array]]:
        """Each material's name, map and true map; none if the case has no truth."""
        if self.case.truth is None:
            return []
        return list(zip(self.case.scan.materials, self.images, self.case.truth, strict=True))


# A number is stored as `name`. Each entry of a mapping is stored as `name/key`, or as `name` if
# its key is empty. NaN means that the metric does not apply to the case.
Metric = Callable[[Maps], float | Mapping[str, float]]
METRICS: dict[str, Metric] = {}
_Function = TypeVar("_Function", bound=Metric)


def metric(function: _Function) -> _Function:
    """Registers the function under its own name, which can then never change."""
    METRICS[function.__name__] = function
    return function


def finite_mean(values: Any) -> float:
    values = np.asarray(values, float)
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
