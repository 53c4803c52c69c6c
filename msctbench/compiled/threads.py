"""Runs kernels on all cores, and lends them scratch memory.

Kernels release the GIL and run on plain threads. Against Numba's `parallel=True` this compiles
several times faster and survives `fork`. No two parts of a job write the same number, so results
do not depend on the number of threads.
"""

import functools
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numba
import numpy as np
from numpy.typing import DTypeLike

from msctbench.checks import Array

# Waking a thread takes about as long as this many vector operations.
_LEAST_WORK = 200_000
_PARTS_A_THREAD = 4
_CACHE_LINE = 64
_local = threading.local()


def thread_count() -> int:
    """All cores, unless `NUMBA_NUM_THREADS` or `numba.set_num_threads` says otherwise."""
    return int(numba.get_num_threads())


def run_parts(job: Callable[[int, int], object], work: float) -> None:
    """Call `job(part, parts)` for every part. `work` is a rough count of vector operations.

    Threads take the next part when they are free, so a core that is busy elsewhere holds up little.
    """
    threads = max(1, min(thread_count(), int(work // _LEAST_WORK)))
    parts = threads * min(_PARTS_A_THREAD, 1 + int(work // (8 * _LEAST_WORK * threads)))
    if threads == 1:
        job(0, 1)
        return
    waiting = iter(range(parts))

    def take_parts() -> None:
        for part in waiting:
            job(part, parts)

    others = [_pool(os.getpid()).submit(take_parts) for _ in range(1, threads)]
    try:
        take_parts()
    finally:
        wait(others)
    for other in others:
        other.result()


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """Uninitialised, cache-aligned memory, valid until this thread asks for `name` again.

    Fresh pages cost more to touch than a kernel takes to fill them, hence the reuse.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = _local.__dict__.get(name)
    if buffer is None or buffer.size < size:
        raw = np.empty(size + _CACHE_LINE, np.uint8)
        buffer = _local.__dict__[name] = raw[-raw.ctypes.data % _CACHE_LINE :][:size]
    return buffer[:size].view(dtype).reshape(shape)


def release_scratch() -> None:
    """Give this thread's scratch memory back."""
    _local.__dict__.clear()


@functools.cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "msctbench")
