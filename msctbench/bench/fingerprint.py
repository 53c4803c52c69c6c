"""Digests that say whether a config, the code or an input has changed."""

import functools
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

# These only present results, so an edit to them is no reason to compute anything again.
_PRESENTATION = ("report", "commands", "cli.py")


def digest(*values: Any) -> str:
    """Of plain data. 1 and 1.0 count as the same."""
    text = json.dumps(values, sort_keys=True, default=str)
    plain = json.loads(
        text, parse_float=lambda s: int(float(s)) if float(s).is_integer() else float(s)
    )
    return hashlib.sha256(json.dumps(plain).encode()).hexdigest()[:24]


def code_digest(files: Iterable[Path]) -> str:
    """Of this package's source and the contents of `files`, wherever they lie."""
    contents = [_file_digest(path, path.stat().st_mtime_ns, path.stat().st_size) for path in files]
    return digest(_package_digest(), contents)


@functools.cache
def _package_digest() -> str:
    root = Path(__file__).parents[1]
    paths = [
        p for p in sorted(root.rglob("*.py")) if p.relative_to(root).parts[0] not in _PRESENTATION
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


@functools.cache
def _file_digest(path: Path, _changed_ns: int, _size: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
