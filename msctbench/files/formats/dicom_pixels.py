"""The stored values of a DICOM file's frames, read one at a time without its header."""

import functools
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError

KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")


@dataclass(frozen=True, eq=False)
class Pixels:
    """Where a file's pixels start, and how they are packed."""

    path: Path
    syntax: Any  # pydicom's UID
    start: int  # in bytes
    options: dict[str, Any]  # of pydicom's decoders

    @classmethod
    def of(cls, path: Path, dataset: Any) -> "Pixels":
        from pydicom.pixels import as_pixel_options

        keyword = next((key for key in KEYWORDS if key in dataset), None)
        if keyword is None:
            raise InputError(f"{path} ends before its pixels. Copy it again.")
        element = dataset.get_item(keyword, keep_deferred=True)
        options = {**as_pixel_options(dataset), "pixel_keyword": keyword, "pixel_vr": element.VR}
        return cls(path, dataset.file_meta.TransferSyntaxUID, element.value_tell, options)

    def read(self, frame: int) -> Array:
        """(row, col)."""
        from pydicom.pixels import get_decoder

        try:
            decoder = get_decoder(self.syntax)
        except NotImplementedError:
            raise self._unsupported() from None
        with self.path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of padding
            file.seek(self.start)
            source = _inflated(self) if self.syntax.is_deflated else file
            try:
                return np.asarray(decoder.as_array(source, index=frame, **self.options)[0])
            except RuntimeError:  # pydicom has no plugin for it, or Pillow lacks its precision
                if not self.syntax.is_compressed:
                    raise
            file.seek(self.start)
            return self._with_imagecodecs(file, frame)

    def _with_imagecodecs(self, file: IO[bytes], frame: int) -> Array:
        import imagecodecs
        from pydicom import encaps, uid

        decoders = (
            (uid.JPEGTransferSyntaxes, imagecodecs.jpeg_decode),
            (uid.JPEGLSTransferSyntaxes, imagecodecs.jpegls_decode),
            (uid.JPEG2000TransferSyntaxes, imagecodecs.jpeg2k_decode),  # High-Throughput too
        )
        decode: Any = next((own for syntaxes, own in decoders if self.syntax in syntaxes), None)
        if decode is None:
            raise self._unsupported()
        source: Any = file
        packed = encaps.get_frame(source, frame, number_of_frames=self.options["number_of_frames"])
        span = 1 << self.options["bits_stored"]
        values = decode(packed).astype(np.int64) % span
        if self.options["pixel_representation"]:  # JPEG knows no sign
            values[values >= span // 2] -= span
        return np.asarray(values)

    def _unsupported(self) -> InputError:
        return InputError(
            f"The pixels of {self.path} cannot be unpacked from the transfer syntax "
            f"{self.syntax.name}. Export the series uncompressed."
        )


@functools.lru_cache(maxsize=2)
def _inflated(pixels: Pixels) -> bytes:
    """A deflated file cannot be entered in the middle."""
    import pydicom

    return bytes(pydicom.dcmread(pixels.path)[pixels.options["pixel_keyword"]].value)
