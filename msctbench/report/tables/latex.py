"""Tables that plain pdflatex sets with booktabs alone, within a page's width and height."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence

# The article class's line and page at 10 pt, which are smaller than most journals'.
_LINE_PT = 345
_PAGE_LINES = 48
_WIDEST_TEXT_PT = 110  # a longer cell is wrapped; two such columns still leave room for a third
_PADDING_PT = 6
_HEADINGS = ("track", "problem")  # a first column of this name becomes headings between the rows
_SETUP = r"\fontsize{8}{9.5}\selectfont\setlength{\tabcolsep}{3pt}"

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
    '"': r"\texttt{\char34}", "`": r"\`{}", "…": r"\ldots{}", "–": "{--}", "—": "{---}",
    "‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}", "†": r"\dag{}", "§": r"\S{}",
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}",
    "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}",
}  # fmt: skip
_MATHS = {
    "−": "-", "±": r"\pm", "×": r"\times", "·": r"\cdot", "÷": r"\div", "≤": r"\leq", "≥": r"\geq",
    "≈": r"\approx", "≠": r"\neq", "→": r"\rightarrow", "←": r"\leftarrow", "∞": r"\infty",
    "√": r"\surd", "∇": r"\nabla", "∂": r"\partial", "‖": r"\|", "°": r"^\circ", "′": "'",
    "ℓ": r"\ell", "ς": r"\varsigma", "ε": r"\varepsilon", "φ": r"\varphi", "ο": "o",
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", (rf"\mathrm{{{c}}}" for c in "ABEZHIKMNOPTX"), strict=True)),
}  # fmt: skip
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c",
}  # fmt: skip


def escape(text: str) -> str:
    """ASCII that prints as `text`. A character that LaTeX's own fonts lack shows its number."""
    escaped = (_character(character) for character in unicodedata.normalize("NFC", text))
    parts = [
        f"{part}{{}}" if part == after and part in "-'," else part
        for part, after in itertools.pairwise([*escaped, ""])
    ]
    return "".join(parts)


def tabulars(header: Sequence[str], body: Sequence[Sequence[str]], numeric: Sequence[bool]) -> str:
    """Columns that do not fit go on in a further tabular, and so do rows."""
    first = int(header[0] in _HEADINGS and len(header) > 1)
    widths = [_column_width(name, [row[c] for row in body]) for c, name in enumerate(header)]
    keys = list(range(first, header.index("solver") + 1 if "solver" in header else first + 1))
    parts = []
    for columns in _column_groups(header, widths, keys):
        kinds = "".join("r" if numeric[c] else "l" for c in columns)
        titles = _line([_stacked(header[c], widths[c], numeric[c]) for c in columns])
        for lines in _pages(body, columns, with_headings=bool(first)):
            start = rf"\begin{{tabular}}{{{kinds}}}"
            rules = [start, r"\toprule", titles, r"\midrule", *lines, r"\bottomrule"]
            parts.append("\n".join([*rules, r"\end{tabular}"]))
    between = "\n\\par\\medskip\\noindent\n"
    return f"{{{_SETUP}\\noindent\n{between.join(parts)}}}\n"


@functools.cache
def _character(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if character in _MATHS:
        return f"${_MATHS[character]}$"
    if character.isascii() and character.isprintable():
        return character
    name = unicodedata.name(character, "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", name):
        letter = greek[2].replace("LAMDA", "LAMBDA")
        if "Α" <= character <= "ω":
            return f"$\\{letter.lower() if greek[1] == 'SMALL' else letter.capitalize()}$"
    plain = unicodedata.normalize("NFKD", character)
    base = plain[0]
    mark = plain[1:]
    if name.startswith(("SUPERSCRIPT", "SUBSCRIPT")):
        return rf"\text{name.split()[0].lower()}{{{escape(plain)}}}"
    if base.isascii() and base.isalpha() and mark in _ACCENTS:
        return f"\\{_ACCENTS[mark]}{{{base}}}"
    if (usual := unicodedata.normalize("NFKC", character)) != character:
        return escape(usual)  # such as the micro sign, which is a μ
    return f"{{[}}U+{ord(character):04X}]"


def _width(text: str) -> float:
    """In points, a little more than Computer Modern takes at 8 pt."""

    def of(character: str) -> float:
        if "U+" in _character(character):
            return 50
        if character in "MW@%—…":
            return 8.8
        if character in " .,:;()[]'!ijl":
            return 3.3
        narrow = character.isascii() and character.isalnum() and not character.isupper()
        return 4.6 if character in "_-/–" or (narrow and character not in "mw") else 7.1

    return sum(map(of, text))


def _column_width(name: str, cells: Sequence[str]) -> float:
    return min(max(map(_width, {*name.split(), *cells}), default=0), _WIDEST_TEXT_PT)


def _column_groups(
    header: Sequence[str], widths: Sequence[float], keys: Sequence[int]
) -> list[list[int]]:
    groups = [list(keys)]
    for column in range(keys[-1] + 1, len(widths)):
        # A track's rank stays with its error, which follows it.
        paired = [column + 1] if header[column].endswith(" rank") and header[column + 1 :] else []
        needed = sum(widths[c] + _PADDING_PT for c in [*groups[-1], column, *paired])
        if needed > _LINE_PT and len(groups[-1]) > len(keys):
            groups.append(list(keys))
        groups[-1].append(column)
    return groups


def _pages(
    body: Sequence[Sequence[str]], columns: Sequence[int], with_headings: bool
) -> Iterator[list[str]]:
    lines: list[str] = []
    used = 0
    heading = None
    for row in body:
        cells = [_wrapped(row[c], _WIDEST_TEXT_PT) for c in columns]
        height = max(map(len, cells))
        if lines and used + height > _PAGE_LINES:
            yield lines
            lines = []
            used = 0
        if with_headings and (row[0] != heading or not lines):
            heading = row[0]
            for part in _wrapped(heading, 0.85 * _LINE_PT):
                lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{\emph{{{escape(part)}}}}} \\")
                used += 1
        lines.append(_line([_box(cell, "t", "l") for cell in cells]))
        used += height
    yield lines


def _wrapped(text: str, most_pt: float) -> list[str]:
    """Lines broken after spaces, and within a word only if it is longer than a line."""
    lines = [""]
    for word in re.findall(r"\S+\s*", text):
        for piece in word if _width(word.rstrip()) > most_pt else [word]:
            if lines[-1] and _width((lines[-1] + piece).rstrip()) > most_pt:
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines]


def _stacked(name: str, width_pt: float, numeric: bool) -> str:
    return _box(_wrapped(name, width_pt), "b", "r" if numeric else "l")


def _box(lines: Sequence[str], baseline: str, side: str) -> str:
    text = r"\\".join(map(escape, lines))
    return (
        text
        if len(lines) == 1
        else rf"\begin{{tabular}}[{baseline}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"
    )


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
