"""From the `solver` part of a config to a solver, and to the user's files that define it."""

import ast
import contextlib
import functools
import importlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from msctbench import checks
from msctbench.bench.provenance import reads
from msctbench.bench.provenance.fingerprint import file_digest
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.solvers.core.configs import options_of
from msctbench.solvers.core.contract import Solver
from msctbench.solvers.core.loop import STOPPING_RULES
from msctbench.solvers.core.registry import make_solver

# Libraries open these without Python's `open`, so `reads` does not see them.
_READ_NATIVELY = (".onnx", ".h5", ".hdf5", ".mat", ".pt", ".pth", ".safetensors", ".so", ".dll")


def build_solver(config: Any, folders: Sequence[Path]) -> Solver:
    """`_target_` is `module.Class`. The module may be installed, or lie in one of `folders`."""
    if not isinstance(config, Mapping) or not isinstance(config.get("_target_"), str):
        raise InputError("A solver's YAML file needs `_target_: module.Class`.")
    checks.choice("solver.stopping", config.get("stopping", "discrepancy"), STOPPING_RULES)
    module, _, name = config["_target_"].rpartition(".")
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
    # Python would miss an edit made within a second of writing a .pyc file.
    writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        if module not in sys.modules:
            importlib.invalidate_caches()
        with reads.watching(config["_target_"]):
            kind = getattr(importlib.import_module(module), name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load the solver {config['_target_']} ({type(error).__name__}: {error}). Put "
            "its .py file in the --config-dir folder, and check that Python can import it."
        ) from None
    finally:
        sys.dont_write_bytecode = writes
    if not isinstance(kind, type):
        raise InputError(f"{config['_target_']} is not a class. Name a subclass of mb.Solver.")
    options = options_of(dict(config))
    try:
        with reads.watching(config["_target_"]):
            return make_solver(kind, options)
    except TypeError as error:
        raise InputError(f"Cannot make {name} with the options {options}: {error}.") from None


def solver_name(config: Mapping[str, Any]) -> str:
    return str(config.get("name") or config["_target_"].rpartition(".")[2])


def solver_files(solver: Solver, base: Path, results_dir: Path | None = None) -> list[Path]:
    """The user's files that a solver depends on, as far as can be told without running it.

    They are its source and the modules that it imports, the files whose names that source spells
    out, and the files and folders that options name. `reads` finds the rest as it runs.
    """
    options = list(_texts(vars(solver)))
    kinds = [type(solver), *(type(value) for value in vars(solver).values())]
    modules = [parent.__module__ for kind in kinds for parent in kind.__mro__]
    modules += [text.replace(":", ".").rpartition(".")[0] for text in options]  # a denoiser
    sources: dict[Path, None] = {}
    for module in modules:
        file = getattr(sys.modules.get(module), "__file__", None)
        if file and _is_users(module):
            depth = module.count(".") + (Path(file).name == "__init__.py")
            _add_with_imports(Path(file), Path(file).parents[depth], sources)
    named = [
        path
        for source in sources
        for text in _scan(source, file_digest(source))[1]
        for path in _places(text, [source.parent, base])
        if path.is_file()
    ]
    folders = dict.fromkeys([base, *(source.parent for source in sources)])
    for text in options:
        for path in _places(text, list(folders)):
            if path.is_file():
                named.append(path)
            # A shipped solver's options are words, and a folder with the results always changes.
            elif sources and not (results_dir or base).resolve().is_relative_to(path.resolve()):
                named += _files_in(path)
    return list(dict.fromkeys([*sources, *named]))


def _is_users(module: str) -> bool:
    top = module.partition(".")[0]
    return top not in ("msctbench", "numpy", "__main__") and top not in sys.stdlib_module_names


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


def _add_with_imports(file: Path, root: Path, found: dict[Path, None]) -> None:
    if file in found or not file.is_file():
        return
    found[file] = None
    for level, name in _scan(file, file_digest(file))[0]:
        path = (file.parents[level - 1] if level else root).joinpath(*name.split("."))
        for candidate in (path.with_name(path.name + ".py"), path / "__init__.py"):
            _add_with_imports(candidate, root, found)


@functools.cache
def _scan(file: Path, _contents: str) -> tuple[list[tuple[int, str]], list[str]]:
    """A source's imports, each with its count of leading dots, and its texts that name data."""
    imports: list[tuple[int, str]] = []
    texts: list[str] = []
    if file.suffix != ".py" or "site-packages" in file.parts:
        return imports, texts
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            imports += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = node.module or ""
            names = [module, *(f"{module}.{alias.name}" for alias in node.names)]
            imports += [(node.level, name) for name in names]
        elif isinstance(node, ast.Constant) and str(node.value).endswith(_READ_NATIVELY):
            texts.append(str(node.value))
    return [entry for entry in imports if not entry[1].startswith("msctbench")], texts
