"""The one place that decodes users' text files."""

import codecs
import unicodedata
from pathlib import Path

from msctbench.errors import InputError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class NotText(InputError):
    """The advice is for a table. Whoever expects other text gives their own."""


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page.

    A code page cannot be told from its bytes, and is read as Western. That can only change a
    name: digits and signs are the same in all of them.
    """
    try:
        check_size(path, most_bytes)
        with path.open("rb") as file:
            raw = file.read(most_bytes)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    for encoding in _candidates(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
            return unicodedata.normalize("NFC", text.rstrip("\x1a"))
    raise NotText(f"{path} is not a text file. Save it as CSV or plain text, in UTF-8.")


def check_size(path: Path, most_bytes: int) -> None:
    if (size := path.stat().st_size) > most_bytes:
        raise InputError(
            f"{path} has {size / 1e6:,.1f} MB; the limit for such a file is "
            f"{most_bytes / 1e6:g} MB. Keep large arrays in .npy or HDF5 files."
        )


def _candidates(raw: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return (encoding,)
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4:
        return ("utf-16-le" if odd > even else "utf-16-be",)
    return "utf-8", "cp1252", "latin-1"
