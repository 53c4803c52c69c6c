"""The table of each material's attenuation in each bin, for images."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats import arrays
from msctbench.files.formats.sheets.delimited import Table
from msctbench.files.spec import Folder
from msctbench.files.tables.attenuation import attenuation_factors, material_columns
from msctbench.files.tables.source import read_text_table, table_source
from msctbench.physics.materials import Material

_AXES = ("bin", "material")
# A scanner's hardest bin lies above the first energy, and its softest below the last.
_BIN_ENERGIES_KEV = np.arange(17.0, 301)
_MARGIN = 1.33


def read_matrix(folder: Folder, given: Any, basis: Sequence[Material]) -> Array:
    """(bin, material), in 1/mm per g/ml. Warns of values that no X-ray energy gives."""
    source = table_source(folder, "matrix", given, ("unit", "density_g_ml", "columns", "axes"))
    what = str(source["file"])
    if arrays.is_text(source):
        axes = arrays.axis_names("matrix", source.get("axes", _AXES), _AXES)
        table = read_text_table(source, wide=axes[0] == "material")
    else:
        own = ("unit", "density_g_ml", "columns")
        entry = {key: value for key, value in source.items() if key not in own}
        entry["file"] = str(source["file"].absolute())
        values = arrays.Labelled(folder, "matrix", entry, _AXES, {}).read()
        table = Table([""] * values.shape[1], values, "")
    # The first column may label the bins with anything, such as 20-50 keV.
    offered = [c for c in range(len(table.headers)) if c or c not in table.faults]
    if not any(table.headers):
        offered = [c for c in offered if c not in table.notes]
    headers = [table.headers[c] for c in offered]
    columns = material_columns(what, headers, [m.name for m in basis], source.get("columns"))
    factors = attenuation_factors(what, source, headers, table.preamble, columns)
    matrix = table.take(offered[c] for c in columns).values * factors
    if "bin" in (names := [header.lower() for header in table.headers]):
        matrix = matrix[np.argsort(table.values[:, names.index("bin")], kind="stable")]
    for entry_material, column in zip(basis, matrix.T, strict=True):
        _compare_with_xraydb(what, entry_material, column)
    return matrix


def _compare_with_xraydb(what: str, entry: Material, per_mm: Array) -> None:
    try:
        known = entry.attenuation(_BIN_ENERGIES_KEV)
    except InputError:  # a name of the user's own
        return
    if per_mm.max() < known.min() / _MARGIN or per_mm.min() > known.max():
        warnings.warn(
            f"{what} gives {entry.name} {10 * per_mm.min():.3g} to {10 * per_mm.max():.3g} cm2/g, "
            f"and its known attenuation at CT energies is {10 * known.min():.3g} to "
            f"{10 * known.max():.3g} cm2/g. Check the matrix's unit and density_g_ml.",
            stacklevel=2,
        )
