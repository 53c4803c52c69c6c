"""Scans and arrays in the cache folder: one `.npz` file each, which is read without pickle."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

import msctbench
from msctbench.checks import Array
from msctbench.files.atomic import replacing


def write_archive(path: Path, values: list[Any]) -> None:
    """Each is an array, a public dataclass such as a scan, plain data, or a list of those."""
    arrays: dict[str, Any] = {}
    contents = json.dumps(_described(values, arrays))
    with replacing(path) as partial:
        np.savez(partial, contents=contents, **arrays)


def read_archive(path: Path) -> list[Any]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return _rebuilt(json.loads(arrays["contents"].item()), arrays)


def _described(value: Any, arrays: dict[str, Array]) -> Any:
    """As plain data. A scan, its geometry, its model and its stages are all public dataclasses."""
    if isinstance(value, np.ndarray):
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.init]
        fields = {name: _described(getattr(value, name), arrays) for name in names}
        return {"class": type(value).__name__, "fields": fields}
    if isinstance(value, list | tuple):
        return [_described(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _rebuilt(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return [_rebuilt(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    fields = {name: _rebuilt(field, arrays) for name, field in value["fields"].items()}
    return getattr(msctbench, value["class"])(**fields)
