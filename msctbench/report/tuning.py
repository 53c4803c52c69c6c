"""The outcome of a search: each solver's best options and stopping rule."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from msctbench.report.runs import Run, grouped

_RULES = {"last": "final", "discrepancy": "stopped"}  # a tie goes to the first


def trials(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each trial, with the geometric mean of its error over the cases.

    Each run has scored both stopping rules, so the better one is chosen too. A trial that failed
    or diverged on any case has no error.
    """
    rows = []
    families: dict[str, list[Run]] = {}
    for run in runs:
        families.setdefault(run.record.name, []).append(run)
    for name, family in families.items():
        configs = [run.record.config["solver"] for run in family]
        searched = [
            key for key in configs[0] if any(c.get(key) != configs[0][key] for c in configs)
        ]
        for own in grouped(family, "solver").values():
            config = own[0].record.config["solver"]
            errors = {rule: _error(own, kind) for rule, kind in _RULES.items()}
            rule = (
                min(errors, key=errors.__getitem__) if config.get("stopping") != "last" else "last"
            )
            options = json.dumps({key: config[key] for key in searched})
            rows.append(
                {"solver": name, "options": options, "stopping": rule, "error": errors[rule]}
            )
    return pd.DataFrame(rows)


def best(table: pd.DataFrame) -> pd.DataFrame:
    counted = table.assign(trials=table.groupby("solver")["error"].transform("size"))
    return counted.sort_values("error", kind="stable").drop_duplicates("solver")


def _error(runs: Sequence[Run], kind: str) -> Any:
    if any(run.record.reason for run in runs):
        return np.nan
    return np.exp(np.mean([np.log(run.record.summary[f"{kind}/{run.error_key}"]) for run in runs]))
