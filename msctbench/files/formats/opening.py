"""Finds the reader for a file, a folder or a pattern, and gives it the options that it takes."""

import dataclasses
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.errors import InputError
from msctbench.files.formats import dicom, hdf5, matlab, metaimage, nifti, raw, tiff
from msctbench.files.formats.sheets import delimited
from msctbench.files.formats.stored import (
    Stored,
    one_position,
    reading,
    stack_planes,
    suffix_of,
)
from msctbench.files.spec import FILE_OPTIONS, Folder, files_in

_PLAIN: dict[str, Callable[[Path], Stored]] = {
    ".npy": lambda path: raw.open_numpy(path, None),
    **dict.fromkeys((".mha", ".mhd"), metaimage.open_metaimage),
    **dict.fromkeys((".tif", ".tiff"), tiff.open_tiff),
    **dict.fromkeys((".nii", ".nii.gz"), nifti.open_nifti),
}
_WITH_VARIABLES: dict[str, Callable[[Path, str | None], Stored]] = {
    ".npz": raw.open_numpy,
    ".mat": matlab.open_mat,
    **dict.fromkeys(hdf5.SUFFIXES, hdf5.open_hdf5),
}


def is_text(source: Mapping[str, Any]) -> bool:
    return source["file"].suffix.lower() in delimited.SUFFIXES and "dtype" not in source


def open_stored(folder: Folder, source: Mapping[str, Any]) -> Stored:
    """`source` is what `Folder.source` returns. Only headers are read, where the format allows."""
    path = source["file"]
    stored = _open_file(path, source) if path.is_file() else _open_several(path, source)
    folder.used.update(dict.fromkeys(stored.companions))
    return stored


def warn_of_unused(source: Mapping[str, Any], used: Sequence[str]) -> None:
    """For the options of other formats. A warning, so that older scan files still open."""
    if unused := [key for key in FILE_OPTIONS if key in source and key not in used]:
        warnings.warn(
            f"`{unused[0]}` has no effect on {source['file']}, whose format has no use for it. "
            "Remove it, or check the file's name.",
            stacklevel=2,
        )


def _open_file(path: Path, source: Mapping[str, Any]) -> Stored:
    suffix = suffix_of(path)
    with reading(path):
        if suffix in _PLAIN:
            warn_of_unused(source, [])
            return _PLAIN[suffix](path)
        if suffix in _WITH_VARIABLES:
            warn_of_unused(source, ["variable"])
            return _WITH_VARIABLES[suffix](path, _text_of(source, "variable"))
        if is_text(source):
            warn_of_unused(source, ["decimal"])
            values = delimited.read_delimited(path, source.get("decimal")).values
            return Stored(path, values.shape, values.dtype, lambda *at: values[one_position(*at)])
        if "dtype" not in source and dicom.is_dicom(path):
            return _open_dicom(path, [path], source)
        if suffix in raw.SUFFIXES or "dtype" in source:
            warn_of_unused(source, raw.KEYS)
            return raw.open_raw(path, source)
    known = [*_PLAIN, *_WITH_VARIABLES, *dicom.SUFFIXES, *raw.SUFFIXES, *delimited.SUFFIXES]
    raise InputError(
        f"Unknown format of {path}: {suffix!r}. For raw binary, give its dtype and shape. Or "
        f"choose from: {', '.join(known)}."
    )


def _open_dicom(path: Path, files: Sequence[Path], source: Mapping[str, Any]) -> Stored:
    warn_of_unused(source, ["series"])
    return dicom.open_dicom(path, files, _text_of(source, "series"))


def _open_several(path: Path, source: Mapping[str, Any]) -> Stored:
    """A DICOM series; or else files of one shape along a new first axis, in their names' order."""
    with reading(path):
        files = files_in(path)
        if "dtype" not in source and any(map(dicom.is_dicom, files)):
            return _open_dicom(path, files, source)
    if path.is_dir():  # notes and logs often lie beside the data
        arrays = (*_PLAIN, *_WITH_VARIABLES, *(raw.SUFFIXES if "dtype" in source else ()))
        files = [file for file in files if file.parent == path and suffix_of(file) in arrays]
    if not files:
        raise InputError(f"{path} holds no DICOM images, and no arrays. Name a file.")
    parts = [_open_file(file, {**source, "file": file}) for file in files]
    _check_one_run(path, parts)
    first = parts[0]
    return dataclasses.replace(
        first,
        path=path,
        shape=(len(parts), *first.shape),
        reader=lambda *at: stack_planes(lambda n: parts[n].read(), len(parts), *at),
        companions=tuple(file for part in parts for file in (part.path, *part.companions)),
        axes=None,
        placement=first.placement and first.placement.renamed(range(1, len(first.shape) + 1)),
    )


def _check_one_run(path: Path, parts: Sequence[Stored]) -> None:
    """A dark frame among the projections, or a missing one, would shift all that follow."""
    first = parts[0]
    forms = [re.sub("[0-9]+", "0", part.path.name) for part in parts]
    for part, form in zip(parts, forms, strict=True):
        if part.shape != first.shape or (path.is_dir() and form != forms[0]):
            raise InputError(
                f"{path} holds {first.path.name} of shape {first.shape}, and {part.path.name} of "
                f"shape {part.shape}. Pick one numbered run with a pattern, such as proj_*.tif."
            )
    counters = [re.findall("[0-9]+", part.path.stem)[-1:] for part in parts]
    gaps = np.diff([int(number) for found in counters for number in found])
    if len(set(gaps)) > 1:
        warnings.warn(
            f"The files of {path} are not evenly numbered. Check that none is missing.",
            stacklevel=2,
        )


def _text_of(source: Mapping[str, Any], key: str) -> str | None:
    return None if source.get(key) is None else str(source[key])
