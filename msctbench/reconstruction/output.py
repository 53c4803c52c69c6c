"""The files of a reconstruction: its maps, and those that are derived from them."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable
from msctbench.files.formats.stored import suffix_of
from msctbench.files.formats.streams import Notes, Stream
from msctbench.files.formats.writers import beside, holds_several, write_arrays
from msctbench.reconstruction.derived import DERIVED, MONOENERGETIC, Composition, chosen
from msctbench.terminal import note


class Output:
    """`derived` names maps of `DERIVED`; None is all that `composition` allows.

    With `as_volume`, a stack is written as (material, slice, row, col).
    """

    def __init__(
        self,
        path: Path,
        composition: Composition,
        derived: Sequence[str] | None,
        as_volume: bool,
        overwrite: bool,
    ) -> None:
        self.path = path
        self.preview = beside(path, "_preview", ".png")
        self.as_volume = as_volume
        self.overwrite = overwrite
        self._composition = composition
        self._names = chosen(derived, composition)
        apart = [] if holds_several(path) else self._names
        self._own_paths = {name: beside(path, DERIVED[name].ending) for name in apart}

    def check(self, unit: str, inputs: Sequence[Path]) -> None:
        """Before any work is done, for maps in this `unit`."""
        if self._names and unit != "g/ml":
            flag = "--mono-kev gives HU" if self._composition.mono_kev else "--derived needs g/ml"
            raise InputError(f"{flag}, which single rays do not have. Remove it.")
        check_writable([self.path, *self._own_paths.values(), self.preview], self.overwrite, inputs)

    def pictures(self, maps: Array) -> Iterator[tuple[str, str, Array]]:
        """The title, the unit and the values of each derived map."""
        for name in self._names:
            titles = [DERIVED[name].title]
            if name == MONOENERGETIC:
                titles = [f"{kev:g} keV" for kev in self._composition.mono_kev]
            for title, values in zip(titles, self._channels(name, maps), strict=True):
                yield title, DERIVED[name].unit, values

    def write(self, maps: Stream, common: Notes, of_maps: Notes) -> list[Path]:
        """Every file gets the `common` notes."""
        if maps.is_stack and suffix_of(self.path) == ".mha":
            note(
                "The slices lie along the fourth axis of the MetaImage, and the materials along "
                "the third. To overlay it in a viewer, add --as-volume, which exchanges them."
            )
        arrays = {"images": maps}
        notes = {**common, **of_maps}
        written = []
        for name in self._names:
            entry = DERIVED[name]
            stream = {entry.variable: self._stream(name, maps)}
            own = {"monoenergetic_kev": self._composition.mono_kev} if name == MONOENERGETIC else {}
            if path := self._own_paths.get(name):
                own_notes = {**common, **own, "unit": entry.unit}
                written.append(write_arrays(path, stream, own_notes, self.overwrite))
            else:
                arrays |= stream
                notes |= own
        return [write_arrays(self.path, arrays, notes, self.overwrite), *written]

    def _channels(self, name: str, maps: Array) -> Array:
        """(channel, ...), with one channel for a single map."""
        return np.reshape(DERIVED[name].function(maps, self._composition), (-1, *maps.shape[1:]))

    def _stream(self, name: str, maps: Stream) -> Stream:
        shape = list(maps.shape)
        channels = len(self._composition.mono_kev) if name == MONOENERGETIC else 1
        shape[maps.axes.index("channel")] = channels
        return dataclasses.replace(
            maps,
            shape=tuple(shape),
            pieces=lambda: (self._channels(name, piece) for piece in maps.pieces()),
        )
