"""The compiled loop of `fbp.py`: pixel-driven back-projection with linear interpolation."""

from msctbench.checks import Array
from msctbench.compiled import blocks, simd
from msctbench.compiled.blocks import WIDTH
from msctbench.compiled.jit import kernel

LANES = 8  # channels at a time
_CHANNELS, _PIXELS = simd.lanes(LANES), simd.lanes(WIDTH)
VIEWS_AT_ONCE = 16


@kernel
def interpolate_back(
    filtered: Array, directions: Array, cells: tuple[float, float, float], out: Array,
    addresses: Array, weights: Array, share: int, shares: int,
) -> None:  # fmt: skip
    """Add `filtered` (view, cell, lane), whose outer cells are zero, to `out` (row, col, lane).

    `directions` is (view, 2): cos θ and sin θ. `cells` is the cell that the centre of rotation
    falls on, cells a pixel there, and 1 / source distance in pixels (0 for parallel rays).
    """
    views, count, _ = filtered.shape
    size, width, _ = out.shape
    centre_cell, cells_a_pixel, nearness = cells
    middle = (size - 1) / 2
    for first in range(0, views, VIEWS_AT_ONCE):
        batch = min(VIEWS_AT_ONCE, views - first)
        for row in range(size * share // shares, size * (share + 1) // shares):
            for col in range(0, width, WIDTH):
                x, y = simd.minimum(simd.ramp(_PIXELS) + (col - middle), middle), middle - row
                for view in range(batch):
                    cos, sin = directions[first + view, 0], directions[first + view, 1]
                    zoom = 1 / (x * (-sin * nearness) + (1 + y * cos * nearness))
                    cell = (x * cos + y * sin) * zoom * cells_a_pixel + centre_cell
                    cell = simd.minimum(simd.maximum(cell, 0), count - 1.5)
                    left = simd.nearest(cell - 0.5)
                    simd.store(addresses, view * WIDTH, (left + view * count) * LANES)
                    blocks.put(weights, 2 * view, (1 - (cell - left)) * zoom * zoom)
                    blocks.put(weights, 2 * view + 1, (cell - left) * zoom * zoom)
                source = filtered[first]
                for pixel in range(WIDTH):
                    target = (row * width + col + pixel) * LANES
                    a, b = simd.load(out, target, _CHANNELS), simd.full(0, _CHANNELS)
                    for view in range(batch):
                        at, pair = (
                            simd.item(addresses, view * WIDTH + pixel),
                            2 * view * WIDTH + pixel,
                        )
                        a += simd.load(source, at, _CHANNELS) * simd.item(weights, pair)
                        right = simd.load(source, at + LANES, _CHANNELS)
                        b += right * simd.item(weights, pair + WIDTH)
                    simd.store(out, target, a + b)
