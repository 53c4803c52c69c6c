"""Digests that say whether a config or an input has changed."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[2]


def digest(*values: Any) -> str:
    """Of plain data. 1 and 1.0 count as the same."""
    text = json.dumps(values, sort_keys=True, default=str)
    plain = json.loads(
        text, parse_float=lambda s: int(float(s)) if float(s).is_integer() else float(s)
    )
    return hashlib.sha256(json.dumps(plain).encode()).hexdigest()[:24]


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
