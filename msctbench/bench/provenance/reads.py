"""The files that a user's solver reads. A stored run holds while none of them has changed.

Python reports each file that it opens. It cannot report a module that was imported before, or a
file that a library opens in C, so those are taken from what the solver's code and options name.
"""

import contextlib
import dis
import functools
import inspect
import os
import site
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.util import source_from_cache
from pathlib import Path
from types import CodeType
from typing import Any

from msctbench.bench.provenance.fingerprint import PACKAGE, digest, file_digest
from msctbench.cache import cache_dir
from msctbench.paths import user_path

_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share")
_OPENED_IN_C = (".onnx", ".h5", ".hdf5", ".mat", ".pt", ".pth", ".safetensors", ".so", ".dll")
# Both last as long as the process, since a solver may read a file once and keep its contents.
_read_by: dict[str, set[Path]] = defaultdict(set)  # by the solver's class
_digest_when_read: dict[Path, str] = {}
_watch: tuple[set[Path], set[Path]] | None = None  # the files read, and those written


@contextlib.contextmanager
def watching(target: str, named: Sequence[Path] = ()) -> Iterator[None]:
    """Credit the solver class `target` with the `named` files, and those opened in this block."""
    global _watch
    if _watch is not None or (target.startswith("msctbench.") and not named):
        yield
        return
    _listen()
    for path in named:
        if path.suffix != ".py" or path not in _digest_when_read:  # a module is loaded only once
            _digest_when_read[path] = file_digest(path)
    read = set(named)
    written: set[Path] = set()
    _watch = read, written
    try:
        yield
    finally:
        _watch = None
        _read_by[target] |= read - written


def inputs_of(target: str, base: Path) -> dict[str, str]:
    """The digest that each file had when the solver read it, for a record."""
    files = sorted(path for path in _read_by[target] if path.is_file())
    return {_name(path, base): _digest_when_read[path] for path in files}


def unchanged(inputs: Mapping[str, str], base: Path, named: Iterable[Path] = ()) -> bool:
    """Whether a record's `inputs` are as they were, and hold all that the solver names now."""
    return all(_name(path, base) in inputs for path in named) and all(
        file_digest(base / name) == found for name, found in inputs.items()
    )


def named_files(solver: object, base: Path, results_dir: Path | None = None) -> list[Path]:
    """The user's modules that make up a solver, and the files and folders that it names."""
    options = list(_texts(vars(solver)))
    modules = [kind.__module__ for kind in _classes(solver)]
    modules += [text.replace(":", ".").rpartition(".")[0] for text in options]  # a denoiser
    sources: dict[Path, None] = {}
    for module in filter(_is_users, modules):
        if file := _file_of(module):
            depth = module.count(".") + (file.name == "__init__.py")
            _add_with_imports(file, file.parents[depth], sources)
    codes = [*_code_in_memory(solver), *(code for file in sources for code in _code_in(file))]
    texts = [text for code in codes for text in _texts(code.co_consts)]
    folders = list(dict.fromkeys([base, *(source.parent for source in sources)]))
    named = list(sources)
    for text in [*options, *(text for text in texts if text.endswith(_OPENED_IN_C))]:
        for path in _places(text, folders):
            if path.is_file():
                named.append(path)
            # A shipped solver's options are words, and a folder with the results always changes.
            elif sources and not (results_dir or base).resolve().is_relative_to(path.resolve()):
                named += _files_in(path)
    return list(dict.fromkeys(named))


def draft_key(solver: object, named: Sequence[Path]) -> str:
    """Tells the drafts of a user's solver apart in reports. Empty if nothing in it is a user's."""
    # Without the names of files and lines, which change whenever a notebook's cell runs again.
    codes = [
        (code.co_code.hex(), code.co_names, [c for c in code.co_consts if not inspect.iscode(c)])
        for code in _code_in_memory(solver)
    ]
    parts = [*map(file_digest, named), *codes]
    return digest(parts) if parts else ""


