"""Notes the files that a user's solver opens, so that a change to one redoes its jobs."""

import contextlib
import functools
import os
import site
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from msctbench.bench.provenance.fingerprint import PACKAGE, file_digest
from msctbench.cache import cache_dir

_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share")
_WRITES = os.O_WRONLY | os.O_RDWR
# By solver, for the life of the process: a solver may read a file once and keep its contents.
_read: dict[str, dict[Path, str]] = defaultdict(dict)
_watches: list[list[tuple[Any, int]]] = []


@contextlib.contextmanager
def watching(target: str, always: bool = False) -> Iterator[None]:
    """Credit the solver class `target`, if it is a user's, with what Python opens in this block."""
    if target.startswith("msctbench.") and not always:
        yield
        return
    _listen()
    _watches.append([])
    try:
        yield
    finally:
        opened = [(Path(os.fsdecode(name)).absolute(), flags) for name, flags in _watches.pop()]
        written = {path for path, flags in opened if flags & _WRITES}
        for path in {path for path, _ in opened} - written:
            if _is_input(path):
                _read[target][path] = file_digest(path)


def inputs_of(target: str, base: Path) -> dict[str, str]:
    """The digest of each file that the solver has read. Paths under `base` are relative to it."""
    return {
        str(path.relative_to(base) if path.is_relative_to(base) else path): found
        for path, found in sorted(_read[target].items())
        if path.is_file()
    }


def unchanged(inputs: Mapping[str, str], base: Path) -> bool:
    return all(file_digest(base / name) == found for name, found in inputs.items())


@functools.cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watches and not isinstance(arguments[0], int):
            _watches[-1].append((arguments[0], arguments[2]))

    sys.addaudithook(hear)


def _is_input(path: Path) -> bool:
    return (
        "__pycache__" not in path.parts
        and not any(path.is_relative_to(folder) for folder in _not_the_users())
        and path.is_file()
    )


@functools.cache
def _not_the_users() -> list[Path]:
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    libraries += [entry for entry in sys.path if entry.endswith("site-packages")]
    return [*map(Path, (*_SYSTEM, *libraries)), PACKAGE, cache_dir()]
