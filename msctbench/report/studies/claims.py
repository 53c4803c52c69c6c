"""The paper's claims, each with what was measured and a verdict that follows from a stated rule."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msctbench.checks import Array
from msctbench.report.runs import Run
from msctbench.report.tables.by_problem import iteration_seconds, iteration_times
from msctbench.solvers.core.loop import ITERATION_LIMIT, TIME_LIMIT

PAPER_SOLVERS = ("cp_fast", "cp_full", "mechlem2018", "niu2014")
_OWN = PAPER_SOLVERS[:2]
_ONE_STEP = PAPER_SOLVERS[:3]
_CONSTRAINED = "mechlem2018_nonneg"
_TOGETHER = 1.25  # the factor within which two iteration numbers count as the same
# Two runs of one solver on a shared machine differ by this much, however steady each is in itself.
_LEAST_TIMING_NOISE = 0.1
# A curve is cut short if its least error lies beyond this share of it (momentum makes the last
# iterates wobble), and its last quarter still gained this much.
_END = 0.95
_STILL_FALLING = 0.01
_HOLDS = "holds"
_FAILS = "does not hold"
Runs = Mapping[str, Run]


@dataclass(frozen=True)
class Finding:
    measured: str
    verdict: str
    note: str = ""


def claims(runs: Runs) -> pd.DataFrame:
    """`runs` are those of one problem and seed, by solver. A claim that lacks one is not tested."""
    scored = {
        name: run for name, run in runs.items() if "oracle/mean_rel_error" in run.record.summary
    }
    rows = []
    for claim, rule, needs, test in _CLAIMS:
        finding = Finding("needs " + ", ".join(needs), "not tested")
        if scored.keys() >= set(needs):
            own = {name: scored[name] for name in needs}
            finding = test(own)
            if test in (_better, _growth) and "mechlem2018" in own and _CONSTRAINED in scored:
                evened = {name: scored[name] for name in (*_OWN, _CONSTRAINED)}
                finding = _with_constraint(finding, test(evened))
        rows.append({"claim": claim, "rule": rule, **vars(finding)})
    return pd.DataFrame(rows)


def cut_short(run: Run) -> list[str]:
    """The materials whose error was still falling when a limit ended the run."""
    if run.record.status not in (ITERATION_LIMIT, TIME_LIMIT):
        return []
    return [name for name in run.record.materials if _is_falling(run.series(f"rel_error/{name}"))]


def _is_falling(errors: Array) -> bool:
    if len(errors) < 2:  # a direct method
        return False
    at_the_end = errors.argmin() + 1 >= _END * len(errors)
    earlier = errors[: 3 * len(errors) // 4].min()
    return bool(at_the_end and errors.min() < (1 - _STILL_FALLING) * earlier)


def _with_constraint(finding: Finding, evened: Finding) -> Finding:
    """The paper projects its own methods onto X ≥ 0, and not Mechlem2018."""
    if (finding.verdict, evened.verdict) != (_HOLDS, _FAILS):
        return finding
    note = f"non-negativity makes the difference: given it too, {evened.measured}"
    return Finding(finding.measured, "holds only without non-negativity for Mechlem2018", note)


def _listed(values: Mapping[str, float], unit: str = "") -> str:
    return ", ".join(f"{name} {value:.3g}{unit}" for name, value in values.items())


def _least_errors(runs: Runs) -> dict[str, float]:
    return {name: run.value("oracle/mean_rel_error") for name, run in runs.items()}


def _are_lowest(names: Sequence[str], values: Mapping[str, float]) -> bool:
    others = [value for name, value in values.items() if name not in names]
    return max(values[name] for name in names) < min(others)


def _most_accurate(names: Sequence[str], runs: Runs) -> Finding:
    """Undecided if running a curve that was cut short to its end could turn the verdict."""
    errors = _least_errors(runs)
    holds = _are_lowest(names, errors)
    short = [name for name, run in runs.items() if cut_short(run)]
    behind = [name for name in short if (name in names) != holds]
    open_ended = _are_lowest(names, errors | dict.fromkeys(behind, 0.0)) != holds
    verdict = "undecided" if open_ended else _HOLDS if holds else _FAILS
    return Finding(_listed(errors), verdict, f"cut short: {', '.join(short)}" if short else "")


def _better(runs: Runs) -> Finding:
    return _most_accurate(_OWN, runs)


def _growth(runs: Runs) -> Finding:
    """After equal iterations: a longer run has longer to drift."""
    common = min(len(run.series("mean_rel_error")) for run in runs.values())
    least = _least_errors(runs)
    growth = {n: run.series("mean_rel_error")[common - 1] / least[n] for n, run in runs.items()}
    verdict = _HOLDS if _are_lowest(_OWN, growth) else _FAILS
    return Finding(f"at iteration {common}: {_listed(growth)}", verdict)


def _timing_noise(run: Run) -> float:
    """The interquartile range of the iterations' times, over their median."""
    low, median, high = np.quantile(iteration_times(run), [0.25, 0.5, 0.75])
    return max(float((high - low) / median), _LEAST_TIMING_NOISE)


