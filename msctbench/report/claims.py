"""The paper's claims, each with what was measured and a verdict that follows from a stated rule."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from msctbench.report.runs import Run
from msctbench.report.tables import iteration_seconds

PAPER_SOLVERS = ("cp_fast", "cp_full", "mechlem2018", "niu2014")
_OWN, _ONE_STEP = PAPER_SOLVERS[:2], PAPER_SOLVERS[:3]
_TOGETHER, _ABOUT = 1.25, 1.5  # factors within which two numbers count as the same
Runs = Mapping[str, Run]
Finding = tuple[str, bool]


def claims(runs: Runs) -> pd.DataFrame:
    """`runs` are those of one problem and seed, by solver. A claim that lacks one is not tested."""
    rows = []
    for claim, rule, needs, test in _CLAIMS:
        measured, verdict = "needs " + ", ".join(needs), "not tested"
        if all(
            name in runs and "oracle/mean_rel_error" in runs[name].record.summary for name in needs
        ):
            try:
                measured, holds = test({name: runs[name] for name in needs})
                verdict = "holds" if holds else "does not hold"
            except _Untestable as reason:
                measured = str(reason)
        rows.append({"claim": claim, "rule": rule, "measured": measured, "verdict": verdict})
    return pd.DataFrame(rows)


class _Untestable(Exception):
    pass


def _listed(values: Mapping[str, float], unit: str = "") -> str:
    return ", ".join(f"{name} {value:.3g}{unit}" for name, value in values.items())


def _least_errors(runs: Runs) -> dict[str, float]:
    return {name: run.record.summary["oracle/mean_rel_error"] for name, run in runs.items()}


def _iteration_ms(runs: Runs) -> dict[str, float]:
    if len({run.machine for run in runs.values()}) > 1:
        raise _Untestable("the runs were timed on different machines")
    return {name: 1000 * iteration_seconds(run) for name, run in runs.items()}


def _is_least(name: str, values: Mapping[str, float], unit: str = "") -> Finding:
    return _listed(values, unit), values[name] == min(values.values())


def _own_are_lower(values: Mapping[str, float]) -> Finding:
    others = [value for name, value in values.items() if name not in _OWN]
    return _listed(values), max(values[name] for name in _OWN) < min(others)


def _fastest_to_common_error(runs: Runs) -> Finding:
    _iteration_ms(runs)
    histories = {name: run.record.history for name, run in runs.items()}
    level = max(min(history["mean_rel_error"]) for history in histories.values())
    seconds = {
        name: history["solver_seconds"][
            int(np.argmax(np.array(history["mean_rel_error"]) <= level))
        ]
        for name, history in histories.items()
    }
    text, holds = _is_least("cp_fast", seconds, " s")
    return f"to error {level:.3g}: {text}", holds


def _growth(runs: Runs) -> Finding:
    least = _least_errors(runs)
    return _own_are_lower(
        {n: run.record.summary["final/mean_rel_error"] / least[n] for n, run in runs.items()}
    )


def _bottom_out(runs: Runs) -> Finding:
    summary = runs["cp_fast"].record.summary
    at = {name: summary.get(f"oracle/iteration/{name}", 0) for name in ("iodine", "gadolinium")}
    if not all(0 < iteration < summary["final/iteration"] for iteration in at.values()):
        raise _Untestable("both agents must pass their least error within the run")
    return f"least error at iteration: {_listed(at)}", max(at.values()) <= _TOGETHER * min(
        at.values()
    )


def _cost_ratio(runs: Runs) -> Finding:
    ms = _iteration_ms(runs)
    ratios = np.array([ms[name] / ms["cp_fast"] for name in _ONE_STEP])
    text = f"{' : '.join(f'{ratio:.2g}' for ratio in ratios)} ({_listed(ms, ' ms')})"
    return text, bool((np.abs(np.log(ratios / (1, 6, 4))) <= np.log(_ABOUT)).all())


def _better(runs: Runs) -> Finding:
    return _own_are_lower(_least_errors(runs))


_LOWER = "both have the lower oracle error (mean over materials)"
_CLAIMS: Sequence[tuple[str, str, Sequence[str], Callable[[Runs], Finding]]] = (
    (
        "CP-full is most accurate",
        "lowest oracle error (mean over materials) of the four",
        PAPER_SOLVERS,
        lambda runs: _is_least("cp_full", _least_errors(runs)),
    ),
    (
        "CP-fast is fastest, per iteration",
        "shortest median iteration of the one-step methods",
        _ONE_STEP,
        lambda runs: _is_least("cp_fast", _iteration_ms(runs), " ms"),
    ),
    (
        "CP-fast is fastest, to a given error",
        "first to the lowest error that all three reach",
        _ONE_STEP,
        _fastest_to_common_error,
    ),
    ("Both are better than Mechlem2018", _LOWER, _ONE_STEP, _better),
    (
        "Both are more stable than Mechlem2018",
        "both have the lower last error over oracle error",
        _ONE_STEP,
        _growth,
    ),
    (
        "Iodine and gadolinium bottom out together under CP-fast",
        f"within a factor of {_TOGETHER}",
        ["cp_fast"],
        _bottom_out,
    ),
    (
        "Iterations cost about 1 : 6 : 4",
        f"CP-fast : CP-full : Mechlem2018, each within a factor of {_ABOUT}",
        _ONE_STEP,
        _cost_ratio,
    ),
    (
        "(Beyond the paper) Both are better than Mechlem2018 with non-negativity",
        _LOWER,
        [*_OWN, "mechlem2018_nonneg"],
        _better,
    ),
    (
        "(Beyond the paper) Both are better than Mechlem2018 with suitable weights",
        _LOWER,
        [*_OWN, "mechlem2018_tuned"],
        _better,
    ),
    (
        "(Beyond the paper) Both are better than Niu2014 with suitable weights",
        _LOWER,
        [*_OWN, "niu2014_tuned"],
        _better,
    ),
)
