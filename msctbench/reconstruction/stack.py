"""A scan file's slices or slabs through one solver to files: streamed, resumable and atomic."""

import datetime
import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable
from msctbench.files.formats.streams import Stream, placement_notes
from msctbench.files.formats.writers import beside, holds_several, write_arrays
from msctbench.physics.materials import attenuation_table, check_tabulated
from msctbench.projection.geometry.radiograph import Radiograph
from msctbench.reconstruction.finished_slices import FinishedSlices
from msctbench.reconstruction.methods import Rays, Solving
from msctbench.reconstruction.pieces import Pieces
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core import loop
from msctbench.terminal import note

FORMAT_VERSION = 1
ITERATES = ("last", "stopped")
Launch = Callable[[Sequence[int]], object]


class Diverged(RuntimeError):
    pass


class Provenance(NamedTuple):
    """What the maps are made from, and with."""

    key: str  # changes with the input files and with the method's results
    environment: dict[str, str]  # versions and machine


class Reconstruction:
    """Making one checks everything.

    `unit` is that of the maps. `is_on_grid` says that they lie on the scan file's grid, which the
    rays of a CT scan do not.
    """

    def __init__(
        self, pieces: Pieces, first: Scan | ImageScan, method: Solving | Rays, output: Path,
        mono_kev: Sequence[float], overwrite: bool, iterate: str, provenance: Provenance,
    ) -> None:  # fmt: skip
        self.pieces = pieces
        self._file = file = pieces.file
        self._first = first
        self.materials = first.materials
        self.method = method
        self.iterate = checks.choice("iterate", iterate, ITERATES)
        self._overwrite = overwrite
        is_radiograph = isinstance(first, Scan) and isinstance(first.geometry, Radiograph)
        self.unit = "g/cm2" if isinstance(method, Rays) or is_radiograph else "g/ml"
        self.is_on_grid = isinstance(method, Solving) or is_radiograph
        self._kev = [checks.number("--mono-kev", kev, 1, 500) for kev in dict.fromkeys(mono_kev)]
        if self._kev:
            self._to_water = self._relative_to_water()
        self._output = output
        self._done = FinishedSlices(output)
        self.folder = self._done.folder
        self._hu_file = None if holds_several(output) or not self._kev else beside(output, "_hu")
        self.preview = beside(output, "_preview", ".png")
        check_writable(filter(None, (output, self._hu_file, self.preview)), overwrite, file.files)
        self.provenance = provenance

    def run(self, launch: Launch | None = None) -> list[dict[str, Any]]:
        """Reconstruct the pieces that are not done yet, and say how each one went.

        `launch` has other processes call `reconstruct` for the pieces that it is given.
        """
        key = [self.provenance.key, self.method.config, self.iterate]
        key += [self.pieces.slab_slices] if self.pieces.slabs else []
        self._done.claim(json.dumps(key, sort_keys=True), self._overwrite)
        every = range(len(self.pieces))
        waiting = [index for index in every if not self._done.has(index)]
        if done := len(every) - len(waiting):
            note(f"Resuming: {done} of {len(every)} {self.pieces.noun}s are done.")
        try:
            if launch and waiting:
                launch(waiting)
            for index in every:
                if self._done.has(index):
                    for sentence in self._done.facts(index)["warnings"]:
                        warnings.warn(sentence, stacklevel=2)
                else:
                    self.reconstruct(index)
        except BaseException:
            if self._done.is_empty and not launch:  # a cluster may still be at work
                self.clean_up()
            raise
        return [self._done.facts(index) for index in every]

    def maps(self, index: int) -> Array:
        """Of one slice of a stack, or of the whole volume."""
        if self.pieces.slabs:
            return self._done.joined(len(self.pieces), self._file.grid)
        return self._done.maps(index)

    def monoenergetic(self, maps: Array) -> dict[float, Array]:
        """Images in HU, by their energy in keV."""
        if not self._kev:
            return {}
        return dict(zip(self._kev, 1000 * (mix(self._to_water, maps) - 1), strict=True))

    def write(self, slices: Sequence[dict[str, Any]]) -> list[Path]:
        count = self._file.slices
        stack = (count,) if self._file.is_stack else ()
        materials, *grid = self.maps(0).shape
        maps = Stream((*stack, materials, *grid), lambda: map(self.maps, range(count)), not stack)
        hu = Stream(
            (*stack, len(self._kev), *grid),
            lambda: (np.stack([*self.monoenergetic(piece).values()]) for piece in maps.pieces()),
            not stack,
        )
        common = {"format_version": FORMAT_VERSION, "provenance": self._describe(slices)}
        if self.is_on_grid:
            common |= {"pixel_mm": self._first.pixel_mm, **placement_notes(self._file.placement)}
        notes = {**common, "materials": list(self.materials), "unit": self.unit}
        arrays = {"images": maps}
        written = []
        if self._hu_file:
            hu_notes = {**common, "monoenergetic_kev": self._kev, "unit": "HU"}
            written.append(
                write_arrays(self._hu_file, {"monoenergetic_hu": hu}, hu_notes, self._overwrite)
            )
        elif self._kev:
            arrays["monoenergetic_hu"] = hu
            notes["monoenergetic_kev"] = self._kev
        return [write_arrays(self._output, arrays, notes, self._overwrite), *written]

    def clean_up(self) -> None:
        self._done.remove()

    def _relative_to_water(self) -> Array:
        """(energy, material)."""
        if self.unit != "g/ml":
            raise InputError("--mono-kev gives HU, which single rays do not have. Remove it.")
        check_tabulated(self._file.basis, self._kev)
        energies = np.array(self._kev)
        water = attenuation_table(["water"], energies)
        return attenuation_table(self._file.basis, energies) / water

    def reconstruct(self, index: int) -> None:
        """Solve one piece, and keep it on disk."""
        pieces = self.pieces
        scan = self._first if index == 0 else pieces.scan(index)
        title = self.method.name
        if self._file.is_stack or len(pieces) > 1:
            title += f", {pieces.noun} {index + 1} of {len(pieces)}"
        result = self.method.run(scan, title)
        if result.status == loop.DIVERGED:
            raise Diverged(f"{title} diverged: {result.reason} No maps were written.")
        keys = ("status", "iterations", "stopped_iteration", "seconds", "zero_counts", "warnings")
        facts = {key: getattr(result, key) for key in keys}
        facts |= {"slice": pieces.slices(index), "residual": result.residual.relative}
        maps = result.images if self.iterate == "last" else result.stopped_images
        self._done.add(index, maps, facts)

    def _describe(self, slices: Sequence[dict[str, Any]]) -> str:
        sentences = dict.fromkeys(sentence for entry in slices for sentence in entry["warnings"])
        return json.dumps(
            {
                "scan_file": self._file.path.name,
                "inputs_and_code": self.provenance.key,
                "solver": self.method.config,
                "iterate": self.iterate,
                "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
                "environment": self.provenance.environment,
                "statuses": sorted({entry["status"] for entry in slices}),
                "most_iterations": max(entry["iterations"] for entry in slices),
                "largest_residual": max(entry["residual"] for entry in slices),
                # ITK cannot open a MetaImage with a very long line in its header.
                "first_warnings": list(sentences)[:5],
            }
        )
