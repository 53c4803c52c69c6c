"""Reading the mappings of a scan file or a config: safe YAML, known keys, and paths."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

import yaml

from msctbench import checks
from msctbench.errors import InputError
from msctbench.files.text import NotText, read_text
from msctbench.paths import user_path

MAX_YAML_BYTES = 2_000_000
_MAX_YAML_VALUES = 500_000
# How to read a file; each format takes some of them.
FILE_OPTIONS = ("variable", "series", "decimal", "dtype", "shape", "offset_bytes", "byte_order")
# Those that a scan file may state once, for all the files of its data.
DATA_OPTIONS = ("axes", "variable", "dtype", "shape", "offset_bytes", "byte_order")
_TEXT_KEYS = (
    "file", "variable", "series", "sheet", "name", "columns", "materials", "counts",
    "log_sinograms", "images",
)  # fmt: skip
_NAME_THE_DATA = (
    "If it holds your data, name it in a scan file, as in `counts: {0}` or `images: {0}`, and give "
    "that file instead. `msctbench simulate` writes an example."
)
_LONGEST_NUMBER = 40
_WHOLE = re.compile(r"[+-]?[0-9]+$")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$")
_WITH_VARIABLE = re.compile(r"(.+\.(?:mat|npz|h5|hdf5?|he5|nxs?|nc)):\s*(.+)", re.I)
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{name}"
    for name in ("null", "bool", "float", "int", "str", "seq", "map", "merge")
}


class _Loader(yaml.SafeLoader):
    """Reads numbers as YAML 1.2 does: 1e5 is one, and 010 is ten, not eight."""

    yaml_implicit_resolvers: ClassVar[dict[str, Any]] = {
        first: [(tag, form) for tag, form in resolvers if tag.endswith(("null", "bool", "merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


_Loader.add_implicit_resolver("tag:yaml.org,2002:int", _WHOLE, "+-0123456789")
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", _NUMBER, "+-.0123456789")
_Loader.add_constructor("tag:yaml.org,2002:int", lambda loader, node: int(node.value))


def read_yaml(path: Path) -> Any:
    """Plain data only: a tag that names a Python object is an error."""
    loader = None
    try:
        loader = _Loader(read_text(path, MAX_YAML_BYTES).replace("\u00a0", " "))
        if (root := loader.get_single_node()) is None:
            raise InputError(f"{path} is empty.")
        _check_nodes(root, path)
        return loader.construct_document(root)
    except NotText:
        raise InputError(f"{path} is not a YAML file. {_NAME_THE_DATA.format(path.name)}") from None
    except InputError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise InputError(
            f"{path}{where} is not valid YAML: {getattr(error, 'problem', None) or error}. Indent "
            "with spaces, and put a Windows path in single quotes."
        ) from None


def _check_nodes(root: Any, path: Path) -> None:
    waiting, seen = [root], 0
    while waiting:
        node, seen = waiting.pop(), seen + 1
        if seen + len(waiting) > _MAX_YAML_VALUES:
            raise InputError(
                f"{path} expands to over {_MAX_YAML_VALUES:,} values. Use fewer aliases."
            )
        where = f"{path}, line {node.start_mark.line + 1}"
        if node.tag not in _PLAIN_TAGS:
            raise InputError(f"{where}: the tag {node.tag} is not allowed. Use plain values only.")
        if isinstance(node, yaml.SequenceNode):
            waiting += node.value
        elif isinstance(node, yaml.MappingNode):
            _check_keys(node, path)
            waiting += [part for pair in node.value for part in pair]


def _check_keys(node: Any, path: Path) -> None:
    lines: dict[str, int] = {}
    for key, _ in node.value:
        name = word(str(key.value))
        line = key.start_mark.line + 1
        if name in lines:
            raise InputError(
                f"{path}, line {line}: the key {name!r} is given twice, first on line "
                f"{lines[name]}. Keep one."
            )
        lines[name] = line


def word(value: Any) -> Any:
    """A key or a keyword in one spelling: `Fan Beam` and `fan-beam` are `fan_beam`."""
    return re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else value


def mapping(
    name: str, given: Any, known: Iterable[str], needs: Iterable[str] = ()
) -> dict[str, Any]:
    """`given` with its keys in one spelling, all of them known, and without the null values."""
    known = list(known)
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a mapping with keys such as {known[0]}, not {given!r}.")
    for key, value in given.items():
        if isinstance(key, int) and value is None:
            raise InputError(f"{name} has a stray {key}. Write numbers with a decimal point.")
        checks.choice(f"key of {name}", word(key), known)
    found = {word(key): value for key, value in given.items() if value is not None}
    if missing := [key for key in needs if key not in found]:
        raise InputError(
            f"{name} needs {' and '.join(missing)}. Add {'it' if len(missing) == 1 else 'them'}."
        )
    return found


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def data_defaults(spec: Mapping[str, Any]) -> dict[str, Any]:
    return {key: spec[key] for key in DATA_OPTIONS if key in spec}


def unquoted(value: Any, is_text: bool = False) -> Any:
    """With numbers for '180' and flags for 'true', except under the keys that take text."""
    if isinstance(value, Mapping):
        return {key: unquoted(item, word(key) in _TEXT_KEYS) for key, item in value.items()}
    if isinstance(value, list):
        return [unquoted(item, is_text) for item in value]
    if is_text or not isinstance(value, str) or len(value) > _LONGEST_NUMBER:
        return value
    if _NUMBER.match(text := value.strip()):
        return int(text) if _WHOLE.match(text) else float(text)
    return {"true": True, "false": False}.get(text.lower(), value)


def files_in(path: Path) -> list[Path]:
    """Those below a folder, or that fit a pattern with *; `a2` comes before `a10`."""
    if path.is_dir():
        found = path.rglob("*")
    else:
        fixed = next(folder for folder in path.parents if "*" not in str(folder))
        found = fixed.glob(str(path.relative_to(fixed)))
    files = [file for file in found if file.is_file() and not file.name.startswith(".")]
    return sorted(files, key=lambda file: re.sub("[0-9]+", lambda n: n[0].zfill(20), str(file)))


class Folder:
    """Finds the files that a spec names, relative to one folder, and remembers which they were."""

    def __init__(self, base: Path) -> None:
        self.base = base
        self.used: dict[Path, None] = {}

    def find(self, name: Any, folders: bool = False) -> Path:
        """With `folders`, also a folder or a pattern with *; its reader notes the files used."""
        if not isinstance(name, str) or not name.strip() or "\0" in name:
            raise InputError(f"Expected the name of a file, not {name!r}.")
        forms = (name, name.strip().replace("\\", "/"))
        paths = [self.base / user_path(form) for form in forms]
        for path in paths:
            if path.is_file():
                self.used[path] = None
                return path
            if folders and (path.is_dir() or ("*" in name and files_in(path))):
                return path
        raise InputError(
            f"There is no file {paths[0]}. Paths are relative to {self.base.absolute()}."
        )

    def source(self, name: str, given: Any, more: Iterable[str] = ()) -> dict[str, Any]:
        """From `a.mat`, `a.mat:CtData/sinogram` or {file, variable, ...}; `file` becomes a Path."""
        entry = {"file": given} if isinstance(given, str) else given
        source = mapping(name, entry, ("file", *FILE_OPTIONS, *more), needs=["file"])
        if named := _WITH_VARIABLE.fullmatch(str(source["file"]).strip()):
            if source.get("variable", named[2]) != named[2]:
                raise InputError(f"{name} names two variables, in `file` and `variable`. Keep one.")
            source |= {"file": named[1], "variable": named[2]}
        if "decimal" in source:
            checks.choice("decimal", source["decimal"], (".", ","))
        return {**source, "file": self.find(source["file"], folders=True)}
