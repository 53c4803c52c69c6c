"""Tables as DataFrames, the sentences that sum them up, and their export."""

from msctbench.report.tables.by_problem import (
    caveats,
    failures,
    iteration_seconds,
    iteration_times,
    leaderboard,
    timings,
    warnings,
)

__all__ = [
    "caveats",
    "failures",
    "iteration_seconds",
    "iteration_times",
    "leaderboard",
    "timings",
    "warnings",
]
