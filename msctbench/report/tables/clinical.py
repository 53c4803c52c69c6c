"""Tables of the measures that clinical papers report."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from msctbench.bench.scoring.clinical import CONCENTRATIONS_MG_ML, MONO_KEV, SIZES_MM
from msctbench.report.runs import Run, grouped
from msctbench.report.tracks import Track

# Each column's metric. Iodine is in mg/ml.
_IODINE = {
    "lesions": "iodine_error_mg_ml",
    "bias": "iodine_bias_mg_ml",
    **{
        name.replace("mg_ml", "mg/ml").replace("_", " "): f"iodine_error_mg_ml/{name}"
        for name in (*SIZES_MM, *CONCENTRATIONS_MG_ML)
    },
    "share within tolerance": "iodine_within_tolerance",
    "false in bone": "false_iodine_mg_ml/bone",
    "false in calcifications": "false_iodine_mg_ml/calcification",
}
_HOUNSFIELD = {
    **{f"RMSE {kev} keV": f"mono_rmse_hu/{kev}_kev" for kev in MONO_KEV},
    "RMSE non-contrast": "vnc_rmse_hu",
    **{f"bias {kev} keV": f"mono_bias_hu/{kev}_kev" for kev in MONO_KEV},
    "bias non-contrast": "vnc_bias_hu",
}


def iodine(found: Sequence[Track]) -> pd.DataFrame:
    """Errors in mg/ml: in lesions by size and concentration, and where there is calcium."""
    return _table(found, _IODINE)


def iodine_by_condition(conditions: Mapping[str, Sequence[Run]]) -> pd.DataFrame:
    """The same errors for each condition, of the solvers that have a result on all its seeds."""
    rows = [
        {"condition": name, "solver": solver, **_means(own, _IODINE)}
        for name, runs in conditions.items()
        for solver, own in grouped(runs, "solver").items()
        if sum(run.valid for run in own) == len(grouped(runs, "seed"))
    ]
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def hounsfield(found: Sequence[Track]) -> pd.DataFrame:
    """Errors in HU of monoenergetic and virtual non-contrast images."""
    return _table(found, _HOUNSFIELD)


def _table(found: Sequence[Track], metrics: Mapping[str, str]) -> pd.DataFrame:
    """Only solvers without failures, so that a column is a mean over the same cases in each row."""
    rows = []
    for track in found:
        for solver in track.sound:
            means = _means(track.counted(solver), metrics)
            if np.isfinite(list(means.values())).any():
                rows.append({"track": track.name, "solver": solver, **means})
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _means(runs: Sequence[Run], metrics: Mapping[str, str]) -> dict[str, float]:
    """Each over the cases to which its metric applies."""
    return {
        name: float(pd.Series([run.value(f"stopped/{metric}") for run in runs]).mean())
        for name, metric in metrics.items()
    }
