"""Running a study's jobs, and choosing the folder for its outputs."""

from collections.abc import Sequence
from pathlib import Path

from msctbench.bench.config import overrides
from msctbench.bench.config.job import Job
from msctbench.bench.run import runner
from msctbench.bench.run.app import run_hydra
from msctbench.bench.run.runner import Done
from msctbench.files.atomic import write_text
from msctbench.terminal import note

_MARK = "custom.txt"
_PUBLISHED = "published.txt"  # the names of the folders beside it that are under version control


def run_planned(jobs: Sequence[Job], arguments: Sequence[str]) -> Done:
    """On workers, or through Hydra if the command's `arguments` have settings for it."""
    if not jobs:
        return []
    for_hydra = [word for word in arguments if overrides.is_for_hydra(word)]
    if not for_hydra and jobs[0].launcher == "basic":
        return runner.run_jobs(jobs)
    results_dir = overrides.literal(overrides.as_text(str(jobs[0].results_dir)))
    words = ["--multirun", f"results_dir={results_dir}", *for_hydra]
    for folder in jobs[0].config_dirs[:1]:
        words += ["--config-dir", folder]
    return run_hydra(words, jobs)


def output_folder(results_dir: Path, name: str, command: str | None, publish: bool = False) -> Path:
    """Where a study's outputs go. `command` is None for the study as it is written.

    Published results are replaced only by a run that is to `publish`. A run with a `command` is
    also kept from the full study's results. Until there are any it uses their folder, and leaves a
    mark that tells it from them.
    """
    folder = results_dir / name
    listing = results_dir / _PUBLISHED
    published = listing.read_text(encoding="utf-8").splitlines() if listing.is_file() else []
    if publish:
        write_text(listing, "".join(f"{entry}\n" for entry in sorted({*published, name})))
    elif name in published:
        note(f"{folder} holds published results, and is left as it is. --publish replaces them.")
        folder = results_dir / f"{name}-{'custom' if command else 'rerun'}"
    elif command and any(folder.glob("*")) and not (folder / _MARK).is_file():
        note(f"{folder} holds the full study's results, and is left as it is.")
        folder = results_dir / f"{name}-custom"
    if command:
        text = f"These results are not the full study's. They are of:\n{command}\n"
        write_text(folder / _MARK, text)
    return folder


def mark_as_full(folder: Path) -> None:
    (folder / _MARK).unlink(missing_ok=True)
