"""Arithmetic on blocks of `WIDTH` rays or pixels at a time, for use inside kernels.

A block array has shape (row, WIDTH); each row is one vector. A symmetric matrix is stored as the
rows of its lower triangle: entry (i, j), j <= i, is row i (i + 1) / 2 + j.
"""

import math
from typing import Any

from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.jit import part

WIDTH = 32
_BLOCK = simd.lanes(WIDTH)
# Adding this rounds a float32 to a whole number, which ends up in the low bits of the mantissa.
_ROUNDER = 1.5 * 2**23
_LOG_2, _ROOT_2 = math.log(2), math.sqrt(2)
Vector = Any


@part
def get(block: Array, row: int) -> Vector:
    return simd.load(block, row * WIDTH, _BLOCK)


@part
def put(block: Array, row: int, vector: Vector) -> None:
    simd.store(block, row * WIDTH, vector)


@part
def constant(value: float) -> Vector:
    return simd.full(value, _BLOCK)


@part
def gather(source: Array, start: int, stride: int, count: int, block: Array) -> None:
    """Copy `count` columns of `source` (row, column) into a block. The last fills the rest."""
    rows, columns = source.shape
    for row in range(rows):
        at = row * columns + start
        if stride == 1 and count == WIDTH:
            put(block, row, simd.load(source, at, _BLOCK))
        else:
            for lane in range(WIDTH):
                value = simd.item(source, at + min(lane, count - 1) * stride)
                simd.set_item(block, row * WIDTH + lane, value)


@part
def scatter(block: Array, start: int, stride: int, count: int, target: Array) -> None:
    """The reverse of `gather`."""
    rows, columns = target.shape
    for row in range(rows):
        at = row * columns + start
        if stride == 1 and count == WIDTH:
            simd.store(target, at, get(block, row))
        else:
            for lane in range(count):
                simd.set_item(target, at + lane * stride, simd.item(block, row * WIDTH + lane))


@part
def combine(weights: Array, row: int, block: Array) -> Vector:
    """Σ_k weights[row, k] block[k]."""
    terms = weights.shape[1]
    total = get(block, 0) * simd.item(weights, row * terms)
    for k in range(1, terms):
        total += get(block, k) * simd.item(weights, row * terms + k)
    return total


@part
def exp2(x: Vector) -> Vector:
    """2^x for |x| < 126, to 2e-7, and exactly 1 at 0: a minimax polynomial on [-1/2, 1/2]."""
    rounded = x + _ROUNDER
    f = x - (rounded - _ROUNDER)
    high = (f * 0.001326472727 + 0.009671513054) * f + 0.05550733747
    return simd.scale_by_low_bits(((high * f + 0.2402224208) * f + 0.6931469776) * f + 1, rounded)


@part
def log(x: Vector) -> Vector:
    """The natural logarithm of positive x, by the series of 2 artanh((m - 1) / (m + 1))."""
    exponent = simd.binary_exponent(x * _ROOT_2)
    mantissa = simd.scale_by_low_bits(x, _ROUNDER - exponent)
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    return s * ((((t * (2 / 9) + 2 / 7) * t + 2 / 5) * t + 2 / 3) * t + 2) + exponent * _LOG_2


@part
def solve_symmetric(matrix: Array, vector: Array, order: int, least_pivot: float) -> None:
    """Overwrite `vector` with matrix⁻¹ vector, and `matrix` with its Cholesky factor.

    Pivots are kept above `least_pivot` times their diagonal entry, so that a singular matrix
    gives a bounded answer, and a zero matrix with a zero vector gives zero.
    """
    for i in range(order):
        row_i = i * (i + 1) // 2
        for j in range(i + 1):
            row_j = j * (j + 1) // 2
            entry = rest = get(matrix, row_i + j)
            for k in range(j):
                rest -= get(matrix, row_i + k) * get(matrix, row_j + k)
            if j < i:
                put(matrix, row_i + j, rest * get(matrix, row_j + j))
            else:  # the diagonal holds reciprocals
                pivot = simd.maximum(rest, entry * least_pivot + 1e-30)
                put(matrix, row_i + i, 1 / simd.sqrt(pivot))
        rest = get(vector, i)
        for k in range(i):
            rest -= get(matrix, row_i + k) * get(vector, k)
        put(vector, i, rest * get(matrix, row_i + i))
    for i in range(order - 1, -1, -1):
        rest = get(vector, i)
        for k in range(i + 1, order):
            rest -= get(matrix, k * (k + 1) // 2 + i) * get(vector, k)
        put(vector, i, rest * get(matrix, i * (i + 1) // 2 + i))
