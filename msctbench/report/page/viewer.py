"""The images of the page's viewer, packed so that a browser can window them."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.files.formats.pictures import display_range
from msctbench.report.figures import gallery, maps
from msctbench.report.runs import Run

LEVELS = 4096  # as in a CT image: a step is about half a HU in a water map
MOST_BYTES = 12_000_000  # with Plotly's 5 MB, a page that can still be sent by mail


class Series:
    """One problem's images, on one scale for each material."""

    def __init__(self, run: Run, arrays: Mapping[str, Array]) -> None:
        reference = arrays.get("truth", arrays["stopped"])
        self.shape = reference.shape
        self._voxel_mm = maps.voxel_of(arrays)
        views = maps.orthogonal_views(reference[0], self._voxel_mm)
        self.data: dict[str, Any] = {
            "seed": run.seed,
            "materials": [
                _scale(name, image)
                for name, image in zip(run.record.materials, reference, strict=True)
            ],
            "views": [
                {"name": name, "shape": plane.shape, "aspect": float(aspect)}
                for name, (plane, aspect) in views.items()
            ],
            "tiles": [],
        }

    def add(self, solver: str | None, caption: str, images: Array) -> int:
        """`solver` is None for the truth. Returns the bytes that the images take."""
        planes = []
        for scale, image in zip(self.data["materials"], images, strict=True):
            low, high = scale["range"]
            for plane, _ in maps.orthogonal_views(image).values():
                share = np.nan_to_num((scale["factor"] * plane - low) / (high - low)).clip(0, 1)
                planes.append(np.rint((LEVELS - 1) * share).astype("<u2").ravel())
        # All low bytes and then all high bytes: the high ones are smooth, and compress well.
        by_byte = np.concatenate(planes).view(np.uint8).reshape(-1, 2).T.tobytes()
        packed = base64.b64encode(zlib.compress(by_byte, 3)).decode()
        self.data["tiles"].append({"solver": solver, "caption": caption, "packed": packed})
        return len(packed)


def pack(
    problems: Mapping[str, Sequence[Run]], highlight: Sequence[str], most_bytes: float
) -> tuple[dict[str, dict[str, Any]], int]:
    """Images by problem, and how many runs' images did not fit.

    Every problem gets its best solver before any gets its second.
    """
    queue = [
        (place, run)
        for runs in problems.values()
        for place, run in enumerate(gallery.best_first(runs, highlight))
    ]
    queue.sort(key=lambda entry: entry[0])
    series: dict[str, Series] = {}
    used = 0
    left_out = 0
    for _, run in queue:
        if used > most_bytes:
            left_out += 1
        elif arrays := run.arrays():
            if run.problem not in series:
                series[run.problem] = Series(run, arrays)
                if "truth" in arrays:
                    used += series[run.problem].add(None, "", arrays["truth"])
            if arrays["stopped"].shape == series[run.problem].shape:
                used += series[run.problem].add(run.solver, gallery.caption(run), arrays["stopped"])
    return {problem: own.data for problem, own in series.items()}, left_out


def _scale(name: str, reference: Array) -> dict[str, Any]:
    unit, factor = maps.unit_of(reference)
    low, high = display_range(reference)
    # Room for noise and overshoot on both sides of the reference's values.
    ends = (min(float(reference.min()), 0) - high / 2, max(float(reference.max()), 0) + high / 2)
    return {
        "name": name,
        "unit": unit,
        "factor": factor,
        "window": [factor * low, factor * high],
        "range": [factor * end for end in ends],
    }
