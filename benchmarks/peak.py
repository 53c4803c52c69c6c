"""The machine's float32 arithmetic peak, from a loop of nothing but multiply-adds."""

import numpy as np

from msctbench.checks import Array
from msctbench.compiled import blocks
from msctbench.compiled.jit import kernel
from msctbench.compiled.threads import run_parts

_ROUNDS = 500_000


@kernel
def _multiply_add(work: Array) -> None:
    a, b, c, factor = blocks.get(work, 0), blocks.get(work, 1), blocks.get(work, 2), work[3, 0]
    for _ in range(_ROUNDS):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
    blocks.put(work, 0, a + b + c)


def burn() -> float:
    """Keep every thread's arithmetic units full for a moment. Returns the operations done."""
    done: list[None] = []
    run_parts(
        lambda *_: done.append(_multiply_add(np.full((4, blocks.WIDTH), 0.5, np.float32))), 1e12
    )
    return 2.0 * 3 * blocks.WIDTH * _ROUNDS * len(done)
