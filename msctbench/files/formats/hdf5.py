"""HDF5 files, with NeXus and netCDF 4. Matlab's version 7.3 is HDF5 with the axes reversed."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.placement import Placement
from msctbench.files.formats.stored import Index, Stored, one_position, pick_variable

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx", ".nc")
MATLAB_NUMBERS = re.compile("double|single|logical|u?int(8|16|32|64)")


def is_hdf5(path: Path) -> bool:
    import h5py

    return bool(h5py.is_hdf5(path))


def steps_of(variable: str) -> list[str]:
    """In a Matlab file, `CtData/sinogram` and `CtData.sinogram` are the same."""
    return re.split(r"[/.]", variable.strip("/"))


def open_hdf5(path: Path, variable: str | None) -> Stored:
    import h5py

    with h5py.File(path, "r") as file:
        name = find_variable(file, path, variable, _holds_numbers)
        item = file[name]
        if item.external or item.is_virtual:
            raise InputError(f"{name} in {path} keeps its data in other files. Name those instead.")
        if item.attrs.get("MATLAB_empty"):
            raise InputError(f"{name} in {path} is an empty array.")
        reverse = "MATLAB_class" in item.attrs or path.suffix.lower() == ".mat"
        shape, dtype = item.shape, item.dtype
        slope = _attribute(item, 1, "scale_factor", "scaling_factor")
        intercept = _attribute(item, 0, "add_offset")
        placement = _placement(item)

    def read(axis: int | None, index: Index) -> Array:
        stored_axis = len(shape) - 1 - axis if reverse and axis is not None else axis
        with h5py.File(path, "r") as file:
            array = np.asarray(file[name][one_position(stored_axis, index)])
        return array.T if reverse else array

    stored = Stored(path, shape[::-1] if reverse else shape, dtype, read, placement=placement)
    return stored.rescaled(slope, intercept)


def find_variable(file: Any, path: Path, variable: str | None, fits: Callable[[Any], bool]) -> str:
    """The name of an item that `fits`. Any link within the file is as good as its first name."""
    if variable is not None:
        is_matlab = path.suffix.lower() == ".mat"
        variable = "/".join(steps_of(variable)) if is_matlab else variable.strip("/")
        item = _follow(file, path, variable)
        if item is not None and fits(item):
            return variable
        if item is not None and (kind := _matlab_class(item)) not in ("", "struct"):
            kind = "sparse matrix" if "MATLAB_sparse" in item.attrs else kind
            raise InputError(f"{variable} in {path} is a Matlab {kind}, which does not fit here.")
    names: list[str] = []
    file.visititems(lambda name, item: names.append(name) if fits(item) else None)
    return pick_variable(path, variable, [name for name in names if not name.startswith("#")])


def _follow(file: Any, path: Path, name: str) -> Any:
    """The item of this name, or None. A data file may not lead on to files that nobody named."""
    import h5py

    item = file
    for step in filter(None, name.split("/")):
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if link is None:
            return None
        if isinstance(link, h5py.ExternalLink):
            raise InputError(
                f"{name} in {path} is a link into another file. Name that one instead, starting "
                f"from {link.filename}:{link.path}."
            )
        item = item.get(step)
        if item is None or item.file != file:
            raise InputError(
                f"{name} in {path} is a link to {link.path}, which is not in the file."
            )
    return item


def _holds_numbers(item: Any) -> bool:
    import h5py

    if not isinstance(item, h5py.Dataset) or item.dtype.kind in "OSU":
        return False
    # Matlab keeps its text and objects as whole numbers too.
    return bool(MATLAB_NUMBERS.fullmatch(_matlab_class(item) or "double"))


def _matlab_class(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _attribute(item: Any, default: float, *names: str) -> float:
    return next((float(np.ravel(item.attrs[n])[0]) for n in names if n in item.attrs), default)


def _placement(item: Any) -> Placement | None:
    """From the attribute that ImageJ's HDF5 plugins use, for the last two or three axes."""
    spacing_um = np.ravel(item.attrs.get("element_size_um", []))
    last_first = zip(reversed(range(item.ndim)), spacing_um[::-1] / 1000, strict=False)
    return Placement.along_axes(dict(last_first)) if len(spacing_um) > 1 else None
