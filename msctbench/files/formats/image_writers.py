"""Writers of the formats that viewers open. They hold one array, and state where it lies."""

import gzip
import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.files.formats.placement import LPS_TO_RAS
from msctbench.files.formats.streams import Notes, Streams, noted_grid

_PLAIN_TIFF_BYTES = 2**31


def write_tiff(path: Path, arrays: Streams, notes: Notes) -> None:
    """A volume is an ImageJ hyperstack with a frame a channel, so that its slices have a pitch."""
    import tifffile

    (stream,) = arrays.values()
    spacing_mm, origin_mm, _ = noted_grid(notes)
    is_big = 4 * math.prod(stream.shape) > _PLAIN_TIFF_BYTES
    options: dict[str, Any] = {
        "bigtiff": is_big,
        "resolution": tuple(10 / spacing_mm[:2]),
        "resolutionunit": "CENTIMETER",
        "metadata": dict(notes),
    }
    if stream.axes[:2] == ("channel", "slice") and min(stream.shape) > 1 and not is_big:
        zero = zip("xyz", (0 - origin_mm / spacing_mm).tolist(), strict=True)
        metadata = {"axes": "TZYX", "unit": "mm", "spacing": spacing_mm[2].item()}
        metadata |= {f"{axis}origin": pixel for axis, pixel in zero}
        options = {
            "imagej": True,
            "resolution": tuple(1 / spacing_mm[:2]),
            "metadata": {**metadata, "Info": json.dumps(dict(notes))},
        }
    tifffile.imwrite(
        path,
        stream.planes(),
        shape=stream.shape,
        dtype=np.float32,
        photometric="minisblack",
        **options,
    )


def write_metaimage(path: Path, arrays: Streams, notes: Notes) -> None:
    (stream,) = arrays.values()
    spacing, origin, direction = noted_grid(notes)
    rank = len(stream.shape)
    if rank == 4:  # the channels get a coordinate of their own
        at = stream.axes[::-1].index("channel")
        spacing = np.insert(spacing, at, 1)
        origin = np.insert(origin, at, 0)
        direction = np.insert(np.insert(direction, at, 0, axis=0), at, np.eye(4)[at], axis=1)
    elif rank == 3:
        spacing[2] = 1
    fields = {
        "ObjectType": "Image",
        "NDims": rank,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "TransformMatrix": _words(direction[:rank, :rank].T),
        "Offset": _words(origin[:rank]),
        "ElementSpacing": _words(spacing[:rank]),
        "DimSize": _words(stream.shape[::-1]),
        **{name: json.dumps(value) for name, value in notes.items()},
        "ElementType": "MET_FLOAT",
        "ElementDataFile": "LOCAL",
    }
    with path.open("wb") as file:
        file.write("".join(f"{key} = {value}\n" for key, value in fields.items()).encode())
        stream.write_raw(file)


def write_nifti(path: Path, arrays: Streams, notes: Notes) -> None:
    """(col, row, slice, channel), as the format prescribes. The notes go in a comment."""
    import nibabel

    (stream,) = arrays.values()
    lengths = dict(zip(stream.axes, stream.shape, strict=True))
    spacing, origin, direction = noted_grid(notes)
    affine = LPS_TO_RAS @ nibabel.affines.from_matvec(direction * spacing, origin)
    header: Any = nibabel.Nifti1Header(endianness="<")
    header.set_data_dtype(np.float32)
    header.set_data_shape([lengths.get(axis, 1) for axis in ("col", "row", "slice", "channel")])
    header.set_xyzt_units("mm")
    header.set_sform(affine, "scanner")
    # The second form cannot hold the shear of a tilted gantry.
    is_square = np.allclose(direction.T @ direction, np.eye(3), atol=1e-4)
    header.set_qform(affine, "scanner" if is_square else "unknown")
    if not is_square:
        _warn_of_shear(direction)
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", json.dumps(notes).encode()))
    with gzip.open(path, "wb", 1) if path.suffix.lower() == ".gz" else path.open("wb") as file:
        header.write_to(file)
        if not stream.is_stack:
            stream.write_raw(file)
            return
        for channel in range(lengths["channel"]):
            for piece in stream.pieces():
                file.write(np.asarray(piece[channel], "<f4").tobytes())


def _warn_of_shear(direction: Any) -> None:
    lean = np.abs(direction.T @ direction - np.eye(3)).max()
    warnings.warn(
        f"The grid is sheared by {math.degrees(math.asin(lean)):.3g} degrees, as under a tilted "
        "gantry. The NIfTI file says so, and nibabel opens it, but ITK and the viewers built on it "
        "may refuse it. For those, write .mha.",
        stacklevel=2,
    )


def _words(numbers: Any) -> str:
    return " ".join(map(str, np.ravel(numbers).tolist()))
