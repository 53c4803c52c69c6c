"""The images of the page's viewer, packed so that a browser can window them and read them off.

A value is stored as a whole number of steps, each a power of ten. So zero stays zero, and what the
page prints is the value, rounded.
"""

import base64
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.files.formats.pictures import display_range
from msctbench.report.figures import gallery, maps
from msctbench.report.runs import Run

MOST_BYTES = 12_000_000  # with Plotly's 5 MB, a page that can still be sent by mail
MOST_STEPS = 2**30 - 1  # stands for any value beyond it, which the page calls out of range
_LEAST_STEPS = 1000  # within a material's window: a step is 1 HU in a water map
_PACKED_BYTES = 1.6  # of a noisy pixel, in base 64
_FEWEST_SLICES = 3  # of each plane of a volume that does not fit whole
# The axes that run down and across each plane, and the order of (z, y, x) that puts those last.
_PLANES = {
    "": ("yx", (0, 1, 2)),
    "axial": ("yx", (0, 1, 2)),
    "coronal": ("zx", (1, 0, 2)),
    "sagittal": ("zy", (2, 0, 1)),
}


class Series:
    """One problem's images, on one scale for each material.

    A volume of more than `most_pixels` is packed as evenly spaced slices of each plane.
    """

    def __init__(self, run: Run, arrays: Mapping[str, Array], most_pixels: float) -> None:
        reference = arrays.get("truth", arrays["stopped"])
        self.shape = reference.shape
        views = maps.orthogonal_views(reference[0], maps.voxel_of(arrays))
        grid = (1, *self.shape[1:])[-3:]
        self._kept, layouts = _layout(grid, list(views), most_pixels)
        self.data: dict[str, Any] = {
            "seed": run.seed,
            "materials": [
                _scale(name, image)
                for name, image in zip(run.record.materials, reference, strict=True)
            ],
            "views": [
                {"name": name, "aspect": float(aspect), **layouts[name]}
                for name, (_, aspect) in views.items()
            ],
            "tiles": [],
        }

    def add(self, solver: str | None, caption: str, images: Array) -> int:
        """`solver` is None for the truth. Returns the bytes that the images take."""
        per_g_ml = [scale["factor"] * 10.0 ** scale["decimals"] for scale in self.data["materials"]]
        values = images.reshape(len(images), -1)[:, self._kept] * np.array(per_g_ml)[:, None]
        steps = np.rint(np.nan_to_num(values, nan=MOST_STEPS).clip(-MOST_STEPS, MOST_STEPS))
        # With the sign in the lowest bit, and byte by byte, the high bytes compress to nothing.
        codes = np.where(steps < 0, -2 * steps - 1, 2 * steps).astype("<u4").ravel()
        by_byte = codes.view(np.uint8).reshape(-1, 4).T.tobytes()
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
    # A problem's first run brings the truth with it.
    count = sum(len(run.record.materials) * (1 if place else 2) for place, run in queue)
    most_pixels = most_bytes / _PACKED_BYTES / max(count, 1)
    series: dict[str, Series] = {}
    used = 0
    left_out = 0
    for _, run in queue:
        if used > most_bytes:
            left_out += 1
        elif arrays := run.arrays():
            if run.problem not in series:
                series[run.problem] = Series(run, arrays, most_pixels)
                if "truth" in arrays:
                    used += series[run.problem].add(None, "", arrays["truth"])
            if arrays["stopped"].shape == series[run.problem].shape:
                used += series[run.problem].add(run.solver, gallery.caption(run), arrays["stopped"])
    return {problem: own.data for problem, own in series.items()}, left_out


def _layout(
    grid: Sequence[int], planes: Sequence[str], most_pixels: float
) -> tuple[Array | slice, dict[str, dict[str, Any]]]:
    """Which of an image's pixels are packed, and where each plane finds its own among those.

    The pixel (row, column) of a plane's k-th slice is at `offset + strides · (k, row, column)`.
    """
    size = math.prod(grid)
    stacks = {
        name: np.arange(size, dtype=np.int32).reshape(grid).transpose(_PLANES[name][1])
        for name in planes
    }
    slices = {name: _spaced(stack, most_pixels / len(planes)) for name, stack in stacks.items()}
    parts = [stack[slices[name]] for name, stack in stacks.items()]
    is_whole = size <= max(most_pixels, sum(part.size for part in parts))
    layouts = {}
    start = 0
    for (name, stack), part in zip(stacks.items(), parts, strict=True):
        axes, order = _PLANES[name]
        depth, rows, columns = stack.shape
        whole_strides = [math.prod(grid[axis + 1 :]) for axis in order]
        strides = whole_strides if is_whole else [rows * columns, columns, 1]
        offset = 0 if is_whole else start
        if axes[0] == "z":  # it points up
            offset += (rows - 1) * strides[1]
            strides[1] *= -1
        layouts[name] = {
            "axes": list(axes),
            "shape": [rows, columns],
            "depth": depth,
            "slices": list(range(depth)) if is_whole else slices[name],
            "offset": offset,
            "strides": strides,
        }
        start += part.size
    return slice(None) if is_whole else np.concatenate([part.ravel() for part in parts]), layouts


def _spaced(stack: Array, most_pixels: float) -> list[int]:
    """Evenly spaced slices, among them the central one."""
    depth = len(stack)
    count = max(_FEWEST_SLICES, int(min(depth, most_pixels / stack[0].size)))
    spacing = math.ceil(depth / count)
    return list(range(depth // 2 % spacing, depth, spacing))


def _scale(name: str, reference: Array) -> dict[str, Any]:
    unit, factor = maps.unit_of(reference)
    low, high = (factor * end for end in display_range(reference))
    decimals = math.ceil(math.log10(_LEAST_STEPS / high))
    return {
        "name": name,
        "unit": unit,
        "factor": factor,
        "window": [low, high],
        "decimals": min(decimals, 20),  # the most that JavaScript everywhere prints
    }
