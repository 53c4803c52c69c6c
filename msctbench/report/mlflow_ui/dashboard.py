"""Preset comparison charts for MLflow's UI: a view for each problem, with all its solvers.

A view is JSON in an experiment's tag. The format is internal to the UI, so
`tests/report/test_browser.py` opens it in a browser.
"""

import json
from collections.abc import Sequence
from typing import Any

from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.storage.store import Store
from msctbench.bench.storage.tracking import DESCRIPTION, TAG, description, metric_name, search
from msctbench.errors import unknown
from msctbench.report.analysis import Analysis
from msctbench.report.mlflow_ui import pictures
from msctbench.report.mlflow_ui.summary_run import SUMMARY
from msctbench.report.runs import Run, grouped, latest_runs

_SHOWN_IN = f"{TAG}view"
_COLOUR = "mlflow.runColor"
_MODE = "workflowType=machine_learning"
_WIDE = {"columns": 1, "cardHeight": 800}  # a chart of the usual size has room for one image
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
    analysis = Analysis(latest_runs(store, stored))
    # Borrowed reference results are no runs of MLflow's.
    runs = [run for run in analysis.runs if run.record.config and run.run_id]
    links = {}
    tags = {run.run_id: {_COLOUR: analysis.styles[run.solver]["color"]} for run in runs}
    pictured = {run.info.run_id for run in stored if pictures.PICTURED in run.data.tags}
    in_views = []
    for problem, own in grouped(runs, "problem").items():
        # One seed, so that each colour is one line.
        seed, shown = max(sorted(grouped(own, "seed").items()), key=lambda entry: len(entry[1]))
        key = f"msctbench-{digest(problem)[:8]}"
        in_views += shown
        for run in shown:
            tags[run.run_id][_SHOWN_IN] = key
        view = json.dumps(_view(key, shown), separators=(",", ":"))
        store.client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{key}", view)
        links[f"{problem}, seed {seed}"] = f"?viewStateShareKey={key}&compareRunsMode=CHART&{_MODE}"
    pictures.log_pictures(store, [run for run in in_views if run.run_id not in pictured])
    descriptions = {run.run_id: description(run.record) for run in runs}
    for run in stored:
        # A run that a later one has superseded leaves its view.
        wanted = {_SHOWN_IN: "none"} if _SHOWN_IN in run.data.tags else {}
        wanted |= tags.get(run.info.run_id, {})
        # Earlier releases wrote no description. One that the user wrote stays.
        if DESCRIPTION not in run.data.tags and (text := descriptions.get(run.info.run_id)):
            wanted[DESCRIPTION] = text
        for name, value in wanted.items():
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

    def images(name: str, step: int) -> dict[str, Any]:
        return {"type": "IMAGE", "imageKeys": [name], "step": step, "showRunParams": False}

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
        "Results, each above the truth": [images(pictures.RESULT, step=0)],
        "Images by iteration": [images("iterate", step=1)],
    }
    return {
        "searchFilter": f"tags.`{_SHOWN_IN}` = '{key}'",
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": f"s{n}", "name": name, "display": True, "isReordered": True}
            | (_WIDE if charts[0]["type"] == "IMAGE" else {})
            for n, (name, charts) in enumerate(sections.items())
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
