"""The tables of other programs, told by the headers that those programs write."""

import re
from dataclasses import replace

from msctbench.errors import InputError
from msctbench.files.formats.sheets.delimited import Table

_SPEKPY = re.compile(r"\[keV\],\s*\[Photons keV\^-1|file type:\s*exported_spectrum", re.I)
_SPEKCALC = re.compile(r"Energy ?\[keV\]\W+N ?\[keV cm\^2 mAs\]\^-1", re.I)
_XCOM = re.compile(
    r"(?=.*photon)(?=.*\benergy)(?=.*coherent)(?=.*(tot\.\s+w|total\s+att))", re.I | re.S
)
_ENERGY_ABSORPTION = re.compile(r"(mu|\S)[ _]?(en|tr)[ _]?[/_]", re.I)


def recognise(name: str, table: Table) -> tuple[Table, list[int] | None]:
    """The table with plain headers, and its columns of interest if not all are."""
    energy, *columns = table.data_columns
    headed = any(table.headers)
    if _SPEKPY.search(table.preamble) and len(columns) == 2 and not _own_header(table):
        # The second column is the characteristic part of the first.
        names = ["energy (keV)", "photons/keV", "characteristic photons/keV"]
        return _renamed(table, names), columns[:1]
    if _SPEKCALC.search(table.preamble) and len(columns) == 1 and not _own_header(table):
        return _renamed(table, ["energy (keV)", "photons/keV"]), None
    if _XCOM.match(_last_lines(table)) and not re.search("kev", table.headers[energy], re.I):
        return _xcom(name, table)
    # NIST lists the energy-absorption coefficient beside the attenuation.
    absorption = headed and _ENERGY_ABSORPTION.match(table.headers[table.data_columns[-1]])
    if len(columns) == 2 and absorption:
        return table, columns[:1]
    return table, None


def _last_lines(table: Table) -> str:
    """As many as the longest header has, with its rules and units."""
    return "\n".join(table.preamble.split("\n")[-7:])


def _own_header(table: Table) -> bool:
    """Whether someone has put a header below the program's, and may have changed the numbers."""
    last = table.preamble.rpartition("\n")[2]
    return any(table.headers) and not re.match(r"\s*#", last) and not _SPEKCALC.search(last)


def _renamed(table: Table, names: list[str]) -> Table:
    new = dict(zip(table.data_columns, names, strict=True))
    return replace(table, headers=[new.get(c, old) for c, old in enumerate(table.headers)])


def _xcom(name: str, table: Table) -> tuple[Table, list[int]]:
    """The totals come last, first with coherent scattering and then without."""
    header = _last_lines(table)
    without = bool(re.search(r"\bwo/|\bwithout\b", header, re.I))
    if not re.search(r"\bw/|\bwith\b", header, re.I):
        raise InputError(f"{name} lacks XCOM's total with coherent scattering. Export that too.")
    if re.search("barn", table.preamble, re.I):
        raise InputError(f"{name} is in barns an atom. Export it from XCOM in cm2/g.")
    columns = table.data_columns
    names = ["energy (MeV)", *(f"part {n} (cm2/g)" for n in range(1, len(columns)))]
    total = len(columns) - 1 - without
    names[total] = "total (cm2/g)"
    return _renamed(table, names), [columns[total]]
