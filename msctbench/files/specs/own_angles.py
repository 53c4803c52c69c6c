"""Scans in which each bin has its own angles, as from two tubes or two scans in turn.

They become one scan of all the views, with a mask that says which bin measured each.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import Labelled
from msctbench.files.formats.placement import Placement
from msctbench.projection.geometry import Beam, ConeBeam

_DIGITS = 6  # to which two bins' views must agree, in degrees and mm, to be the same view


def lists_own_angles(angles: Any) -> bool:
    """Whether the value of `angles_deg` holds a file or a list for each bin."""
    return isinstance(angles, list) and any(isinstance(a, str | list | Mapping) for a in angles)


class UnevenBins:
    """One array for each bin, which may differ in their numbers of views. Reads as `Labelled`
    does, with the shorter ones filled up by repeating their last view.
    """

    def __init__(self, parts: Sequence[Labelled]) -> None:
        self._parts = parts
        first = parts[0]
        if any(
            (p.slices, p.shape[0], p.shape[2:]) != (first.slices, 1, first.shape[2:]) for p in parts
        ):
            shapes = " and ".join(str(part.shape[1:]) for part in parts)
            raise InputError(
                f"The bins' files have the shapes {shapes}. Each must hold one bin, and they may "
                "differ only in their views. Check `axes`."
            )
        self.views = [part.shape[1] for part in parts]
        self.shape = (len(parts), max(self.views), *first.shape[2:])
        self.slices, self.is_stack = first.slices, first.is_stack

    def read(self, index: int = 0) -> Array:
        views = np.arange(self.shape[1])
        return np.concatenate([p.read(index).take(views, 1, mode="clip") for p in self._parts])

    def placement(self) -> Placement | None:
        return self._parts[0].placement()


@dataclass(frozen=True)
class MergedViews:
    """The `geometry` of all bins' views, and where each bin's own lie among them."""

    geometry: Beam
    places: list[Array]

    @classmethod
    def of(cls, beams: Sequence[Beam]) -> "MergedViews":
        """On a circle, views are sorted by angle. Helices follow one another."""
        found: dict[tuple[float, float, int], tuple[float, float]] = {}
        keys = []
        for beam in beams:
            heights = beam.source_heights_mm() if isinstance(beam, ConeBeam) else [0] * beam.views
            repeats, own = Counter[tuple[float, float]](), []
            for angle, height in zip(beam.angles_deg, heights, strict=True):
                rounded = round(angle, _DIGITS), round(height, _DIGITS)
                repeats[rounded] += 1
                own.append((*rounded, repeats[rounded]))
                found.setdefault(own[-1], (angle, height))
            keys.append(own)
        is_level = len({height for _, height, _ in found}) == 1
        place = {key: n for n, key in enumerate(sorted(found) if is_level else found)}
        angles_deg, heights_mm = np.transpose([found[key] for key in place])
        changes: dict[str, Any] = {"angles_deg": angles_deg}
        if not is_level or getattr(beams[0], "source_z_mm", None) is not None:
            changes |= {"source_z_mm": heights_mm, "start_z_mm": 0, "feed_mm": 0}
        return cls(
            replace(beams[0], **changes), [np.array([place[k] for k in own]) for own in keys]
        )

    def rearranged(
        self, counts: Array, air: Array | None, mask: Array | None
    ) -> tuple[Array, Array | None, Array]:
        """A `Scan`'s arrays, from those in which each bin has its own views."""
        if air is not None and air.shape[1] > 1:
            air = self._spread(air, 1)
        mask = np.ones([1] * counts.ndim, bool) if mask is None else mask
        return self._spread(counts, 0), air, self._spread(mask, False)

    def _spread(self, array: Array, filler: float) -> Array:
        """(bin, own view, ...) -> (bin, view, ...). Either of the first axes may have length 1."""
        views = max(map(len, self.places))
        array = np.broadcast_to(array, (len(self.places), views, *array.shape[2:]))
        merged = np.full((len(array), self.geometry.views, *array.shape[2:]), filler, array.dtype)
        for target, source, places in zip(merged, array, self.places, strict=True):
            target[places] = source[: len(places)]
        return merged
