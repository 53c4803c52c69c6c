"""The compiled loops of `RobustPoisson`. Its docstring has the symbols. Arrays are (row, ray)."""

from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import blocks, simd
from msctbench.compiled.blocks import WIDTH, constant, get, put
from msctbench.compiled.jit import kernel, part


class Weighting(NamedTuple):
    precision: Array  # C⁻¹
    added: Array  # the triangle of (1 - s) C⁻¹
    whitening: Array  # L, with Lᵀ L = C
    errors: Array  # the diagonal of E
    reaches: Array  # the diagonal of E, times each material's mean attenuation, over r
    huber_threshold: np.float32


@part
def _reweigh(fisher: Array, step: Array, slope: Array, weighting: Weighting, out: Array) -> None:
    """out = C⁻¹ (H + (1 - s) C⁻¹)⁻¹ (`slope` + H `step`). It overwrites H and `slope`."""
    materials = len(weighting.errors)
    for i in range(materials):
        for j in range(i + 1):
            at = i * (i + 1) // 2 + j
            entry = get(fisher, at)
            put(slope, i, get(slope, i) + entry * get(step, j))
            if j < i:
                put(slope, j, get(slope, j) + entry * get(step, i))
            put(fisher, at, entry + weighting.added[at])
    blocks.solve_symmetric(fisher, slope, materials, 1e-6)
    for m in range(materials):
        put(out, m, blocks.combine(weighting.precision, m, slope))


@kernel
def robust_gradient(
    slopes: Array, fishers: Array, points: Array, z: Array, gradient: Array, starts: Array,
    weighting: Weighting, work: Array, share: int, shares: int,
) -> None:  # fmt: skip
    """From the expansion at `points`, write ∇D(z) to `gradient`, and move the `points`.

    The first three arrays hold equal runs of rays, which begin at `starts` in the next two.
    """
    materials, rays = len(z), points.shape[1] // len(starts)
    here, step, slope = work, work[materials:], work[2 * materials :]
    out, fisher = work[3 * materials :], work[4 * materials :]
    a_run = -(-rays // WIDTH)
    total = len(starts) * a_run
    for index in range(total * share // shares, total * (share + 1) // shares):
        run, block = divmod(index, a_run)
        count = min(WIDTH, rays - block * WIDTH)
        own, whole = run * rays + block * WIDTH, starts[run] + block * WIDTH
        blocks.gather(z, whole, 1, count, here)
        blocks.gather(points, own, 1, count, step)
        blocks.gather(slopes, own, 1, count, slope)
        blocks.gather(fishers, own, 1, count, fisher)
        for m in range(materials):
            put(step, m, get(here, m) - get(step, m))
        _reweigh(fisher, step, slope, weighting, out)
        squares, distance = constant(0), constant(0)
        for m in range(materials):
            whitened = blocks.combine(weighting.whitening, m, out)
            squares += whitened * whitened
            distance += simd.absolute(get(out, m)) * weighting.reaches[m]
        threshold = weighting.huber_threshold
        huber_weight = threshold / simd.maximum(threshold, simd.sqrt(squares))
        moved = simd.maximum(huber_weight, 1 / simd.maximum(distance, 1.0))
        for m in range(materials):
            put(here, m, get(here, m) - get(out, m) * moved * weighting.errors[m])
            put(out, m, get(out, m) * huber_weight)
        blocks.scatter(out, whole, 1, count, gradient)
        blocks.scatter(here, own, 1, count, points)


@kernel
def hessian_product(
    fishers: Array, steps: Array, products: Array, weighting: Weighting, work: Array, share: int,
    shares: int,
) -> None:  # fmt: skip
    """Write ((1 - s) H⁻¹ + C)⁻¹ `steps` to `products`."""
    materials, rays = steps.shape
    step, slope, out, fisher = work, work[materials:], work[2 * materials :], work[3 * materials :]
    total = -(-rays // WIDTH)
    for block in range(total * share // shares, total * (share + 1) // shares):
        count = min(WIDTH, rays - block * WIDTH)
        blocks.gather(steps, block * WIDTH, 1, count, step)
        blocks.gather(fishers, block * WIDTH, 1, count, fisher)
        for m in range(materials):
            put(slope, m, constant(0))
        _reweigh(fisher, step, slope, weighting, out)
        blocks.scatter(out, block * WIDTH, 1, count, products)
