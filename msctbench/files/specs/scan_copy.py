"""A copy of a scan file, which describes a mended scan with the same scanner."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable, replacing, write_text
from msctbench.files.spec import DATA_OPTIONS, Folder
from msctbench.files.specs.geometry_spec import describe_geometry, read_entry
from msctbench.files.specs.own_angles import lists_own_angles
from msctbench.files.specs.scan_file import FORMAT_VERSION, ScanFile, read_spec
from msctbench.projection.geometry import Beam
from msctbench.scan import Scan

_ARRAYS = ("counts", "air", "mask")
# What the mended arrays have had applied to them.
_APPLIED = (*DATA_OPTIONS, "log_sinograms", "dark", "background", "bin_of_view", *_ARRAYS)
_NO_FILES = ("name", "type", "axes", "variable", "sheet", "columns", "series", "material")


def copy_paths(path: Path) -> list[Path]:
    """The copy, and the arrays that it may need."""
    return [path, *(path.with_name(f"{path.stem}_{key}.npy") for key in _ARRAYS)]


def write_copy(path: Path, file: ScanFile, read: Scan, mended: Scan, overwrite: bool) -> list[Path]:
    """`read` is the scan as the `file` gives it. Of a stack, only the geometry is mended."""
    check_writable(copy_paths(path), overwrite, file.files)
    spec = _relocated(read_spec(file.path), file.path.parent, path.parent)
    spec["format_version"] = FORMAT_VERSION
    written = []
    has_new_arrays = not file.is_stack and not all(
        np.array_equal(getattr(read, key), getattr(mended, key)) for key in _ARRAYS
    )
    if has_new_arrays:
        arrays = _arrays(mended, bool(spec.get("cumulative")))
        spec = {key: value for key, value in spec.items() if key not in _APPLIED}
        for (key, values), target in zip(arrays.items(), copy_paths(path)[1:], strict=False):
            with replacing(target, overwrite) as partial:
                np.save(partial, values)
            spec[key] = {"file": target.name, "axes": ["bin", *mended.geometry.sinogram_axes]}
            written.append(target)
        spec["electronic_noise"] = np.asarray(mended.electronic_noise).tolist()
    # Bins with their own angles have been merged into one list of views.
    is_merged = has_new_arrays and lists_own_angles(
        read_entry(spec["geometry"])[1].get("angles_deg")
    )
    if isinstance(mended.geometry, Beam) and (is_merged or mended.geometry is not read.geometry):
        spec["geometry"] = describe_geometry(mended.geometry)
    text = yaml.safe_dump(spec, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return [write_text(path, f"# From `msctbench diagnose`.\n{text}", overwrite), *written]


def _arrays(scan: Scan, is_cumulative: bool) -> dict[str, Array]:
    """As a scan file gives them: the air as it was recorded, and cumulative if they were."""
    air = scan.forward_model.recorded(scan.air_counts.astype(np.float32))
    arrays = {"counts": scan.counts, "air": air}
    if is_cumulative:
        arrays = {key: values[::-1].cumsum(axis=0)[::-1] for key, values in arrays.items()}
    return arrays if scan.mask is None else arrays | {"mask": scan.mask.astype(np.uint8)}


def _relocated(value: Any, old: Path, new: Path) -> Any:
    """With the names of files made relative to the `new` folder."""
    if isinstance(value, Mapping):
        return {
            key: item if key in _NO_FILES else _relocated(item, old, new)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_relocated(item, old, new) for item in value]
    if not isinstance(value, str) or old.resolve() == new.resolve():
        return value
    name, colon, variable = value.rpartition(":")
    for file, rest in ((value, ""), (name, colon + variable)):
        try:
            found = Folder(old).find(file, folders=True)
        except InputError:
            continue
        return Path(os.path.relpath(found.resolve(), new.resolve())).as_posix() + rest
    return value
