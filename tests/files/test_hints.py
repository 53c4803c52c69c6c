"""Slips at the command line get the advice that fits them."""

import numpy as np
import pytest

import msctbench as mb
from msctbench import checks
from msctbench.physics.materials import material
from msctbench.physics.tube import Tube


def test_data_in_the_place_of_a_scan_file(cli):
    np.save("counts.npy", np.zeros((2, 3, 4)))
    text = cli("reconstruct", "counts.npy", code=2)
    assert "`counts: counts.npy`" in text and "CSV" not in text


@pytest.mark.parametrize(
    ("text", "hint"),
    [("0..3", r"'range\(0,4\)' and pass -m"), ("3", "quotes"), ("1.2.3", r"3'\.$")],
)
def test_text_in_the_place_of_a_number(text, hint):
    with pytest.raises(mb.InputError, match=hint):
        checks.whole("seed", text, 0)


def test_a_formula_in_too_many_brackets():
    assert material("(" * 140 + "H2O" + ")" * 140).mass_fractions().keys() == {"H", "O"}
    with pytest.raises(mb.InputError, match="2,003 characters"):
        material("(" * 1000 + "H2O" + ")" * 1000).mass_fractions()


@pytest.mark.parametrize("names", [("C", "carbon"), ("Teflon", "ptfe"), ("Al", "aluminium")])
def test_a_filter_has_its_usual_density_in_any_spelling(names):
    kev = np.arange(30.0, 50)
    bare = Tube(kvp=50).spectrum(kev)
    one, other = (Tube(kvp=50, filters_mm={name: 4}).spectrum(kev) for name in names)
    np.testing.assert_allclose(one, other, rtol=1e-9)
    per_mm = material(names[0]).attenuation(kev) * material(names[0]).density_g_ml
    depth = -np.log(one / bare)
    assert depth[0] - depth[-1] == pytest.approx(4 * (per_mm[0] - per_mm[-1]), rel=0.02)