def _cp_fast_is_quickest(runs: Runs, times: Mapping[str, float], measured: str) -> Finding:
    if len({run.machine for run in runs.values()}) > 1:
        return Finding("the runs were timed on different machines", "not tested")
    rival = min((name for name in times if name != "cp_fast"), key=times.__getitem__)
    noise = max(_timing_noise(runs[name]) for name in ("cp_fast", rival))
    quicker, slower = sorted([times["cp_fast"], times[rival]])
    if slower <= (1 + noise) * quicker:
        return Finding(measured, "tie", f"within the timing noise ({100 * noise:.0f} %) of {rival}")
    return Finding(measured, _HOLDS if times["cp_fast"] == quicker else _FAILS)


def _iteration_ms(runs: Runs) -> dict[str, float]:
    return {name: 1000 * iteration_seconds(run) for name, run in runs.items()}


def _fastest_iteration(runs: Runs) -> Finding:
    ms = _iteration_ms(runs)
    return _cp_fast_is_quickest(runs, ms, _listed(ms, " ms"))


def _fastest_to_common_error(runs: Runs) -> Finding:
    level = max(run.series("mean_rel_error").min() for run in runs.values())
    seconds = {
        name: run.series("solver_seconds")[run.series("mean_rel_error") <= level][0]
        for name, run in runs.items()
    }
    return _cp_fast_is_quickest(runs, seconds, f"to error {level:.3g}: {_listed(seconds, ' s')}")


def _bottom_out(runs: Runs) -> Finding:
    run = runs["cp_fast"]
    at = {name: run.value(f"oracle/iteration/{name}") for name in ("iodine", "gadolinium")}
    if not all(iteration < run.value("final/iteration") for iteration in at.values()):
        return Finding("both agents must pass their least error within the run", "not tested")
    together = max(at.values()) <= _TOGETHER * min(at.values())
    return Finding(f"least error at iteration: {_listed(at)}", _HOLDS if together else _FAILS)


def _cost_ratio(runs: Runs) -> Finding:
    ms = _iteration_ms(runs)
    ratios = " : ".join(f"{ms[name] / ms['cp_fast']:.2g}" for name in _ONE_STEP)
    note = "the paper timed its own programs on a laptop; here all three share compiled kernels"
    return Finding(f"{ratios} ({_listed(ms, ' ms')})", "not comparable", note)


_LOWER = "both have the lower oracle error (mean over materials)"
_CLAIMS: Sequence[tuple[str, str, Sequence[str], Callable[[Runs], Finding]]] = (
    (
        "CP-full is most accurate",
        "lowest oracle error (mean over materials) of the four",
        PAPER_SOLVERS,
        lambda runs: _most_accurate(["cp_full"], runs),
    ),
    (
        "CP-fast is fastest, per iteration",
        "shortest median iteration of the one-step methods",
        _ONE_STEP,
        _fastest_iteration,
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
        "both have the lower error over oracle error, after equal iterations",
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
        "median iterations of CP-fast : CP-full : Mechlem2018",
        _ONE_STEP,
        _cost_ratio,
    ),
    *(
        (f"(Beyond the paper) Both are better than {rival}", _LOWER, [*_OWN, name], _better)
        for rival, name in {
            "Mechlem2018 with non-negativity": _CONSTRAINED,
            "Mechlem2018 with suitable weights": "mechlem2018_tuned",
            "Niu2014 with suitable weights": "niu2014_tuned",
        }.items()
    ),
)
