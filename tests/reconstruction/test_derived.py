"""Derived maps, against closed forms and the tissues of ICRU Report 44."""

import dataclasses

import nibabel
import numpy as np
import pytest
import xraydb
from helpers import case
from scan_files import describe, scan_file

import msctbench as mb
from msctbench.physics.materials import attenuation_table, material

KEV = np.array([50.0, 100.0])


def derive(materials, g_ml, *names, **options):
    found = mb.derived_maps(None, np.array(g_ml), names or None, materials=materials, **options)
    return {name: values.tolist() for name, values in found.items()}


def cm2_g(formula, kev):
    return xraydb.material_mu(formula, 1e3 * np.asarray(kev, float), 1)


def test_water_an_element_and_air():
    found = derive(["water", "aluminium"], [[1, 0, 0.01], [0, 2.7, 0]])
    assert found.keys() == {"electron_density", "z_eff"}
    assert found["electron_density"] == pytest.approx([1, 2.7 * 13 / 26.9815 / 0.5551, 0.01], 1e-3)
    assert found["z_eff"] == pytest.approx([(0.2 + 0.8 * 8**2.94) ** (1 / 2.94), 13, 0], 1e-4)


# Z/A is from NIST's table of these tissues.
@pytest.mark.parametrize(
    ("tissue", "z_over_a"), [("adipose", 0.55579), ("blood", 0.54999), ("bone", 0.51478)]
)
@pytest.mark.parametrize(
    ("basis", "allowed"), [(["water", "hydroxyapatite"], 0.003), (["water", "iodine"], 0.04)]
)
def test_tissues_outside_the_basis_are_read_from_two_energies(tissue, z_over_a, basis, allowed):
    density = material(tissue).density_g_ml
    own = derive([tissue], [density])
    assert own["electron_density"] == pytest.approx(density * z_over_a / 0.5551, rel=1e-3)
    per_mm = density * attenuation_table([tissue], KEV)[:, 0]
    found = derive(basis, np.linalg.solve(attenuation_table(basis, KEV), per_mm))
    assert found["electron_density"] == pytest.approx(own["electron_density"], rel=allowed)
    assert found["z_eff"] == pytest.approx(own["z_eff"], rel=0.1)


def test_the_non_contrast_image_loses_the_agents_and_keeps_their_solvent():
    solution = {"name": "solution", "mixture": {"water": 0.98, "iodine": 0.02}}
    found = derive([solution, "gadolinium", "CaCO3"], [1, 0.01, 0.1], "vnc", mono_kev=70)
    water, calcite, iodine, gadolinium = (cm2_g(f, [70])[0] for f in ("H2O", "CaCO3", "I", "Gd"))
    assert found["vnc"] == pytest.approx(-20 + 100 * calcite / water, abs=0.1)
    agents_hu = (20 * iodine + 10 * gadolinium) / water
    assert found["monoenergetic"][0] - found["vnc"] == pytest.approx(agents_hu, abs=0.1)


@pytest.mark.parametrize(
    ("materials", "name", "words"),
    [
        (["water", "bone"], "vnc", "needs a contrast agent"),
        (["water", "my_gel"], "z_eff", "composition of my_gel"),
        (["water", "bone"], "zeff", "Did you mean 'z_eff'"),
        (["water", "bone"], "monoenergetic", "need their energies"),
        (["water"], "z_eff", "each of the 1 materials"),
    ],
)
def test_what_cannot_be_derived_is_named(materials, name, words):
    with pytest.raises(mb.InputError, match=words):
        derive(materials, [1, 0], name)


def test_a_scan_of_counts_names_its_materials_and_must_be_in_g_ml():
    found = case(size=16)
    scan = found.scan
    maps = mb.derived_maps(scan, found.truth)
    np.testing.assert_allclose(maps["vnc"], 1000 * (found.truth[2] - 1), atol=0.01)
    fractions = dataclasses.replace(scan.model, attenuation=scan.model.attenuation * [4.933, 1, 1])
    with pytest.raises(mb.InputError, match=r"iodine attenuates 4\.9\d times"):
        mb.derived_maps(dataclasses.replace(scan, model=fractions), found.truth)
    with pytest.raises(mb.InputError, match="single rays"):
        mb.derived_maps(scan, np.zeros((3, *scan.geometry.sinogram_shape)))


def test_a_material_with_its_own_table_keeps_its_composition():
    scan_file()
    found = mb.derived_maps("scan.yaml", [0.01, 0, 1])
    assert found["electron_density"] == pytest.approx(1 + 0.01 * 53 / 126.9 / 0.5551, rel=1e-3)
    assert found["vnc"] == pytest.approx(0, abs=0.01)
    scan_file(
        materials=["iodine", "gadolinium", "gel"],
        attenuation={"file": "attenuation.csv", "columns": [1, 2, 3]},
    )
    with pytest.raises(mb.InputError, match="composition of gel"):
        mb.derived_maps("scan.yaml", [0.01, 0, 1])


def test_the_command_writes_what_python_gives(cli):
    maps = np.zeros((3, 2, 8, 10))
    maps[:, 1, 1:7, 1:9] = 1
    maps[:, 0, 3:5, 3:5] = 0.004 * np.arange(3)[:, None, None]
    matrix = np.column_stack([cm2_g("I", KEV), cm2_g("H2O", KEV)])
    np.save("a.npy", np.einsum("bm,smrc->bsrc", matrix, maps))
    keys = {"axes": ["bin", "slice", "row", "col"], "unit": "1/cm", "mono_kev": KEV.tolist()}
    path = describe(images="a.npy", materials=["iodine", "water"], **keys)
    expected = mb.derived_maps(path, maps.swapaxes(0, 1), mono_kev=[40, 70])
    cli("reconstruct", path, "--derived", "all", "--mono-kev", 40, 70, "--as-volume", "-o", "a.npz")
    stored = np.load("a.npz")
    np.testing.assert_allclose(stored["images"], maps.swapaxes(0, 1), atol=1e-4)
    variables = ("monoenergetic_hu", "vnc_hu", "electron_density", "z_eff")
    for variable, values in zip(variables, expected.values(), strict=True):
        np.testing.assert_allclose(stored[variable].squeeze(), values, atol=0.05)
    cli("reconstruct", path, "--derived", "z_eff", "-o", "b.nii")
    z_eff = nibabel.load("b_z_eff.nii").get_fdata()
    np.testing.assert_allclose(z_eff[..., 0].T, expected["z_eff"], atol=0.01)
