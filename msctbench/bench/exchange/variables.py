"""Files of named variables: .mat, .npz and .h5. Each shows its own tool the same order of axes."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.atomic import replacing
from msctbench.files.formats import matlab, raw
from msctbench.files.formats.stored import Stored, reading

_MOST_MAT_BYTES = 2**31  # of one variable, in version 5


def write_variables(path: Path, variables: Mapping[str, Any], overwrite: bool) -> None:
    """Values are arrays, numbers, texts or lists of texts."""
    with replacing(path, overwrite) as partial:
        if path.suffix == ".npz":
            np.savez(partial, **variables)
        elif path.suffix == ".mat":
            import scipy.io

            values = {name: _for_matlab(name, value) for name, value in variables.items()}
            scipy.io.savemat(partial, values, oned_as="column")
        else:
            import h5py

            with h5py.File(partial, "w") as file:
                file.update(variables)


def _for_matlab(name: str, value: Any) -> Any:
    """Doubles: Matlab rounds what meets an integer, and cannot multiply single by sparse."""
    array = np.asarray(value)
    if array.dtype.kind == "U":
        return array.astype(object) if array.ndim else value
    if 8 * array.size >= _MOST_MAT_BYTES:
        raise InputError(f"{name} is too large for a .mat file. Pass --format h5.")
    return array if array.dtype.kind == "b" else array.astype(np.float64)


def read_variables(path: Path) -> dict[str, Array]:
    """All of a file that `write_variables` wrote. A .mat file's have at least two axes."""
    with reading(path):
        if path.suffix == ".npz":
            with np.load(path, allow_pickle=False) as archive:
                return dict(archive)
        if path.suffix == ".mat":
            import scipy.io

            found = scipy.io.loadmat(path)
            return {
                name: np.concatenate(value.ravel()) if value.dtype == object else value
                for name, value in found.items()
                if not name.startswith("__")
            }
        import h5py

        with h5py.File(path, "r") as file:
            return {
                name: np.array(item.asstr()[()], str) if item.dtype == object else item[()]
                for name, item in file.items()
            }


def open_variables(path: Path, wanted: tuple[str, ...]) -> tuple[dict[str, Stored], list[str]]:
    """Those of the `wanted` arrays that anyone's file has, unread; and all of its names."""
    with reading(path):
        with path.open("rb") as file:
            if file.read(19) == b"# Created by Octave":
                raise InputError(f"{path} is in Octave's text format. Save it with -v7.")
        names = _names(path)
        return {name: _open(path, name) for name in wanted if name in names}, names


def _names(path: Path) -> list[str]:
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist()]
    if path.suffix.lower() == ".mat" and not matlab.is_hdf5(path):
        return matlab.variable_names(path)
    import h5py

    with h5py.File(path, "r") as file:
        return list(file)


def _open(path: Path, name: str) -> Stored:
    if path.suffix.lower() == ".npz":
        return raw.open_numpy(path, name)
    if not matlab.is_hdf5(path):
        return matlab.open_mat(path, name)
    import h5py

    with h5py.File(path, "r") as file:
        by_octave = "OCTAVE_NEW_FORMAT" in file[name].attrs
    if not by_octave:
        return matlab.open_hdf5(path, name)
    # Octave's `save -hdf5` keeps an array in a group, with its axes reversed as a .mat file has.
    stored = matlab.open_hdf5(path, f"{name}/value")
    if path.suffix.lower() == ".mat":
        return stored

    def read(axis: int | None, index: int | slice) -> Array:
        return stored.read(None if axis is None else len(stored.shape) - 1 - axis, index).T

    return Stored(path, stored.shape[::-1], stored.dtype, read)
