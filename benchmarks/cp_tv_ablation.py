"""Switches off each mechanism of `cp_tv` in turn, and prints what that costs as a table."""

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np
from cp_tv_problems import PROBLEMS, Outcome, Runs, Settings, command_line

from msctbench.solvers.cp_tv import edges, metal
from msctbench.solvers.cp_tv.data_term import RobustPoisson
from msctbench.solvers.cp_tv.fista import FISTA
from msctbench.solvers.cp_tv.weighted_tv import WeightedTV

_COMMON = ("shapes", "patients")
_NEVER = 1e9


@dataclass(frozen=True)
class Switch:
    """What turns a mechanism off, and the families of problems that it is there for."""

    families: tuple[str, ...]
    settings: Settings = field(default_factory=dict)
    patch: tuple[Any, str, Callable[..., Any]] | None = None

    def in_force(self) -> contextlib.AbstractContextManager[Any]:
        return mock.patch.object(*self.patch) if self.patch else contextlib.nullcontext()


_LINEARISE = RobustPoisson.linearise


def _expand_at_z(data: Any, z: np.ndarray) -> Any:
    data._expansion_points = [z.copy()]  # the tuning problems are one block of views
    return _LINEARISE(data, z)


def _identity(slopes: np.ndarray) -> np.ndarray:
    axes = len(slopes)
    return np.eye(axes, dtype=np.float32).reshape(axes, axes, *[1] * axes)


def _typical_information(data: Any) -> np.ndarray:
    return np.linalg.inv(data._covariance + data.model_error)


SWITCHES = {
    # With the strength that `tune_ablation` finds for it, as all weights rise.
    "edge weights": Switch(_COMMON, {"relief": 0, "strength": 4.4}),
    "edges of the total": Switch(
        ("patients", "few views"), patch=(edges, "_total_heights", lambda *_: 0)
    ),
    "edges of each map": Switch(_COMMON, {"own_edge_height": _NEVER}),
    "edge normals": Switch(_COMMON, {"restore": 0}),
    "weak prior at first": Switch(_COMMON, {"pilot_weight": 1.0}),
    "a weight for each material": Switch(
        ("shapes", "low dose"), {"faintness_power": 0, "bulk_weight": 1.0}
    ),
    "joint normals": Switch(("patients",), patch=(edges, "_structure_tensor", _identity)),
    "shrinkage": Switch(_COMMON, {"shrinkage": 0.01}),
    "model error": Switch(
        ("patients", "high dose"), patch=(RobustPoisson, "_measure_misfit", lambda *_: 1e-6)
    ),
    "its fall during a run": Switch(
        ("few views",), patch=(RobustPoisson, "_lower_errors", lambda *_: False)
    ),
    "its shares by edges": Switch(("patients", "few views"), {"least_error_share": _NEVER}),
    "clipped misfit": Switch(("dead cell",), {"misfit_clip": _NEVER}),
    "Huber's weight": Switch(("metal",), {"huber_threshold": _NEVER}),
    "expansion where the counts fit": Switch(
        ("metal",), patch=(RobustPoisson, "linearise", _expand_at_z)
    ),
    "its reach": Switch(("fat", "metal"), {"reach": 1 / _NEVER}),
    "mean information": Switch(
        ("few views",), patch=(RobustPoisson, "_mean_information", _typical_information)
    ),
    "Newton step for metal": Switch(("metal",), patch=(metal, "refit", lambda *_: True)),
    "momentum": Switch(("patients", "few views"), {"first_momentum": 0, "most_momentum": 0}),
    "its cap": Switch(
        ("low dose",), {"first_momentum": 1, "most_momentum": 1, "momentum_decay": 1}
    ),
    "restart when steps stop shrinking": Switch(
        ("few views", "exact data"), {"patience": int(_NEVER)}
    ),
    "backtracking": Switch(("few views",), patch=(FISTA, "_backtrack", lambda *_: 1.0)),
    "test for oscillation": Switch(("low dose",), {"oscillation_cosine": -2}),
    "over-relaxation": Switch(("patients", "few views"), {"relaxation": 1.0}),
    "ADMM penalty that follows the edges": Switch(
        ("patients", "exact data"), patch=(WeightedTV, "_scale_for", lambda *_: 1.0)
    ),
}


def _change(ratios: Iterable[float]) -> str:
    ratio = math.exp(np.mean(np.log(list(ratios))))
    if not math.isfinite(ratio):
        return "diverges"
    return f"{ratio - 1:+.0%}".replace("%", " %") if ratio < 2 else f"{ratio:,.1f} times"


def row(family: str, without: dict[int, Outcome], full: dict[int, Outcome]) -> list[str]:
    """The geometric mean change of the errors and of the passes, over one family."""
    places = [place for place in without if PROBLEMS[place].family == family]
    errors = _change(without[place].error / full[place].error for place in places)
    passes = _change(without[place].passes / full[place].passes for place in places)
    return [family, errors, passes]


if __name__ == "__main__":
    runs = Runs(command_line(__doc__).parse_args().data)
    print("| without | problems | error | passes |\n|---|---|--:|--:|")
    for name, switch in SWITCHES.items():
        with switch.in_force():
            without = runs.outcomes(switch.settings, switch.families, name if switch.patch else "")
        full = runs.outcomes({}, switch.families)
        for index, family in enumerate(switch.families):
            cells = ["" if index else name, *row(family, without, full)]
            print("|", " | ".join(cells), "|", flush=True)
