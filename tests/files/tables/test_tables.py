"""Tables as people save them give the clean table's numbers, or a message that names the cause."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import msctbench as mb
from msctbench.files.formats.sheets import numbers
from msctbench.files.spec import Folder
from msctbench.files.tables.attenuation import read_attenuation
from msctbench.files.tables.response import read_response
from msctbench.files.tables.spectra import read_spectra
from msctbench.physics.materials import attenuation_table

KEV, PHOTONS = [30.5, 40, 50, 60], [[1200.5, 800, 10.25, 0], [0, 5.5, 900, 1500]]
CLEAN = "energy_keV,low,high\n30.5,1200.5,0\n40,800,5.5\n50,10.25,900\n60,0,1500\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Röhre µ\n" + CLEAN).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "mac lines": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.encode(),
    "excel's sep line": ("sep=;\n" + GERMAN).encode(),
    "grouped thousands": GERMAN.replace("1200,5", "1.200,5").replace("1500", "1 500").encode(),
    "quoted decimal commas": ('"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1]).encode(),
    "title": ("Spectra at 120 kV, 2 bins,,\n\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()).encode(),
    "upper case": CLEAN.upper().encode(),
    "spaces": ("# " + CLEAN.replace(",", "   ").replace("energy_keV", "Energy (keV)")).encode(),
    "padding": CLEAN.replace(",", " , ").encode(),
    "no header": CLEAN.partition("\n")[2].encode(),
    "units row": CLEAN.replace(
        "energy_keV,low,high", "energy,low,high\nkeV,photons,photons"
    ).encode(),
    "notes": CLEAN.replace("\n", ",checked twice\n").encode(),
    "footer": (CLEAN + "exported by hand\n").encode(),
    "falling": "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]).encode(),
    "bins out of order": b"keV,Bin 10,bin_9\n30.5,0,1200.5\n40,5.5,800\n50,900,10.25\n60,1500,0",
    "pandas index": "".join(
        f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())
    ).encode(),
    "eV": b"E [eV],a,b\n30500,1200.5,0\n4e4,800,5.5\n5.0D4,10.25,900\n60000,0,1500",
    "evident eV": b"E,a,b\n30500,1200.5,0\n40000,800,5.5\n50000,10.25,900\n60000,0,1500",
}


def spectra(content, **options):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_spectra(Folder(Path()), "spectra", {"file": "t.csv", **options})


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(form):
    table = spectra(FORMS[form])
    np.testing.assert_allclose(table.energies_kev, KEV)
    np.testing.assert_allclose(table.values, PHOTONS)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("keV;a\n30;1,200\n40;2,500\n", "line 2, 1,200 could have a decimal mark"),
        ("keV;a\n30;1.200\n40;2.500\n", "could have a decimal mark"),
        ("keV;a\n30;1,5\n40;2.5\n", "decimal point .* decimal comma"),
        (CLEAN.replace("800", ""), "line 3 has no value in column 2"),
        (CLEAN.replace("800", "n/a"), "line 3 has 'n/a'"),
        (CLEAN.replace("1200.5", "12OO"), "line 2 has '12OO'"),
        (CLEAN.replace("1500", "#REF!"), "line 5 has '#REF!'"),
        (CLEAN + "total,2010.75,2405.5\n", "line 6 has 'total'"),
        (CLEAN.replace(".", ","), "decimal commas"),
        ("keV,a\n30,1,5\n40,2,5\n", "header"),
        (CLEAN.replace("\n40,", "\n50,"), "twice"),
        (CLEAN.replace("800", "-800"), "negative"),
        ("keV,a\n30000,1\n40000,2\n", "Is the unit right"),
        ("E,a\n1000,1\n4000,2\n", "no evident unit"),
        ("keV,a\n", "no row"),
        (CLEAN.replace("30.5", "NaN"), "line 2 has 'NaN'"),
        (b"PK\x03\x04\x00\x00\x00\x01" * 9, "not a text file|no row"),
    ],
)
def test_doubtful_tables_are_refused_with_the_cause(content, words):
    with pytest.raises(mb.InputError, match=words):
        spectra(content)


def test_a_stated_decimal_mark_settles_the_doubt():
    assert [spectra("keV;a\n30;1,200\n40;2,500\n", decimal=mark).values[0, 0] for mark in ",."] == [
        1.2,
        1200,
    ]


@given(st.floats(-1e9, 1e9), st.sampled_from(["{:.4f}", "{:,.4f}", "{:.6e}"]), st.booleans())
def test_numbers_read_back(value, form, german):
    text = form.format(value)
    cell = text.translate(str.maketrans(",.", ".,")) if german else text
    assert numbers.is_number(cell)
    assert numbers.to_float(1, cell, numbers.decimal_mark([(1, cell)], True)) == float(
        text.replace(",", "")
    )


def test_spekpys_export_is_one_spectrum_per_kev():
    import spekpy

    tube = spekpy.Spek(kvp=60, dk=0.5).filter("Al", 2)
    tube.export_spectrum("t.csv")
    table = spectra(Path("t.csv").read_bytes())
    assert table.values.shape[0] == 1 and table.values.sum() == pytest.approx(
        tube.get_flu(), rel=1e-6
    )


@pytest.mark.parametrize(
    "options", [{"energies": "E"}, {"energies": KEV, "axes": ["bin", "energy"]}]
)
def test_matlab_tables(options):
    scipy.io.savemat("t.mat", {"E": KEV, "S": PHOTONS})
    table = read_spectra(Folder(Path()), "spectra", {"file": "t.mat", "variable": "S", **options})
    assert table.values.tolist() == PHOTONS and table.energies_kev.tolist() == KEV


def attenuation(header, factor, encoding="utf-8", **options):
    kev = np.arange(20.0, 100, 2)
    rows = np.column_stack([kev, attenuation_table(["water", "bone"], kev) * factor])
    np.savetxt("m.csv", rows, delimiter=",", header=header, comments="", encoding=encoding)
    found = read_attenuation(Folder(Path()), {"file": "m.csv", **options}, ["bone", "water"])
    return attenuation_table(found, np.array([41.0, 63.0]))


@pytest.mark.parametrize(
    ("header", "factor", "options"),
    [
        ("keV,Water (cm²/g),BONE (cm²/g)", 10, {"encoding": "cp1252"}),
        ("keV,water_cm2_g,bone_cm2_g", 10, {}),
        ("Mass attenuation in cm^2 g^-1\nkeV,water,bone", 10, {}),
        ("keV,water,bone", 10, {"unit": "cm2/g"}),
        ("keV,water [1/cm],bone [1/cm]", [10, 19], {"density_g_ml": [1.9, 1]}),
        ("keV,water (mm⁻¹),bone (mm⁻¹)", 1, {"density_g_ml": 1}),
        ("keV,a,b", 1, {"unit": "m2/kg", "columns": ["b", 1]}),
    ],
)
def test_attenuation_units(header, factor, options):
    expected = attenuation_table(["bone", "water"], np.array([41.0, 63.0]))
    np.testing.assert_allclose(
        attenuation(header, np.array(factor), **options), expected, rtol=2e-3
    )


@pytest.mark.parametrize(
    ("header", "options", "words"),
    [
        ("keV,water,bone", {}, "does not state its unit"),
        ("keV,water (1/mm),bone (1/mm)", {}, "density_g_ml"),
        ("keV,water (cm2/g),bone (cm2/g)", {"unit": "1/mm"}, "Correct one"),
        ("keV,water (cm2/g),fat (cm2/g)", {}, "no single column 'bone'"),
    ],
)
def test_attenuation_units_are_never_guessed(header, options, words):
    with pytest.raises(mb.InputError, match=words):
        attenuation(header, 10, **options)


def test_a_wrong_unit_draws_a_warning():
    with pytest.warns(UserWarning, match="10 times its known attenuation"):
        attenuation("keV,water,bone", 10, unit="1/mm", density_g_ml=1)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_response_in_text_finds_its_orientation(transposed):
    kev = np.arange(10.0, 110, 10)
    response = np.tril(np.full((10, 10), 0.2))  # rows sum to as much as 2
    np.savetxt(
        "r.csv",
        np.column_stack([kev, response.T if transposed else response]),
        delimiter=",",
        header=",".join(["keV", *map(str, kev)]),
        comments="",
    )
    counter = read_response(Folder(Path()), "r.csv")
    np.testing.assert_allclose(counter.counts_above(kev, np.array([5.0]))[0], response.sum(axis=1))
