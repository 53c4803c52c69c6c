"""Where a table's numbers stand among its titles, notes and trailers, and what heads them."""

import re
from collections import Counter
from itertools import groupby

from msctbench.errors import InputError
from msctbench.files.formats.sheets.lines import Line
from msctbench.files.formats.sheets.numbers import is_number

ENERGY_HEADER = re.compile(r"energ|^e$|^e[\s_(\[/]|^[(\[]?[km]?ev[)\]]?$", re.I)
NOTE_HEADER = re.compile(r"note|comment|remark|label|name|descri|edge|date|time|^id$", re.I)
_UNIT = re.compile(
    r"[(\[]?\s*([kM]?eV|[a-zµ0-9^²]*[/^²⁻][\w/^²⁻¹. -]*"
    r"|photons|counts|[cmµ]m|%|-|adu|a\.u\.)?\s*[)\]]?",
    re.I,
)
# As NIST and XCOM mark the row above an absorption edge: K, L1 or 53 K.
_EDGE_LABEL = re.compile(r"(\d{1,2} ?)?(K|L[1-3]?|M[1-5]?|N[1-7]?|O[1-7]?|[LM]I{1,3})( |$)")
_FAILED_FORMULA = re.compile(r"#N/A|#[A-Z/0]+[!?]|Err:\d{3}")
_MOST_STRAY_ROWS = 2  # lines of numbers in a preamble or a trailer come alone or in pairs
_LEAST_TABLE_ROWS = 5


def find_body(lines: list[Line]) -> tuple[list[Line], tuple[int, ...]]:
    """The table's rows, and the columns that hold numbers in most of them."""
    content = [line for line in lines if not line.is_comment]
    patterns = Counter(pattern for line in content if (pattern := _numbered(line.cells)))
    if not patterns:
        word = next((cell for line in content[-1:] for cell in line.cells if cell), "")
        raise InputError(
            f"no row holds numbers{word and f' (the last has {word!r})'}. Give one row a line, "
            "with no units in the cells."
        )
    numeric = max(patterns, key=lambda pattern: (patterns[pattern], len(pattern)))
    _refuse_failed_rows(content, numeric)
    if numeric[0] == 0:
        content = [_without_edge_label(line, numeric) for line in content]
    rows = _main_run(_without_count(content, numeric), numeric)
    full = [n for n, line in enumerate(rows) if _is_full(line, numeric)]
    first, last = full[0], full[-1]
    # A damaged first or last row must not pass for a title or a footer.
    while first > 0 and _starts_as_data(rows[first - 1], numeric):
        first -= 1
    if first > 1 and _lies_below_header(rows[first - 1], rows[first - 2], numeric):
        first -= 1
    for n in range(last + 1, len(rows)):
        if _starts_as_data(rows[n], numeric) or _ends_as_data(rows[n], numeric):
            last = n
    above = {line.text for line in rows[:first]}  # long listings repeat their header
    body = [line for line in rows[first : last + 1] if line.text not in above and _says(line)]
    for line in body:
        if not set(numeric) & set(_numbered(line.cells)):
            word = next(cell for cell in line.cells if cell)
            raise InputError(
                f"line {line.number} has {word!r} among the numbers. Correct or remove it."
            )
    return body, numeric


