"""Numbers as people write them: decimal commas, grouped thousands, Fortran's exponents."""

import re
from collections.abc import Iterable

from msctbench.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
# For each decimal mark: no grouping at all, or the other mark between groups of three.
_FORMS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+(?!.*[eEdD]))([{mark}]\d*)?([eEdD][+-]?\d+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}


def tidy(cell: str) -> str:
    """A cell without padding, typographic minus signs or spaces between thousands."""
    return _SPACED_THOUSANDS.sub("", cell.strip().replace("\u2212", "-"))


def is_number(cell: str) -> bool:
    """Whether a tidy cell is a number under either decimal mark."""
    return bool(_NUMBER.fullmatch(cell)) and any(form.fullmatch(cell) for form in _FORMS.values())


def decimal_mark(cells: Iterable[tuple[int, str]], points_are_decimal: bool) -> str:
    """The one mark under which all (line, cell) numbers make sense.

    1,234 alone could be either, and so could 1.234 unless `points_are_decimal`.
    """
    proof: dict[str, tuple[int, str]] = {}
    doubt = None
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        fits = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
        if len(fits) == 1:
            proof.setdefault(fits[0], (line, cell))
        elif doubt is None and ("," in cell or not points_are_decimal):
            doubt = line, cell
    if len(proof) == 2:
        (first, point), (second, comma) = proof["."], proof[","]
        raise InputError(
            f"line {first} has a decimal point ({point}) and line {second} a decimal comma "
            f"({comma}). Use one of them throughout."
        )
    if not proof and doubt:
        raise InputError(
            f"on line {doubt[0]}, {doubt[1]} could have a decimal mark or a thousands separator. "
            'Add decimal: "," or decimal: "." beside the file\'s name in the scan file.'
        )
    return next(iter(proof), ".")


def to_float(line: int, cell: str, mark: str) -> float:
    if not _FORMS[mark].fullmatch(cell):
        raise InputError(f"on line {line}, {cell} is not a number with the decimal mark {mark!r}.")
    plain = cell.replace("." if mark == "," else ",", "").replace(",", ".")
    return float(plain.lower().replace("d", "e"))
