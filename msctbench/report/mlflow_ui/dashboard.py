"""Preset comparison charts for MLflow's UI: a view for each problem, with all its solvers.

A view is JSON in an experiment's tag. The format is internal to the UI, so
`tests/report/test_browser.py` opens it in a browser.
"""

import json
from collections.abc import Sequence
from typing import Any

from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.storage.store import Store
from msctbench.bench.storage.tracking import TAG, metric_name, search
from msctbench.errors import unknown
from msctbench.report.figures import style
from msctbench.report.mlflow_ui.summary_run import SUMMARY
from msctbench.report.runs import Run, grouped, latest_runs
from msctbench.report.selection import select

_SHOWN_IN = f"{TAG}view"
_COLOUR = "mlflow.runColor"
_MODE = "workflowType=machine_learning"
_MOST_MATERIALS = 6  # MLflow limits a view to 5,000 characters


def install_views(store: Store, experiment: str | None) -> dict[str, str]:
    """Returns the addresses on a server of the views and summaries, the latest experiment first."""
    experiments = store.experiments()
    if experiment is not None and experiment not in experiments:
        raise unknown("experiment", experiment, experiments)
    names = {experiments[name]: name for name in ([experiment] if experiment else experiments)}
    links: dict[str, str] = {}
    with store.guard():
        stored: dict[str, list[Any]] = {}
        for run in search(store, list(names)):
            stored.setdefault(run.info.experiment_id, []).append(run)
        for place, own in stored.items():
            for title, path in _install(store, place, own).items():
                links[f"{names[place]}, {title}"] = f"/#/experiments/{place}/runs{path}"
    return links


def _install(store: Store, experiment_id: str, stored: Sequence[Any]) -> dict[str, str]:
    runs = [run for run in select(latest_runs(store, stored)).runs if run.record.config]
    colours = style.colours([run.solver for run in runs])
    links = {}
    tags: dict[str, dict[str, str]] = {}
    for problem, own in grouped(runs, "problem").items():
        # One seed, so that each colour is one line.
        seed, shown = max(sorted(grouped(own, "seed").items()), key=lambda entry: len(entry[1]))
        key = f"msctbench-{digest(problem)[:8]}"
        tags |= {run.run_id: {_SHOWN_IN: key, _COLOUR: colours[run.solver]} for run in shown}
        view = json.dumps(_view(key, shown), separators=(",", ":"))
        store.client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{key}", view)
        links[f"{problem}, seed {seed}"] = f"?viewStateShareKey={key}&compareRunsMode=CHART&{_MODE}"
    for run in stored:
        # A run that a later one has superseded leaves its view.
        hidden = {_SHOWN_IN: "none"} if _SHOWN_IN in run.data.tags else {}
        for name, value in tags.get(run.info.run_id, hidden).items():
            if run.data.tags.get(name) != value:
                store.client.set_tag(run.info.run_id, name, value)
        if SUMMARY in run.data.tags:
            links[run.info.run_name] = f"/{run.info.run_id}?{_MODE}"
    return links


def _view(key: str, runs: Sequence[Run]) -> dict[str, Any]:
    def line(metric: str, timed: bool) -> dict[str, Any]:
        axis = (
            {"xAxisKey": "metric", "selectedXAxisMetricKey": "solver_seconds"}
            if timed
            else {"xAxisKey": "step"}
        )
        return {
            "type": "LINE",
            "metricKey": metric,
            "scaleType": "log",
            "useGlobalXaxisKey": False,
            "lineSmoothness": 0,
            **axis,
        }

    first = next((run for run in runs if run.scored), runs[0])
    error = first.error_key
    materials = [name for name in first.record.history if name.startswith("rel_error/")]
    curves = [error, *map(metric_name, materials[:_MOST_MATERIALS])]
    bars = [
        name for name in (f"stopped/{error}", f"oracle/{error}") if name in first.record.summary
    ]
    sections = {
        "Error against iteration": [line(name, False) for name in curves],
        "Error against solver seconds": [line(name, True) for name in curves],
        "Summary": [
            {"type": "BAR", "metricKey": name} for name in (*bars, "stopped/solver_seconds")
        ],
        "Images by iteration": [
            {"type": "IMAGE", "imageKeys": ["iterate"], "step": 1, "showRunParams": False}
        ],
    }
    return {
        "searchFilter": f"tags.`{_SHOWN_IN}` = '{key}'",
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": f"s{n}", "name": name, "display": True, "isReordered": True}
            for n, name in enumerate(sections)
        ],
        "compareRunCharts": [
            {
                "uuid": f"c{n}-{k}",
                "metricSectionId": f"s{n}",
                "deleted": False,
                "isGenerated": False,
                "runsCountToCompare": len(runs),
                **chart,
            }
            for n, charts in enumerate(sections.values())
            for k, chart in enumerate(charts)
        ],
        "isAccordionReordered": True,
    }