@functools.cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or _watch is None or isinstance(arguments[0], int):
            return
        read, written = _watch
        path = Path(os.fsdecode(arguments[0])).absolute()
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            written.add(path)
            return
        with contextlib.suppress(ValueError):
            path = Path(source_from_cache(path))
        if path not in hashing and path not in written and _is_input(path):
            hashing.add(path)  # which opens it again
            _digest_when_read[path] = file_digest(path)
            hashing.remove(path)
            read.add(path)

    hashing: set[Path] = set()
    sys.addaudithook(hear)


def _is_input(path: Path) -> bool:
    others = any(path.is_relative_to(folder) for folder in _not_the_users())
    return not others and "__pycache__" not in path.parts and path.is_file()


@functools.cache
def _not_the_users() -> list[Path]:
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    libraries += [entry for entry in sys.path if entry.endswith("site-packages")]
    return [*map(Path, (*_SYSTEM, *libraries)), PACKAGE, cache_dir()]


def _is_users(module: str) -> bool:
    top = module.partition(".")[0]
    return top not in ("msctbench", "numpy") and top not in sys.stdlib_module_names


def _file_of(module: str) -> Path | None:
    """None for a script, which holds much besides its solvers."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).absolute() if file and module != "__main__" else None


def _name(path: Path, base: Path) -> str:
    return str(path.relative_to(base) if path.is_relative_to(base) else path)


def _classes(solver: object) -> list[type]:
    """Those of the solver and of its options, such as a prior."""
    return [kind for part in (solver, *vars(solver).values()) for kind in type(part).__mro__]


def _code_in_memory(solver: object) -> list[CodeType]:
    """Of the functions among its options, and of classes from a notebook or a script."""
    kinds = [kind for kind in _classes(solver) if not _file_of(kind.__module__)]
    members = [*vars(solver).values(), *(m for kind in kinds for m in vars(kind).values())]
    return [code for m in members if inspect.isfunction(m) for code in _nested(m.__code__)]


def _code_in(file: Path) -> list[CodeType]:
    """None of an installed library's."""
    is_own = file.suffix == ".py" and "site-packages" not in file.parts
    return _compiled(file, file_digest(file)) if is_own else []


@functools.cache
def _compiled(file: Path, _contents: str) -> list[CodeType]:
    return list(_nested(compile(file.read_bytes(), file, "exec")))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _nested(inner)


def _add_with_imports(file: Path, root: Path, found: dict[Path, None]) -> None:
    if file in found or not file.is_file():
        return
    found[file] = None
    for name in (name for code in _code_in(file) for name in _imports(code)):
        for folder in (root, *(parent for parent in file.parents if root in parent.parents)):
            path = folder.joinpath(*name.split("."))
            _add_with_imports(path.with_name(f"{path.name}.py"), root, found)
            _add_with_imports(path / "__init__.py", root, found)


@functools.cache
def _imports(code: CodeType) -> list[str]:
    """`from a import b` gives `a` and `a.b`. Leading dots are left out."""
    names = []
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            names.append(module := step.argval)
        elif step.opname == "IMPORT_FROM":
            names.append(f"{module}.{step.argval}")
    return [name for name in names if name and not name.startswith("msctbench")]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield os.fspath(value)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _places(text: str, folders: Sequence[Path]) -> Iterator[Path]:
    """What exists of that name in each folder."""
    for folder in folders if text.strip("/ ") else ():
        # Most texts are no names: too long, or with signs that a path cannot hold.
        with contextlib.suppress(OSError, ValueError):
            if (path := folder / user_path(text)).exists():
                yield path


def _files_in(folder: Path) -> list[Path]:
    found = sorted(path for path in folder.rglob("*") if path.is_file())
    hidden = (".", "__pycache__")
    return [
        path
        for path in found
        if not any(part.startswith(hidden) for part in path.relative_to(folder).parts)
    ]
