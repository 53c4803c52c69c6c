"""Random places for inserts, and the labels of a phantom's regions."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.simulation.case import Mark
from msctbench.simulation.segmentation import window

GAP_MM = 2.0  # between an insert and bone, air or another insert, and a region and its outline
# The lesions of the truths made of elements. The faintest are meant to be missed.
LESIONS = 8
LESION_MM = (5.0, 20.0)
LESION_MG_ML = (0.5, 6.0)  # of iodine, over their host's
_TRIES = 150  # places tried for one diameter
_SHRINK = 0.85  # of the diameter, when none of them has room
_LEAST_MM = 3.0


@dataclass(frozen=True)
class Spot:
    box: tuple[slice, ...]
    cover: Array  # the share of each pixel in the box
    radius: Array  # of each pixel in the box: 0 at the centre, 1 on the outline

    def blend(self, image: Array, value: "float | Array") -> None:
        """Set the spot to `value` in an image, which may have leading axes."""
        index: tuple[Any, ...] = (..., *self.box)
        part = image[index]
        part += self.cover * (value - part)


class Layout:
    """`labels` holds n in the nth region of `marks`, and 0 elsewhere. No two regions overlap."""

    def __init__(
        self,
        shape: tuple[int, ...],
        pixel_mm: float,
        slice_mm: float | None,
        rng: np.random.Generator,
    ) -> None:
        self.labels = np.zeros(shape, np.int16)
        self.marks: dict[str, Mark] = {}
        self._pixel_mm = pixel_mm
        self._slice_mm = slice_mm
        self._rng = rng
        self._free = np.ones(shape, bool)
        self._counts: Counter[str] = Counter()

    def place(
        self, name: str, kind: str, diameter_mm: float, centres: Array, room: Array
    ) -> Spot | None:
        """An ellipse of the area of this circle, in `room`, around one of the flat `centres`.

        It shrinks until it fits, and is left out if there is no room for 3 mm.
        """
        while diameter_mm >= _LEAST_MM and len(centres):
            distance_mm = self._ellipse(diameter_mm)
            outside_mm = distance_mm - diameter_mm / 2
            cover = np.clip(0.5 - outside_mm / self._pixel_mm, 0, 1)
            halo = (outside_mm < GAP_MM) | (cover > 0)
            if box := self._find_room(halo, centres, room):
                self._counts[name] += 1
                self.marks[f"{name}_{self._counts[name]}"] = Mark(kind, float(diameter_mm))
                # A pool is measured clear of its wall. A lesion is too small to give any away.
                core = outside_mm < -GAP_MM if kind == "blood" else cover >= cover.max()
                self.labels[box][core] = len(self.marks)
                self._free[box][halo] = False
                return Spot(box, cover, 2 * distance_mm / diameter_mm)
            diameter_mm *= _SHRINK
        return None

    def mark(self, name: str, kind: str, mask: Array, least_mm2: float = 0.0) -> None:
        """Make a region of what inserts have left of a mask, less its border, if that is enough."""
        border = window(GAP_MM, self._pixel_mm)
        inner = ndimage.minimum_filter(mask, border, axes=(-2, -1)) & self._free
        if inner.sum(axis=(-2, -1)).max() * self._pixel_mm**2 >= least_mm2:
            self.marks[name] = Mark(kind)
            self.labels[inner] = len(self.marks)

    def _find_room(self, halo: Array, centres: Array, room: Array) -> tuple[slice, ...] | None:
        for centre in self._rng.choice(centres, _TRIES):
            corner = np.array(np.unravel_index(centre, room.shape)) - np.array(halo.shape) // 2
            ends = corner + halo.shape
            if corner.min() < 0 or (ends > room.shape).any():
                continue
            box = tuple(map(slice, corner, ends))
            if (room[box] & self._free[box])[halo].all():
                return box
        return None

    def _ellipse(self, diameter_mm: float) -> Array:
        """Distances from the centre of a box, stretched at random along one direction."""
        stretch = self._rng.uniform(1, 1.25)
        turn = self._rng.uniform(0, np.pi)
        reach = int((stretch * diameter_mm / 2 + GAP_MM) / self._pixel_mm) + 1
        y, x = np.ogrid[-reach : reach + 1, -reach : reach + 1]
        along = (x * np.cos(turn) + y * np.sin(turn)) / stretch
        across = (y * np.cos(turn) - x * np.sin(turn)) * stretch
        distance_mm = np.hypot(along, across) * self._pixel_mm
        if not self._slice_mm:
            return distance_mm
        slices = int((diameter_mm / 2 + GAP_MM) / self._slice_mm) + 1
        z_mm = np.arange(-slices, slices + 1)[:, None, None] * self._slice_mm
        return np.hypot(distance_mm, z_mm)


def spread(rng: np.random.Generator, count: int, low: float, high: float) -> Array:
    """One rising draw from each of `count` equal parts, so that every seed covers the range."""
    return low + (high - low) * (np.arange(count) + rng.random(count)) / max(count, 1)


def log_spread(rng: np.random.Generator, count: int, low: float, high: float) -> Array:
    """The same, with equal ratios."""
    return np.exp(spread(rng, count, np.log(low), np.log(high)))


def draw_lesions(rng: np.random.Generator) -> list[tuple[float, float]]:
    """Diameters, largest first as they are the hardest to place, each with its mg/ml."""
    contrasts = rng.permutation(log_spread(rng, LESIONS, *LESION_MG_ML))
    return list(zip(log_spread(rng, LESIONS, *LESION_MM)[::-1], contrasts, strict=True))
