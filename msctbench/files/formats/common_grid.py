"""Series that lie on different grids, matched by position and resampled onto the first one's."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msctbench.checks import Array
from msctbench.files.formats.placement import ROUNDING, Placement
from msctbench.files.formats.stored import Stored, stack_planes

AXES = ("slice", "row", "col")
_PARALLEL = 1e-3  # the sine of the angle between two normals; headers round their cosines


class Series:
    """The parallel planes of one bin. `axes` names those of `stored`, and None the unused ones."""

    def __init__(self, stored: Stored, axes: Sequence[str | None], placement: Placement) -> None:
        self.stored = stored
        self.placement = placement
        self._axes = list(axes)
        lengths = dict(zip(axes, stored.shape, strict=True))
        self.shape = tuple(lengths.get(axis, 1) for axis in AXES)
        across, down, through, origin = placement.affine()[:3].T
        self.steps_mm = np.array([down, across])
        self.pixel_mm = np.linalg.norm(self.steps_mm, axis=1)
        self.normal = np.cross(across, down) / np.linalg.norm(np.cross(across, down))
        even = origin + np.outer(np.arange(self.shape[0]), through)
        self.corners_mm = even if stored.positions_mm is None else stored.positions_mm

    def plane(self, index: int) -> Array:
        """(row, col)."""
        along = self._axes.index("slice") if "slice" in self._axes else None
        values = self.stored.read(along, index)
        left = [axis for axis in self._axes if axis != "slice"]
        turned = np.moveaxis(values, [left.index("row"), left.index("col")], [0, 1])
        return turned.reshape(self.shape[1:]).astype(np.float32)

    def is_like(self, other: "Series") -> bool:
        """Whether every voxel lies where the other's does."""
        lengths = dict(zip(AXES, self.shape, strict=True))
        return (
            self.shape == other.shape
            and self.placement.matches(other.placement, lengths)
            and np.abs(self.corners_mm - other.corners_mm).max() <= self.pixel_mm.min() / 4
        )

    def describe(self) -> str:
        heights = self.corners_mm @ self.normal
        planes, rows, cols = self.shape
        return (
            f"{self.stored.path} has {planes} planes of {rows} by {cols} pixels, from "
            f"{heights.min():.6g} to {heights.max():.6g} mm"
        )