def find_headers(
    above: list[Line], numeric: tuple[int, ...], width: int, spaced: bool
) -> list[str]:
    """The last line `above` the numbers that has their columns, joined with a line of units.

    Rows have up to `width` cells. `spaced` says that only spaces separate them.
    """

    def fits(cells: list[str]) -> bool:
        last = max((i for i, cell in enumerate(cells) if cell), default=-1)
        if last < numeric[-1]:
            return last >= 0 and all(map(_UNIT.fullmatch, cells))
        notes = all(NOTE_HEADER.search(cell) for cell in cells[width:] if cell)
        return notes or (not spaced and bool(ENERGY_HEADER.search(cells[0])))

    worded = [line for line in above if _says(line)]
    # A header is the last line or two. It may be a comment, unless real lines stand there too.
    nearest = [*worded[-2:], *[line for line in worded if not line.is_comment][-2:]]
    fitting = [line.cells for line in {n.text: n for n in nearest}.values() if fits(line.cells)]
    if not fitting:
        return []
    if len(fitting) > 1 and all(map(_UNIT.fullmatch, fitting[-1])):
        names, units = fitting[-2:]
        pairs = [(cell_at(names, i), cell_at(units, i)) for i in range(max(map(len, fitting[-2:])))]
        return [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
    return fitting[-1]


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _refuse_failed_rows(lines: list[Line], numeric: tuple[int, ...]) -> None:
    """At either end of a table, such a row would pass for a title or a footer."""
    for line in lines:
        cells = [cell_at(line.cells, i) for i in numeric]
        if all(map(_FAILED_FORMULA.fullmatch, cells)):
            raise InputError(
                f"line {line.number} has {cells[0]!r} among the numbers. Correct or remove it."
            )


def _says(line: Line) -> bool:
    """False for a rule of dashes."""
    return any(map(str.isalnum, line.text))


def _numbered(cells: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if is_number(cell))


def _is_full(line: Line, numeric: tuple[int, ...]) -> bool:
    return all(is_number(cell_at(line.cells, i)) for i in numeric)


def _starts_as_data(line: Line, numeric: tuple[int, ...]) -> bool:
    first, *others = (cell_at(line.cells, i) for i in numeric)
    if is_number(first):  # but not a title such as "120 kV spectrum"
        return not others or any(is_number(cell) or cell.count(" ") == 0 for cell in others[-1:])
    return bool(re.match(r"[+-]?\d", first)) and any(map(is_number, others))


def _ends_as_data(line: Line, numeric: tuple[int, ...]) -> bool:
    first, *others = (cell_at(line.cells, i) for i in numeric)
    return bool(others) and all(map(is_number, others)) and not re.search("[:=]", first)


def _lies_below_header(line: Line, above: Line, numeric: tuple[int, ...]) -> bool:
    """Whether a row that lacks only its first number is data, and no header of numbers."""
    names = [cell_at(above.cells, i) for i in numeric]
    is_header = all(names[1:]) and not any(map(is_number, names))
    is_corner = ENERGY_HEADER.search(cell_at(line.cells, numeric[0]))
    return is_header and _ends_as_data(line, numeric) and not is_corner


def _without_edge_label(line: Line, numeric: tuple[int, ...]) -> Line:
    """A label that pushes the row's numbers to the right, or shares the energy's cell."""
    for taken in (2, 1):
        start = " ".join(line.cells[:taken])
        if label := _EDGE_LABEL.match(start):
            rest = start[label.end() :]
            bare = line._replace(cells=[*([rest] if rest else []), *line.cells[taken:]])
            if _is_full(bare, numeric):
                return bare
    return line


def _without_count(rows: list[Line], numeric: tuple[int, ...]) -> list[Line]:
    """XCIST starts with the number of rows, and may end with the anode's angle."""
    start = next(n for n, line in enumerate(rows) if _is_full(line, numeric))
    alone = [line for line in rows if sum(map(bool, line.cells)) == 1 and is_number(line.cells[0])]
    if len(numeric) == 1 or not start or rows[start - 1] not in alone:
        return rows
    count = rows[start - 1]
    stray = [count, rows[-1]] if rows[-1] in alone else [count]
    kept = [line for line in rows if line not in stray]
    found = sum(bool(_numbered(line.cells)) for line in kept[start - 1 :])
    if count.cells[0] != str(found):
        raise InputError(
            f"line {count.number} has only {count.cells[0]}. If that is the number of rows, the "
            f"file has {found}; if it is a row, complete it."
        )
    return kept


def _main_run(rows: list[Line], numeric: tuple[int, ...]) -> list[Line]:
    """Without the settings that some programs list above a header, or below the table."""
    runs = [list(run) for _, run in groupby(rows, lambda line: _is_full(line, numeric))]
    full = [n for n, run in enumerate(runs) if _is_full(run[0], numeric)]
    main = max(full, key=lambda n: len(runs[n]))
    if len(runs[main]) < _LEAST_TABLE_ROWS:
        return rows
    start, end = 0, len(runs)
    short = {n for n in full if len(runs[n]) <= _MOST_STRAY_ROWS}
    if main > full[0] and short.issuperset(n for n in full if n < main):
        headed = any(re.search("energ|kev|_mm", line.text, re.I) for line in runs[main - 1])
        start = main - 1 if headed else 0
    if main < full[-1] and short.issuperset(n for n in full if n > main):
        titled = any(not _numbered(line.cells) for line in runs[main + 1])
        if titled and not _goes_on(runs[main], runs[main + 2][0], numeric[0]):
            end = main + 1
    return [line for run in runs[start:end] for line in run]


def _goes_on(table: list[Line], line: Line, column: int) -> bool:
    """Whether a line could be the table's next row; true unless its first number turns back."""
    try:
        first, last, following = (float(row.cells[column]) for row in (table[0], table[-1], line))
    except ValueError:
        return True
    return (last - first) * (following - last) >= 0
