"""A coordinate search for the constants of `cp_tv`, from the shipped ones. It prints each trial."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from cp_tv_problems import Outcome, Runs, Settings, command_line

from msctbench.solvers.cp_tv.constants import Constants

_WORTH_OF_PASSES = 0.1  # 10 % more passes must buy 1 % of the error
_MOST_SAY = 0.1  # of one problem's logarithmic gain, as those with metal or no noise jump about
_LEAST_GAIN = 0.003  # over all problems; a constant acts on some of them only
_LEAST_SCREENED_GAIN = 0.005
_MOST_LOSS = 1.25  # times the error of any one problem

_COMMON = ("shapes", "patients")
_SLOW = ("few views", "low dose", "high dose")


class Axis(NamedTuple):
    """The values of a constant, and the families on which a step must gain before all are run."""

    values: tuple[Any, ...]
    screen: tuple[str, ...]


AXES = {
    "reweighting_interval": Axis((2, 3, 4, 5, 6), _COMMON),
    "reweightings": Axis((1, 2, 3, 4, 5), _COMMON),
    "shrinkage": Axis((0.05, 0.1, 0.17, 0.27, 0.4, 0.55), _COMMON),
    "huber_threshold": Axis((0.7, 1.0, 1.5, 2.2, 3.2, 4.5), _COMMON),
    "least_error_share": Axis((0.015, 0.05, 0.15, 0.4, 1.0), ("patients", "high dose")),
    "least_error_fall": Axis((0.45, 0.6, 0.75, 0.87, 0.94), ("patients", "few views")),
    "pilot_weight": Axis((0.1, 0.2, 0.35, 0.55, 0.8), _COMMON),
    "faintness_power": Axis((0.0, 0.07, 0.15, 0.25, 0.4), _COMMON),
    "bulk_weight": Axis((0.8, 1.0, 1.25, 1.55, 1.9), _COMMON),
    "own_edge_height": Axis((0.25, 0.4, 0.6, 0.9, 1.4, 2.0), _COMMON),
    "own_edge_width": Axis((0.55, 0.8, 1.1, 1.5, 2.0), _COMMON),
    "normal_width": Axis((0.55, 0.8, 1.2, 1.7), _COMMON),
    "least_normal": Axis((0.05, 0.1, 0.2, 0.4, 0.8), _COMMON),
    "misfit_clip": Axis((2.5, 3.5, 5.0, 7.0, 10.0), ("dead cell", "metal")),
    "aliasing": Axis((0.3, 0.45, 0.65, 0.95, 1.4), _SLOW),
    "oscillation_cosine": Axis((-0.97, -0.9, -0.7, -0.5), ("low dose",)),
    "first_momentum": Axis((0.45, 0.6, 0.75, 0.9), _SLOW),
    "most_momentum": Axis((0.9, 0.97, 1.0), _SLOW),
    "momentum_growth": Axis((0.015, 0.03, 0.06, 0.12), _SLOW),
    "momentum_decay": Axis((0.6, 0.75, 0.87), _SLOW),
    "patience": Axis((4, 6, 9), _SLOW),
    "admm_penalty": Axis((0.5, 0.75, 1.1, 1.6, 2.4, 3.5), _SLOW),
    "relaxation": Axis((1.5, 1.7, 1.85), _SLOW),
    "denoiser_penalty": Axis((1.3, 2.0, 3.0, 4.5, 7.0), ("other prior",)),
    "metal_tolerance": Axis((0.003, 0.01, 0.03), ("metal",)),
}


def gain(trial: dict[int, Outcome], best: dict[int, Outcome]) -> float:
    """The mean logarithmic fall of the cost on the trial's problems; -inf if one of them fails."""
    gains = []
    for place, new in trial.items():
        old = best[place]
        if new.error > _MOST_LOSS * old.error or (old.at_rest and not new.at_rest):
            return -math.inf
        saved = _WORTH_OF_PASSES * math.log(old.passes / new.passes)
        gains.append(math.log(old.error / new.error) + saved)
    return float(np.clip(gains, -_MOST_SAY, _MOST_SAY).mean())


def is_better(runs: Runs, best: Settings, name: str, value: Any) -> bool:
    trial = {**best, name: value}
    known = runs.outcomes(best)
    screened = gain(runs.outcomes(trial, AXES[name].screen), known)
    overall = gain(runs.outcomes(trial), known) if screened > _LEAST_SCREENED_GAIN else math.nan
    better = overall > _LEAST_GAIN
    print(f"{name},{best[name]},{value},{screened:.4f},{overall:.4f},{better}", flush=True)
    return better


def improve(runs: Runs, best: Settings, name: str) -> Settings:
    """Walk along one constant's values, down or else up, for as long as that gains."""
    values = AXES[name].values
    start = best[name]
    below = [value for value in reversed(values) if value < start]
    above = [value for value in values if value > start]
    for path in (below, above):
        for value in path:
            if not is_better(runs, best, name, value):
                break
            best = {**best, name: value}
        if best[name] != start:
            break
    return best


def search(runs: Runs, names: Sequence[str]) -> Settings:
    """Go round these constants until none moves."""
    best: Settings = {name: getattr(Constants, name) for name in AXES}
    print("constant,from,to,screened_gain,gain,taken")
    unmoved = 0
    turns = itertools.cycle(names)
    while unmoved < len(names):
        improved = improve(runs, best, next(turns))
        unmoved = unmoved + 1 if improved == best else 1
        best = improved
    return best


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=AXES, default=list(AXES), metavar="CONSTANT")
    arguments = parser.parse_args()
    found = search(Runs(arguments.data), arguments.only)
    moved = {name: value for name, value in found.items() if value != getattr(Constants, name)}
    print(f"Set in constants.py: {moved}" if moved else "No step improves the shipped constants.")
