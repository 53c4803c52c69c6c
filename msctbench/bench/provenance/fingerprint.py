"""Digests that say whether a config, the code or an input has changed."""

import functools
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[2]
# These start jobs, or store and present results. An edit to them changes no number.
_NOT_COMPUTING = (
    "report/",
    "commands/",
    "training/",
    "bench/exchange/",
    "bench/config/",
    "bench/provenance/",
    "bench/run/",
    "bench/storage/",
    "bench/tuning/",
    "bench/scoring/ranking.py",
    "api.py",
    "cli.py",
    "comparison.py",
    "display.py",
    "moved.py",
    "terminal.py",
)
_COMPUTING = ("bench/run/execute.py", "bench/run/warm_up.py", "bench/tuning/scoring.py")


def digest(*values: Any) -> str:
    """Of plain data. 1 and 1.0 count as the same."""
    text = json.dumps(values, sort_keys=True, default=str)
    plain = json.loads(
        text, parse_float=lambda s: int(float(s)) if float(s).is_integer() else float(s)
    )
    return hashlib.sha256(json.dumps(plain).encode()).hexdigest()[:24]


def code_digest(files: Iterable[Path]) -> str:
    """Of this package's computing code and networks, and of `files`, wherever they lie."""
    return digest(package_digest(), [file_digest(path) for path in (*_networks(), *files)])


@functools.cache
def _networks() -> list[Path]:
    return sorted(PACKAGE.rglob("*.onnx"))


@functools.cache
def package_digest() -> str:
    """Of the source that computes results. A checkout and an installed copy give the same."""
    names = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
    sources = [
        (PACKAGE / name).read_bytes().replace(b"\r\n", b"\n")
        for name in names
        if name in _COMPUTING or not name.startswith((*_NOT_COMPUTING, "conf/", "experiments/"))
    ]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:24]


def file_digest(path: Path) -> str:
    """Of a file's contents, or an empty text if it cannot be read."""
    try:
        status = path.stat()
        return _file_digest(path, status.st_mtime_ns, status.st_ctime_ns, status.st_size)
    except OSError:
        return ""


@functools.cache
def _file_digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]
