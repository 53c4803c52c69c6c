"""The machine's float32 arithmetic peak, from a loop of nothing but multiply-adds."""

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import simd
from msctbench.compiled.jit import kernel
from msctbench.compiled.threads import run_parts

_ROUNDS = 2_000_000
# Three such vectors are twelve registers of AVX2, or of AVX-512: enough to hide the latency.
LENGTHS = (32, 64)


@kernel
def _multiply_add(work: Array, length: tuple[int, ...]) -> None:
    a, b, c = simd.load(work, 0, length), simd.load(work, 1, length), simd.load(work, 2, length)
    factor = work[0]
    for _ in range(_ROUNDS):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
    simd.store(work, 0, a + b + c)


def burn(length: int) -> float:
    """Keep every thread's arithmetic units full for a moment. Returns the operations done."""
    done: list[None] = []

    def job(*_: int) -> None:
        done.append(_multiply_add(np.full(length + 2, 0.5, np.float32), simd.lanes(length)))

    run_parts(job, 1e12)
    return 2.0 * 3 * length * _ROUNDS * len(done)
