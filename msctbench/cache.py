"""The per-user folder for what is slow to compute and safe to delete."""

import contextlib
import functools
import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np
import platformdirs

from msctbench.checks import Array


@functools.cache
def cache_dir() -> Path:
    """`MSCTBENCH_CACHE_DIR`, the user's cache folder or a temporary one: the first writable."""
    user = os.getuid() if hasattr(os, "getuid") else None
    shared_temp = Path(tempfile.gettempdir()) / f"msctbench-cache-{user}"
    chosen = os.environ.get("MSCTBENCH_CACHE_DIR")
    for folder in (Path(chosen or platformdirs.user_cache_dir("msctbench")), shared_temp):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Compiled code is loaded from here, so a folder that someone else planted will not do.
            planted = folder == shared_temp and user is not None and folder.lstat().st_uid != user
            if os.access(folder, os.W_OK) and not planted:
                return folder.absolute()
    return Path(tempfile.mkdtemp(prefix="msctbench-cache-"))


def cached_array(library: str, key: object, compute: Callable[[], Array]) -> Array:
    """What `compute` gets from a slow-loading `library`, kept on disk by `key` and its version."""
    digest = hashlib.sha256(repr((_version(library), key)).encode()).hexdigest()[:32]
    path = cache_dir() / f"{library}-{digest}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        return np.load(path, allow_pickle=False)
    with warnings.catch_warnings():  # these libraries change the process's warning filters
        array = compute()
    with contextlib.suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as partial:
            np.save(partial, array)
        Path(partial.name).replace(path)
    return array


_version = functools.cache(version)
