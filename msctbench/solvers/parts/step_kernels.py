"""Compiled loops of `momentum.py` and `surrogates.py`, which pass over the images only once."""

from msctbench.checks import Array
from msctbench.compiled import blocks, channels, simd
from msctbench.compiled.blocks import WIDTH, get, put
from msctbench.compiled.jit import kernel
from msctbench.solvers.priors import penalty_kernels

# Where a constraint holds x at zero, v decays into denormal numbers, which slow every projection.
_NEGLIGIBLE = 1e-20


@kernel
def extrapolate(
    point: Array, x: Array, v: Array, following: Array, weight: float, reach: float,
    share: int, shares: int,
) -> None:  # fmt: skip
    """v ← v - `weight` (point - x), and `following` = x + `reach` (v - x). The arrays are flat."""
    for at in range(len(x) * share // shares, len(x) * (share + 1) // shares):
        reached = simd.item(x, at)
        moved = simd.item(v, at) - weight * (simd.item(point, at) - reached)
        if abs(moved) < _NEGLIGIBLE:
            moved -= moved
        simd.set_item(v, at, moved)
        simd.set_item(following, at, reached + reach * (moved - reached))


@kernel
def minimise_surrogates(
    point: Array, gradient: Array, curvature: Array, around: penalty_kernels.Neighbours,
    weight: float, out: Array, work: Array, share: int, shares: int,
) -> None:  # fmt: skip
    """`out` = point - curvature⁻¹ gradient, for arrays (row, pixel).

    First the gradient gains 2 `weight` λ Σ ψ', and the diagonal of `curvature` 4 `weight` λ Σ ψ''.
    That array keeps its gain.
    """
    materials, lines = len(point), len(around.starts) // len(point)
    cols = point.shape[1] // lines
    step, matrix = work, work[materials:]
    for line in range(lines * share // shares, lines * (share + 1) // shares):
        for col in range(0, cols, WIDTH):
            start, count = line * cols + col, min(WIDTH, cols - col)
            blocks.gather(gradient, start, 1, count, step)
            blocks.gather(curvature, start, 1, count, matrix)
            for i in range(materials):
                _, slopes, bends = penalty_kernels.sums_at(around, i * lines + line, col)
                row = i * (i + 3) // 2
                put(step, i, get(step, i) + slopes * (2 * weight))
                put(matrix, row, get(matrix, row) + bends * (4 * weight))
                blocks.scatter(matrix[row:], start, 1, count, curvature[row : row + 1])
            blocks.solve_symmetric(matrix, step, materials, channels.LEAST_PIVOT)
            blocks.gather(point, start, 1, count, matrix)
            for i in range(materials):
                put(step, i, get(matrix, i) - get(step, i))
            blocks.scatter(step, start, 1, count, out)
