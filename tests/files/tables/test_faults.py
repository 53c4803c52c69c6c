"""Spreadsheets whose formulas failed, and inputs that are very large."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import PatternFill

import msctbench as mb
from msctbench.files.formats.sheets import lines
from msctbench.files.formats.sheets.delimited import read_delimited
from msctbench.files.spec import read_yaml

ROWS = [[kev, kev * 2.5] for kev in range(20, 30)]


def book_of(rows):
    book = openpyxl.Workbook()
    for row in [["keV", "photons"], *rows]:
        book.active.append(row)
    return book


@pytest.mark.parametrize("place", [0, 4, 10])
@pytest.mark.parametrize(
    ("cell", "shown"), [("#N/A", "#N/A"), ("#DIV/0!", "#DIV/0!"), ("=B9*2", "#UNCALCULATED!")]
)
def test_a_row_of_failed_formulas_is_refused_wherever_it_stands(place, cell, shown):
    book_of([*ROWS[:place], [cell] * 2, *ROWS[place:]]).save("a.xlsx")
    rows = [["keV", "photons"], *ROWS[:place], [shown] * 2, *ROWS[place:]]
    Path("a.csv").write_text("\n".join(f"{a},{b}" for a, b in rows))
    for name in ("a.xlsx", "a.csv"):
        with pytest.raises(mb.InputError, match=f"line {place + 2} has '{shown}' among"):
            read_delimited(Path(name))


def test_a_format_that_hides_its_errors_names_the_blank_row():
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    failed = '<table:table-cell office:value-type="string" office:string-value=""/>'
    rows = ["".join(map(number.format, row)) for row in ROWS]
    rows[4] = failed * 2
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile("a.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    with pytest.warns(UserWarning, match="Row 5 of a.ods is blank, or holds errors"):
        assert len(read_delimited(Path("a.ods")).values) == 9


def test_only_values_count_towards_the_limit_on_cells():
    book = book_of(ROWS)
    book.create_sheet("other")["XFD400"].fill = PatternFill("solid", "FFFF00")
    book.active["XFD401"].fill = PatternFill("solid", "FFFF00")
    book.save("a.xlsx")
    assert np.array_equal(read_delimited(Path("a.xlsx")).values, ROWS)
    book.active["XFD401"] = 1
    book.save("a.xlsx")
    with pytest.raises(mb.InputError, match="row 401 and column 16,384; the limit"):
        read_delimited(Path("a.xlsx"))


def test_the_widest_row_is_sought_once(monkeypatch):
    lengths = []

    def counting(*values, **options):
        lengths.append(len(values[0]) if len(values) == 1 else 0)
        return max(*values, **options)

    monkeypatch.setattr(lines, "max", counting, raising=False)
    assert not lines.looks_wide([lines.Line(n, "1,2", ["1", "2"]) for n in range(100)])
    assert sum(lengths) == 100


def test_a_repeated_key_is_named_with_both_its_lines():
    Path("a.yaml").write_text("a: 1\nPixel mm: 2\nb: 3\npixel_mm: 4\n")
    with pytest.raises(mb.InputError, match=r"line 4: the key 'pixel_mm' .* first on line 2"):
        read_yaml(Path("a.yaml"))