class CommonGrid:
    """The first series' pixels, in those of its planes that all series cover.

    Every series is smoothed to the coarsest one's resolution. An edge that is sharper in one bin
    than in another would be read as a material.
    """

    def __init__(self, series: Sequence[Series]) -> None:
        self._series = series
        self._first = series[0]
        self._heights = [entry.corners_mm @ self._first.normal for entry in series]
        self._pitch_mm = max(_pitch(heights) for heights in self._heights)
        self._rounding_mm = ROUNDING * (self._pitch_mm or self._first.pixel_mm.min())
        self._coarsest_mm = np.max([self._along_first(entry) for entry in series], axis=0)
        low = max(heights.min() for heights in self._heights) - self._rounding_mm
        high = min(heights.max() for heights in self._heights) + self._rounding_mm
        self._kept = np.flatnonzero((self._heights[0] >= low) & (self._heights[0] <= high))

    def obstacle(self) -> str | None:
        """Why the series cannot be matched by position, if they cannot."""
        frames = {entry.stored.frame_of_reference for entry in self._series}
        if len(frames - {None, ""}) > 1:
            return "they have different frames of reference, so their positions are not comparable"
        # Writers that know no origin state 0.
        if None in frames and not any(entry.corners_mm[0].any() for entry in self._series):
            return "their headers state no positions"
        sines = (np.linalg.norm(np.cross(s.normal, self._first.normal)) for s in self._series)
        if max(sines) > _PARALLEL:
            return "their planes are not parallel"
        if not len(self._kept) or not self.seen(len(self._kept) // 2).any():
            return "they do not overlap"
        return None

    def resampled(self) -> list[Stored]:
        """Each series as (slice, row, col). Warns of what is left out, and of what is resampled."""
        warnings.warn(" ".join(self._changes()), stacklevel=2)
        steps = self._first.placement.steps_mm
        corners = self._first.corners_mm[self._kept]
        numbered = {n: steps[axis] for n, axis in enumerate(AXES) if axis in steps}
        if len(corners) > 1:
            numbered[0] = (corners[-1] - corners[0]) / (len(corners) - 1)
        return [
            replace(
                entry.stored,
                shape=(len(corners), *self._first.shape[1:]),
                dtype=np.dtype(np.float32),
                reader=functools.partial(
                    stack_planes, functools.partial(self._plane, number), len(corners)
                ),
                axes=AXES,
                placement=Placement(corners[0], numbered),
                positions_mm=corners,
            )
            for number, entry in enumerate(self._series)
        ]

    def seen(self, index: int) -> Array:
        """(row, col): the pixels of a slice that lie within every series."""
        seen = np.ones(self._first.shape[1:], bool)
        for number, entry in enumerate(self._series):
            ends = np.reshape(entry.shape[1:], (2, 1, 1)) - 0.5
            for plane in np.flatnonzero(self._weights(number, index)).tolist():
                places = self._places(entry, plane, index)
                seen &= ((places >= -0.5) & (places <= ends)).all(axis=0)
        return seen

    def _plane(self, number: int, index: int) -> Array:
        weights = self._weights(number, index)
        planes = np.flatnonzero(weights).tolist()
        parts = [weights[n] * self._on_grid(self._series[number], n, index) for n in planes]
        return np.asarray(np.sum(parts, axis=0), np.float32)

    def _weights(self, number: int, index: int) -> Array:
        """(plane,) shares of a slab of the largest pitch: at equal pitch, linear interpolation."""
        heights = self._heights[number]
        if len(heights) == 1:
            return np.ones(1)
        order = np.argsort(heights)
        rising = heights[order] - self._heights[0][self._kept[index]]
        half = _pitch(heights) / 2
        edges = np.r_[rising[0] - half, (rising[1:] + rising[:-1]) / 2, rising[-1] + half]
        weights = np.empty(len(heights))
        weights[order] = np.diff(np.clip(edges, -self._pitch_mm / 2, self._pitch_mm / 2))
        weights[weights < ROUNDING * weights.max()] = 0
        return weights / weights.sum()

    def _places(self, entry: Series, plane: int, index: int) -> Array:
        """(2, row, col): where the grid's pixels lie among the rows and columns of a plane."""
        to_pixels = np.linalg.pinv(entry.steps_mm)
        start = (self._first.corners_mm[self._kept[index]] - entry.corners_mm[plane]) @ to_pixels
        steps = self._first.steps_mm @ to_pixels
        return start[:, None, None] + np.tensordot(steps.T, np.indices(self._first.shape[1:]), 1)

    def _on_grid(self, entry: Series, plane: int, index: int) -> Array:
        from scipy import ndimage

        values = entry.plane(plane)
        coarsest_mm = self._coarsest_mm[::-1] if self._is_turned(entry) else self._coarsest_mm
        for axis, ratio in enumerate(coarsest_mm / entry.pixel_mm):
            if ratio > 1 + ROUNDING:  # a pixel's own variance is a twelfth of its width squared
                values = ndimage.correlate1d(values, _gaussian((ratio**2 - 1) / 12), axis)
        places = self._places(entry, plane, index)
        if _are_whole(places):
            return ndimage.map_coordinates(values, places.round(), order=0, mode="nearest")
        return ndimage.map_coordinates(values, places, order=3, mode="nearest")

    def _is_turned(self, entry: Series) -> bool:
        """Whether its rows run more nearly along the first series' columns."""
        down, across = np.abs(entry.steps_mm @ self._first.steps_mm[0]) / entry.pixel_mm
        return bool(across > down)

    def _along_first(self, entry: Series) -> Array:
        return entry.pixel_mm[::-1] if self._is_turned(entry) else entry.pixel_mm

    def _changes(self) -> list[str]:
        kept = self._heights[0][self._kept]
        sentences = [
            f"The series lie on different grids, and are matched by position. The maps have the "
            f"pixels of {self._first.stored.path}, in {len(kept)} slices from {kept[0]:.6g} to "
            f"{kept[-1]:.6g} mm."
        ]
        for number, entry in enumerate(self._series):
            weights = np.array([self._weights(number, n) for n in range(len(kept))])
            if len(unused := self._heights[number][~weights.any(axis=0)]):
                listed = ", ".join(f"{height:.6g}" for height in unused[:4])
                more = f" and {len(unused) - 4} more" if len(unused) > 4 else ""
                sentences.append(
                    f"Left out of {entry.stored.path}: the planes at {listed} mm{more}."
                )
            if np.count_nonzero(weights) > len(kept):
                sentences.append(f"{entry.stored.path} is interpolated between its planes.")
            if not _are_whole(self._places(entry, int(weights[0].argmax()), 0)):
                sentences.append(f"{entry.stored.path} is resampled within its planes.")
        if unseen := np.mean(~self.seen(len(kept) // 2)):
            sentences.append(f"{unseen:.1%} of the pixels lie outside a series, and count as air.")
        return sentences


def _pitch(heights: Array) -> float:
    return float(np.median(np.diff(np.sort(heights)))) if len(heights) > 1 else 0.0


def _are_whole(places: Array) -> bool:
    return bool(np.abs(places - places.round()).max() < ROUNDING)


def _gaussian(variance: float) -> Array:
    """Lindeberg's discrete Gaussian, which has this variance even if that is under a pixel's."""
    from scipy.special import ive

    reach = int(4 * np.sqrt(variance)) + 2
    kernel = ive(np.arange(-reach, reach + 1), variance)
    return kernel / kernel.sum()
