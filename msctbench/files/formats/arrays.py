"""Arrays from any supported file, with named axes in any order."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.common_grid import AXES, CommonGrid, Series
from msctbench.files.formats.opening import is_text, open_stored
from msctbench.files.formats.placement import Placement
from msctbench.files.formats.stored import Stored, check_values
from msctbench.files.spec import Folder, as_list, word

__all__ = ["Labelled", "axis_names", "is_text", "open_stored", "read_vector"]

MAX_SLICES = 100_000
_SYNONYMS = {"column": "col", "angle": "view", "projection": "view", "energie": "energy"}
_RESAMPLE = " Resample them onto one grid."
Axes = list[str | None]  # None for an extra one of length 1, as Matlab adds


def read_vector(folder: Folder, name: str, given: Any) -> Array:
    """Numbers written in place, or the one row or column of a file."""
    if isinstance(given, str | Mapping):
        given = np.atleast_1d(open_stored(folder, folder.source(name, given)).read().squeeze())
    return checks.finite_array(name, as_list(given) if np.isscalar(given) else given, ("n",))


def axis_names(
    name: str, given: Any, known: Sequence[str], aliases: Mapping[str, str] | None = None
) -> list[str]:
    """In one spelling. `aliases` holds further names for the `known` axes."""
    aliases = aliases or {}
    words = [str(word(axis)).removesuffix("s") for axis in as_list(given)]
    names = [
        checks.choice(f"axis of {name}", _SYNONYMS.get(w, w), [*known, *aliases]) for w in words
    ]
    names = [aliases.get(axis, axis) for axis in names]
    if len(set(names)) < len(names):
        raise InputError(f"The axes of {name} name one twice: {words} is read as {names}.")
    return names


class Labelled:
    """One file, or one file for each entry of the first of the axes `order`.

    `read` returns the axes in that order, with length 1 for any that the files lack. Unless
    `order` has it, a further axis, `slice`, is read one position at a time.
    """

    def __init__(
        self,
        folder: Folder,
        name: str,
        given: Any,
        order: Sequence[str],
        defaults: Mapping[str, Any],
        aliases: Mapping[str, str] | None = None,
        longest: float = math.inf,
        in_spans: bool = False,
        by_position: bool = False,
    ) -> None:
        """`defaults` gives the `axes` and other options of files that do not state their own.

        An array that may be read `in_spans` of views need not fit in memory whole. Images that are
        read `by_position` are resampled if their headers put them on different grids.
        """
        self._name = name
        self._order = list(order)
        self._aliases = aliases
        self._stack_axis = "stack" if "slice" in order else "slice"
        several = isinstance(given, list | tuple)
        sources = [{**defaults, **folder.source(name, entry, ["axes"])} for entry in as_list(given)]
        opened = [(open_stored(folder, source), source.get("axes")) for source in sources]
        self._parts = [(stored, self._axes_of(stored, axes, several)) for stored, axes in opened]
        self.common_grid: CommonGrid | None = None
        self._obstacle = ""
        if by_position and len(self._parts) > 1:
            self._match_by_position()
        lengths = [dict(zip(axes, stored.shape, strict=True)) for stored, axes in self._parts]
        shapes = {tuple(found.get(a, 1) for a in (self._stack_axis, *order)) for found in lengths}
        if len(shapes) != 1:
            by_shape = {stored.shape: stored.path for stored, _ in reversed(self._parts)}
            listing = "".join(f" {path} has {shape}." for shape, path in by_shape.items())
            detail = self._obstacle or listing
            raise InputError(f"{name} needs at least one file, and all of the same shape.{detail}")
        self.slices, *shape = shapes.pop()
        self.shape = (shape[0] * len(self._parts), *shape[1:])
        self.is_stack = self.slices > 1 or (self._stack_axis in lengths[0] and bool(opened[0][1]))
        self.units = {stored.unit for stored, _ in self._parts}
        self.files = [stored for stored, _ in self._parts]
        if self.slices > MAX_SLICES:
            raise InputError(f"{name} has {self.slices:,} slices; the limit is {MAX_SLICES:,}.")
        if max(self.shape[1:], default=0) > longest:
            raise InputError(
                f"{name} has shape {self.shape} as ({', '.join(order)}); the limit is {longest:,} "
                "a side. Bin or crop the data, or check `axes`."
            )
        if not in_spans:
            check_values(opened[0][0].path, math.prod(self.shape))

    def read(self, index: int = 0, views: slice | None = None) -> Array:
        """One slice. An array without that axis is the same for all slices.

        `views` takes only that span of an array that has no slices.
        """
        arrays = []
        shape = list(self.shape[1:])
        if views:
            shape[self._order.index("view") - 1] = views.stop - views.start
        for stored, axes in self._parts:
            along = axes.index(self._stack_axis) if self._stack_axis in axes else None
            if views:
                array = stored.read(axes.index("view"), views)
            else:
                array = stored.read(along, index if self.slices > 1 else 0)
            left = [axis for axis in axes if axis != self._stack_axis]
            places = [left.index(axis) for axis in self._order if axis in left]
            array = array.transpose(places + [i for i, axis in enumerate(left) if axis is None])
            arrays.append(array.reshape(-1, *shape))
        return np.concatenate(arrays)

    def check_finite(self, values: Array, index: int) -> None:
        """Of what `read(index)` gave. The first fault is named by its index in its own file."""
        bad = np.argwhere(~np.isfinite(values))
        if not len(bad):
            return
        place = dict(zip(self._order, bad[0].tolist(), strict=True))
        part, place[self._order[0]] = divmod(place[self._order[0]], len(values) // len(self._parts))
        stored, axes = self._parts[part]
        place[self._stack_axis] = index if self.slices > 1 else 0
        where = f"{tuple(place[axis] if axis else 0 for axis in axes)} of {stored.path}"
        raise InputError(
            f"{self._name} holds {len(bad)} NaN or infinite values, the first at index {where}. "
            "Replace them with finite numbers."
        )

    def placement(self) -> Placement | None:
        """Where the headers put the data, by the axes' names. Warns if the files disagree."""
        found = [
            (stored.path, stored.placement.spatial(self._with_slice(stored, axes), self._order[0]))
            for stored, axes in self._parts
            if stored.placement is not None
        ]
        lengths = {"slice": self.slices, **dict(zip(self._order, self.shape, strict=True))}
        for path, other in found[1:]:
            if not other.matches(found[0][1], lengths):
                warnings.warn(
                    f"{path} and {found[0][0]} differ in spacing, origin or orientation, and are "
                    f"combined pixel by pixel all the same.{self._obstacle or _RESAMPLE}",
                    stacklevel=2,
                )
                break
        return found[0][1] if found else None

    def _match_by_position(self) -> None:
        series = []
        for stored, axes in self._parts:
            if stored.placement is None:
                return
            placement = stored.placement.spatial(self._with_slice(stored, axes), self._order[0])
            needed = [axis for axis, n in zip(axes, stored.shape, strict=True) if axis and n > 1]
            if not {"row", "col", *needed} <= set(placement.steps_mm):
                return
            series.append(Series(stored, axes, placement))
        if all(entry.is_like(series[0]) for entry in series):
            return
        grid = CommonGrid(series)
        if reason := grid.obstacle():
            listing = "; ".join(entry.describe() for entry in series)
            self._obstacle = (
                f" They cannot be matched by position, as {reason}: {listing}. Register them onto "
                "one grid."
            )
            return
        self.common_grid = grid
        self._parts = [(stored, list(AXES)) for stored in grid.resampled()]

    def _axes_of(self, stored: Stored, stated: Any, several: bool) -> Axes:
        known = list(dict.fromkeys([*self._order, "slice"]))
        own = [self._order[0] if axis == "channel" else axis for axis in stored.axes or []]
        is_named = bool(own) and set(own) <= {*known, None}
        if stated is None and is_named and not (several and self._order[0] in own):
            return own
        axes = axis_names(self._name, stated or self._order, known, self._aliases)
        found = _match(self._name, stored, [a for a in axes if not several or a != self._order[0]])
        names_both = is_named and {"slice", self._order[0]} <= set(own) and min(stored.shape) > 1
        if names_both and found[own.index(self._order[0])] != self._order[0]:
            warnings.warn(
                f"{stored.path} calls its axes {own}, and is read as {found}. Remove `axes` to "
                "follow the file.",
                stacklevel=2,
            )
        return found

    @staticmethod
    def _with_slice(stored: Stored, axes: Axes) -> Axes:
        """A single plane keeps its thickness, also if `axes` leaves that axis out."""
        if stored.axes is None or "slice" in axes:
            return axes
        return [
            a or ("slice" if own == "slice" else None)
            for a, own in zip(axes, stored.axes, strict=True)
        ]


def _match(name: str, stored: Stored, axes: list[str]) -> Axes:
    if len(axes) == len(stored.shape):
        return list(axes)
    if len(axes) == sum(length > 1 for length in stored.shape):
        names = iter(axes)
        return [next(names) if length > 1 else None for length in stored.shape]
    if set(further := stored.shape[len(axes) :]) == {1}:
        return [*axes, *[None] * len(further)]
    raise InputError(
        f"{stored.path} has shape {stored.shape}, and {name} has the axes [{', '.join(axes)}]. "
        "Give `axes` one name for each dimension, in the file's order."
    )
