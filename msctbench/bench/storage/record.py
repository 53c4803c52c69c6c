"""What a job leaves behind: a folder of files, which become its MLflow run's artifacts."""

import dataclasses
import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.atomic import write_text

FORMAT_VERSION = 1
RECORD, IMAGES, ILLUSTRATION, CONFIG = (
    "record.json",
    "images.npz",
    "illustration.npz",
    "config.yaml",
)
SNAPSHOTS = "images"
SKIPPED, FAILED, INTERRUPTED = "skipped", "failed", "interrupted"


@dataclass
class Record:
    """`record.json`. Later formats may add fields, but must give them defaults."""

    experiment: str
    name: str
    config: dict[str, Any]
    problem: dict[str, Any]
    config_key: str
    code_key: str
    command: str
    environment: dict[str, str]
    started_ms: int
    ended_ms: int = 0
    status: str = INTERRUPTED
    reason: str = ""
    materials: list[str] = field(default_factory=list)
    history: dict[str, list[float]] = field(default_factory=dict)  # entry i is iteration i + 1
    summary: dict[str, float] = field(default_factory=dict)
    regions: list[dict[str, Any]] = field(default_factory=list)
    data_key: str = ""  # a digest of the counts: equal for all solvers in a fair comparison
    warnings: list[str] = field(default_factory=list)  # sentences about the result
    self_reported: bool = False  # made elsewhere: its times, if any, are its author's
    inputs: dict[str, str] = field(default_factory=dict)  # digests of files that the solver read
    signature: dict[str, list[float]] = field(default_factory=dict)  # of the problem, on any CPU
    versions: dict[str, int] = field(default_factory=dict)  # of its problem and its solver
    reference: bool = False  # one of a study's reference results, from another machine
    saw_test_data: str = ""  # what its author says the solver has seen of the reported cases
    format_version: int = FORMAT_VERSION

    def save(self, folder: Path) -> None:
        write_text(folder / RECORD, json.dumps(vars(self)))

    @classmethod
    def load(cls, path: Path) -> "Record":
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {stored['format_version']}, from a later msctbench. "
                "Upgrade to read this store."
            )
        return cls.of(stored)

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Record":
        known = {entry.name for entry in dataclasses.fields(cls)}
        return cls(**{key: value for key, value in stored.items() if key in known})


def title(name: str, problem: Mapping[str, Any], seed: int) -> str:
    """What a job is called on the terminal and in MLflow."""
    groups = [str(group.get("name", "")) for group in problem.values()]
    return f"{name} on {'/'.join(groups[:4])}, seed {seed}"


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    np.savez(path, format_version=FORMAT_VERSION, **arrays)


def load_arrays(path: Path) -> dict[str, Array]:
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def save_snapshot(folder: Path, iteration: int, picture: Any, when_ms: int) -> None:
    """Store a PIL image under the names that give MLflow's UI a step slider.

    They are those of `log_image(key=, step=)`, which needs a live store and three requests each.
    """
    (folder / SNAPSHOTS).mkdir(exist_ok=True)
    stem = folder / SNAPSHOTS / f"iterate+step+{iteration}+timestamp+{when_ms}+{uuid.uuid4()}"
    picture.save(f"{stem}.png", compress_level=1)
    picture.save(f"{stem}+compressed.webp", method=0)


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A nested config by its dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat
