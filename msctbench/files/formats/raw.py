"""Plain runs of numbers: raw binary files, and NumPy's .npy and .npz."""

import contextlib
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.stored import Index, Stored, pick_variable
from msctbench.files.spec import as_list, word

SUFFIXES = (".raw", ".bin", ".img", ".vol")
KEYS = ("dtype", "shape", "offset_bytes", "byte_order")
CHUNK_BYTES = 1 << 22
# `float` and `int` are left out, as C and NumPy disagree on their sizes.
_TYPES = re.compile(r"u?int(8|16|32|64)|float(16|32|64)|single|double|[<>=|]?([iu][1248]|f[248])")
_CUT_SHORT = "it ends before its header says it should; copy it again"


@dataclass(frozen=True)
class Raw:
    """`stream` opens the file at its first number, and only ever moves forwards."""

    stream: Callable[[], AbstractContextManager[IO[bytes]]]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran: bool = False

    def read(self, axis: int | None, index: Index) -> Array:
        shape = self.shape[::-1] if self.fortran else self.shape
        with self.stream() as file:
            if axis is None:
                array = self._numbers(file, math.prod(shape)).reshape(shape)
            else:
                array = self._slice(
                    file, shape, len(shape) - 1 - axis if self.fortran else axis, index
                )
        return array.T if self.fortran else array

    def _slice(self, file: IO[bytes], shape: tuple[int, ...], axis: int, index: Index) -> Array:
        outer, count, inner = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
        span = index if isinstance(index, slice) else slice(index, index + 1)
        length = span.stop - span.start
        out = np.empty((outer, length, inner), self.dtype)
        start = file.tell()
        run = inner * self.dtype.itemsize
        if rows := CHUNK_BYTES // (count * run):  # short runs: read through, and pick
            for first in range(0, outer, rows):
                chunk = self._numbers(file, min(rows, outer - first) * count * inner)
                out[first : first + rows] = chunk.reshape(-1, count, inner)[:, span]
        else:
            for row in range(outer):
                file.seek(start + (row * count + span.start) * run)
                out[row] = self._numbers(file, length * inner).reshape(length, inner)
        kept = (length,) if isinstance(index, slice) else ()
        return out.reshape(shape[:axis] + kept + shape[axis + 1 :])

    def _numbers(self, file: IO[bytes], count: int) -> Array:
        data = file.read(count * self.dtype.itemsize)
        if len(data) < count * self.dtype.itemsize:
            raise ValueError(_CUT_SHORT)
        return np.frombuffer(data, self.dtype)


def open_numpy(path: Path, variable: str | None) -> Stored:
    member = None
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
        member = pick_variable(path, variable, names) + ".npy"
    header: list[Any] = []

    @contextlib.contextmanager
    def stream() -> Iterator[IO[bytes]]:
        with contextlib.ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(path.open("rb"))
            if member:
                file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(member))
                file.MAX_SEEK_READ = CHUNK_BYTES // 4  # type: ignore[attr-defined]  # not 16 MB
            old = np.lib.format.read_magic(file) == (1, 0)
            reader = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            header[:] = reader(file)
            yield file

    with stream():
        shape, fortran, dtype = header
    return Stored(path, shape, dtype, Raw(stream, shape, dtype, fortran).read)


@contextlib.contextmanager
def from_offset(path: Path, offset: int) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        file.seek(offset)
        yield file


def check_complete(path: Path, offset: int, size: int) -> None:
    if offset < 0 or path.stat().st_size < offset + size:
        raise ValueError(_CUT_SHORT)


def open_raw(path: Path, source: Mapping[str, Any]) -> Stored:
    """A file with no header, or one that is skipped. The last axis of `shape` varies fastest."""
    size = path.stat().st_size
    if not {"dtype", "shape"} <= set(source):
        raise InputError(
            f"{path} ({size:,} bytes) has no header that says what it holds. State it, with the "
            f"fastest axis last: {{file: {path.name}, dtype: float32, shape: [2, 360, 512]}}."
        )
    dtype = _stated_type(source)
    offset = checks.whole("offset_bytes", source.get("offset_bytes", 0), 0)
    shape = tuple(checks.whole("Each length in shape", n) for n in as_list(source["shape"]))
    # An exact fit is the only evidence that the type and shape are right.
    if (needed := offset + math.prod(shape) * dtype.itemsize) != size:
        raise InputError(
            f"{path} has {size:,} bytes, and shape {list(shape)} of {dtype.name} after {offset} "
            f"bytes needs {needed:,}. Check dtype and shape, and skip a header with offset_bytes."
        )
    return Stored(path, shape, dtype, Raw(lambda: from_offset(path, offset), shape, dtype).read)


def _stated_type(source: Mapping[str, Any]) -> np.dtype[Any]:
    name = str(source["dtype"]).strip().lower()
    if not _TYPES.fullmatch(name):
        raise InputError(f"Unknown dtype {name!r}. Give one such as uint16, int32 or float32.")
    marked = {"<": "little", ">": "big"}.get(name[0])
    stated = str(word(source.get("byte_order", marked or "little"))).removesuffix("_endian")
    order = checks.choice("byte_order", stated, ("little", "big"))
    if marked not in (None, order):
        raise InputError(f"dtype {name} is {marked}-endian, and byte_order says {order}. Keep one.")
    return np.dtype(name).newbyteorder(">" if order == "big" else "<")
