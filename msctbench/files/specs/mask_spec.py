"""The keys that say which counts were measured without giving a whole mask."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import read_vector
from msctbench.files.spec import Folder, as_list

KEYS = ("dead_detectors", "bin_of_view")
_LEAST_VIEWS = 8  # in fewer, noise could give a cell one negative value throughout
_MOST_LISTED = 12
_MOST_MARKED = 0.5  # of the cells. More are no gaps, but a failed readout.


def pattern_masks(
    folder: Folder, spec: Mapping[str, Any], order: tuple[str, ...], shape: tuple[int, ...]
) -> list[Array]:
    """Each broadcasts to counts of this `shape`, whose axes are `order`."""
    masks = []
    if spec.get("dead_detectors", []) != []:
        live = _live_cells(folder, spec["dead_detectors"], shape[-2:], "row" in order)
        masks.append(np.expand_dims(live, tuple(range(len(shape) - live.ndim))))
    if "bin_of_view" in spec:
        if "view" not in order:
            raise InputError("bin_of_view needs views, and a radiograph has none. Add `geometry`.")
        masks.append(np.expand_dims(_bins_of_views(folder, spec, shape), (2, 3)[: len(shape) - 2]))
    return masks


def unmarked_cells(values: Array, measured: Array, are_counts: bool) -> Array | None:
    """(bin, 1, [row,] detector), false for the cells that the data mark as not measured.

    Such a cell holds no number in any view, or for counts one negative value in all. None if there
    are none but those that `measured` leaves out. Warns of them.
    """
    first = values[:, :1]
    is_marker = ~np.isfinite(first) | ((first < 0) & are_counts)
    if values.shape[1] < _LEAST_VIEWS or not is_marker.any():
        return None
    is_same = np.where(np.isfinite(first), values == first, ~np.isfinite(values))
    marked = is_marker & is_same.all(axis=1, keepdims=True) & measured.any(axis=1, keepdims=True)
    if not marked.any() or marked.reshape(len(marked), -1).mean(axis=1).max() > _MOST_MARKED:
        return None
    markers = " or ".join(f"{value:g}" for value in np.unique(first[marked])[:3])
    warnings.warn(
        f"Some cells hold {markers.replace('nan', 'NaN')} in every view, and are taken as not "
        f"measured: {_listed(marked)}, counting from 0. List them under "
        "`dead_detectors`, or give a `mask`, to say so yourself.",
        stacklevel=2,
    )
    return ~marked


def _listed(marked: Array) -> str:
    """As `dead_detectors` takes them: whole columns, or else [row, detector]."""
    cells = np.asarray(marked.any(axis=(0, 1)))
    if cells.ndim == 2 and (cells == cells[0]).all():
        cells = cells[0]
    places = np.flatnonzero(cells) if cells.ndim == 1 else np.argwhere(cells)
    more = f" and {len(places) - _MOST_LISTED} more" if len(places) > _MOST_LISTED else ""
    return f"{places[:_MOST_LISTED].tolist()}{more}"


def _live_cells(folder: Folder, given: Any, shape: tuple[int, ...], has_rows: bool) -> Array:
    """(detector,) from numbers; or on a panel (row, detector), from pairs."""
    if has_rows and any(isinstance(entry, list) for entry in as_list(given)):
        pairs = checks.finite_array("dead_detectors", given, ("cell", "row and detector"))
        if pairs.shape[1] != 2:
            raise InputError("dead_detectors must list [row, detector] pairs, or whole columns.")
        live = np.ones(shape, bool)
        rows = _indices("The rows of dead_detectors", pairs[:, 0], shape[0])
        live[rows, _indices("dead_detectors", pairs[:, 1], shape[1])] = False
        return live
    dead = _indices("dead_detectors", read_vector(folder, "dead_detectors", given), shape[-1])
    if len(set(dead)) < len(dead) and dead.max() <= 1:
        raise InputError("dead_detectors lists their numbers. Give an array of 0 and 1 as `mask`.")
    return ~np.isin(np.arange(shape[-1]), dead)


def _bins_of_views(folder: Folder, spec: Mapping[str, Any], shape: tuple[int, ...]) -> Array:
    """(bin, view)."""
    bins, views = shape[:2]
    if spec.get("cumulative"):
        raise InputError("cumulative needs every threshold on each ray. Remove bin_of_view.")
    pattern = _indices("bin_of_view", read_vector(folder, "bin_of_view", spec["bin_of_view"]), bins)
    if len(pattern) > views:
        raise InputError(f"bin_of_view has {len(pattern)} values for {views} views. Check `axes`.")
    if len(set(pattern)) < bins:
        raise InputError(f"bin_of_view must use each of the bins 0 to {bins - 1}.")
    return np.resize(pattern, views) == np.arange(bins)[:, None]


def _indices(name: str, values: Array, count: int) -> Array:
    if (values != values.round()).any() or values.min() < 0 or values.max() >= count:
        raise InputError(f"{name} must list whole numbers from 0 to {count - 1}.")
    return values.astype(int)
