"""MetaImage (.mha and .mhd), read as ITK reads it. The tests hold the two equal.

ITK's own reader is not used: it takes a compressed file that is cut short without an error, and
asked for one slice of a list of files, it can end the process.
"""

import contextlib
import io
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.files.formats.placement import Placement, length_mm
from msctbench.files.formats.raw import CHUNK_BYTES, Raw, check_complete, from_offset
from msctbench.files.formats.stored import Index, Stored, one_position, stack_planes

_TYPES = {
    "MET_CHAR": "i1", "MET_UCHAR": "u1", "MET_SHORT": "i2", "MET_USHORT": "u2", "MET_INT": "i4",
    "MET_UINT": "u4", "MET_LONG": "i4", "MET_ULONG": "u4", "MET_LONG_LONG": "i8",
    "MET_ULONG_LONG": "u8", "MET_FLOAT": "f4", "MET_DOUBLE": "f8",
}  # fmt: skip
_MAX_HEADER_LINES = 2000
_NUMBERED_FILES = re.compile(r"(.*%0?[0-9]*d\S*)((?:\s+[0-9]+){0,3})")


class _Header:
    """Its methods take several names for a field, of which the first that is there counts."""

    def __init__(self, path: Path) -> None:
        self._fields: dict[str, str] = {}
        with path.open("rb") as file:
            for _ in range(_MAX_HEADER_LINES):
                line = file.readline(1 << 16).decode("utf-8-sig", errors="replace")
                key, *value = re.split("[=:]", line, maxsplit=1)
                self._fields[key.strip().lower()] = "".join(value).strip()
                if "elementdatafile" in self._fields:
                    self.end = file.tell()
                    return
        raise ValueError("its header has no ElementDataFile")

    def text(self, *names: str) -> str:
        return next(filter(None, (self._fields.get(name.lower()) for name in names)), "")

    def flag(self, *names: str, default: bool = False) -> bool:
        return self.text(*names)[0] in "Tt1" if self.text(*names) else default

    def numbers(self, *names: str, default: Array) -> Array:
        given = np.array(self.text(*names).split(), float)
        if 0 < given.size < default.size:
            raise ValueError(f"its {names[0]} has {given.size} values, not {default.size}")
        return given[: default.size].reshape(default.shape) if given.size else default

    def number(self, name: str, default: float) -> float:
        return float(self.text(name) or default)


def open_metaimage(path: Path) -> Stored:
    header = _Header(path)
    lengths = [int(n) for n in header.text("DimSize").split()]
    rank = int(header.number("NDims", len(lengths)))
    if not 0 < rank <= len(lengths):
        raise ValueError(f"its DimSize has {len(lengths)} values for {rank} dimensions")
    channels = int(header.number("ElementNumberOfChannels", 1))
    shape = (*lengths[rank - 1 :: -1], *[channels] * (channels > 1))
    kind = header.text("ElementType").removesuffix("_ARRAY")
    order = ">" if header.flag("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
    dtype = np.dtype(order + _TYPES[checks.choice(f"ElementType of {path}", kind, _TYPES)])
    files = _data_files(path, header, shape[0])
    # Where there are several files, each holds one position along the slowest axis.
    part_shape = shape if len(files) == 1 else shape[1:]
    parts = [_reader(header, file, file == path, part_shape, dtype) for file in files]

    def read(axis: int | None, index: Index) -> Array:
        if len(parts) == 1:
            return np.asarray(parts[0](axis, index))
        return stack_planes(lambda n: parts[n](None, 0), len(parts), axis, index)

    stored = Stored(path, shape, dtype, read, tuple(files), placement=_placement(header, rank))
    return stored.rescaled(
        header.number("ElementToIntensityFunctionSlope", 1),
        header.number("ElementToIntensityFunctionOffset", 0),
    )


def _data_files(path: Path, header: _Header, count: int) -> list[Path]:
    given = header.text("ElementDataFile")
    if given.upper() == "LOCAL":
        return [path]
    if given.split()[0] == "LIST":
        with from_offset(path, header.end) as file:
            lines = file.read(CHUNK_BYTES).decode(errors="replace").splitlines()
        names = [line.strip() for line in lines if line.strip()]
    elif numbered := _NUMBERED_FILES.fullmatch(given):
        stated = [int(n) for n in numbered[2].split()]
        first = stated[0] if stated else 1
        last = stated[1] if len(stated) > 1 else first + count - 1
        step = stated[2] if len(stated) > 2 else max((last - first) // count, 1)
        names = [numbered[1] % n for n in range(first, last + 1, step)[:count]]
    else:
        return [path.parent / given]
    if len(names) != count:
        raise ValueError(f"it lists {len(names)} files for {count} positions along its last axis")
    return [path.parent / name for name in names]


def _reader(
    header: _Header, file: Path, is_local: bool, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Any:
    is_packed = header.flag("CompressedData")
    size = math.prod(shape) * dtype.itemsize
    if is_packed:
        size = int(header.number("CompressedDataSize", 0))
    offset = int(header.number("HeaderSize", 0)) or header.end * is_local
    if offset == -1:  # the numbers are the end of the file
        offset = file.stat().st_size - size

    @contextlib.contextmanager
    def stream() -> Iterator[Any]:
        with from_offset(file, offset) as opened:
            yield _Inflater(opened) if is_packed else opened

    def read_text(axis: int | None, index: Index) -> Array:
        with stream() as opened:
            values = np.array(opened.read(file.stat().st_size).split(), float)
        return values.reshape(shape)[one_position(axis, index)]

    if not header.flag("BinaryData", default=True):
        return read_text
    check_complete(file, offset if offset >= header.end * is_local else -1, size)
    return Raw(stream, shape, dtype).read


def _placement(header: _Header, rank: int) -> Placement | None:
    if not header.text("ElementSpacing", "ElementSize", "Offset", "Position", "Origin"):
        return None
    unit_mm = length_mm(header.text("DistanceUnits")) or 1.0
    spacing = unit_mm * header.numbers("ElementSpacing", "ElementSize", default=np.ones(rank))
    origin = unit_mm * header.numbers("Origin", "Offset", "Position", default=np.zeros(rank))
    directions = header.numbers("TransformMatrix", "Rotation", "Orientation", default=np.eye(rank))
    missing = (0, max(3 - rank, 0))
    steps = {rank - 1 - n: np.pad(spacing[n] * directions[n], missing) for n in range(rank)}
    return Placement(np.pad(origin, missing), steps)


class _Inflater:
    """A zlib stream that reads and skips forwards in bounded memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._zlib, self._position = file, zlib.decompressobj(zlib.MAX_WBITS | 32), 0

    def read(self, size: int) -> bytes:
        out = io.BytesIO()
        while out.tell() < size and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(1 << 16)
            if not out.write(self._zlib.decompress(packed, size - out.tell())) and not packed:
                break
        self._position += out.tell()
        return out.getvalue()

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        while self._position < position and self.read(min(position - self._position, CHUNK_BYTES)):
            pass
