"""A study's own run in MLflow, which holds its ranking and figures."""

from collections.abc import Sequence
from pathlib import Path

from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.storage.store import Store
from msctbench.bench.storage.tracking import DESCRIPTION, TAG, metric_name, search
from msctbench.report.analysis import Analysis
from msctbench.report.tables import findings
from msctbench.report.tables.export import markdown_text, to_markdown

SUMMARY = f"{TAG}summary"
_CONTENTS = f"{TAG}summary_of"
_MOST_NOTE = 5000  # characters; MLflow refuses longer tags
_MOST_FILE_BYTES = 4_000_000  # keeps the page and the histories from being stored twice


def log_summary(
    store: Store, experiment: str, name: str, analysis: Analysis, files: Sequence[Path]
) -> None:
    """It replaces the earlier summary of that name, unless that is of the same runs."""
    from mlflow.entities import Metric

    contents = digest([(run.run_id, run.record.config_key) for run in analysis.runs], list(files))
    client = store.client
    with store.guard():
        found = client.get_experiment_by_name(experiment)
        if found is None:  # every result was shipped, and no job ran
            return
        earlier = list(search(store, [found.experiment_id], f"tags.`{SUMMARY}` = '{digest(name)}'"))
        if any(run.data.tags.get(_CONTENTS) == contents for run in earlier):
            return
        tags = {SUMMARY: digest(name), DESCRIPTION: _note(analysis)}
        info = client.create_run(found.experiment_id, tags=tags, run_name=f"summary of {name}").info
        metrics = [
            Metric(
                metric_name(f"error/{track.name}/{row.solver}"), row.error.value, info.start_time, 0
            )
            for track in analysis.tracks
            for row in track.ranking.rows
            if not row.failures
        ]
        client.log_batch(info.run_id, metrics)
        for path in files:
            if path.stat().st_size <= _MOST_FILE_BYTES:
                client.log_artifact(info.run_id, str(path))
        # Set last, so that a summary which was broken off is made again.
        client.set_tag(info.run_id, _CONTENTS, contents)
        client.set_terminated(info.run_id)
        for run in earlier:
            client.delete_run(run.info.run_id)


def _note(analysis: Analysis) -> str:
    parts = [markdown_text(f"{track.name}: {findings.verdict(track)}") for track in analysis.tracks]
    parts.append("The figures and tables are under Artifacts.")
    text = "\n\n".join([*parts, to_markdown(analysis.tables["summary"])])
    return text[:_MOST_NOTE].rpartition("\n")[0]
