"""The two truths that are made of elements."""

import csv
import functools
import json
from pathlib import Path

import numpy as np
import pytest
import xraydb
from helpers import case

import msctbench as mb
from msctbench.bench.config.compose import compose_job
from msctbench.simulation import torso
from msctbench.simulation.elements import SYMBOLS
from msctbench.simulation.rules import RULES
from msctbench.simulation.schneider_table import elements_of
from msctbench.simulation.segmentation import segment
from msctbench.simulation.sites import FREE_SITES
from msctbench.simulation.torso.body import Body
from msctbench.simulation.torso.frame import paint_wall
from msctbench.simulation.torso.section import Section
from msctbench.simulation.torso.tissues import ICRU, elements

SPEKPY_NAMES = {
    "adipose": "Adipose Tissue", "blood": "Blood, Whole", "breast": "Breast Tissue",
    "cartilage": "Skeletal Cartilage", "cortical_bone": "Bone, Cortical",
    "heart": "Heart, Blood Filled", "intestine": "GI-tract Intestine", "lung": "Lung Tissue",
    "muscle": "Muscle Skeletal", "nerve": "Brain, Grey and White Matter",
    "red_marrow": "Red Marrow Skeletal", "yellow_marrow": "Yellow Marrow, Skeletal",
}  # fmt: skip


def hu_by_xraydb(symbols, maps, kev):
    per_g = [xraydb.mu_elam(symbol, 1e3 * kev) for symbol in symbols]
    return 1000 * (np.tensordot(per_g, maps, 1) / xraydb.material_mu("H2O", 1e3 * kev, 1) - 1)


def symbols_of(phantom):
    return ["I" if entry.name == "iodine" else entry.name for entry in phantom.materials]


def means(phantom, image):
    return {name: image[phantom.labels == n].mean() for n, name in enumerate(phantom.marks, 1)}


@functools.cache
def plain_slice():
    """Fat around six equal organs and a spongy bone."""
    y, x = 2.0 * (np.indices((170, 170)) - 84.5)
    hu = np.where(np.hypot(x / 150, y / 120) < 1, -100.0, -1000.0)
    for turn in np.arange(6) * np.pi / 3:
        hu[np.hypot(x - 90 * np.cos(turn), y - 80 * np.sin(turn)) < 34] = 50
    hu[np.hypot(x, y) < 26] = 700
    hu[np.hypot(x, y) < 22] = 200
    return segment(hu, 2.0)


@pytest.fixture(scope="module")
def liver():
    return case(
        "phantom=torso", "phantom.level=liver", "phantom.phase=portal", "noise=none", size=64
    )


def test_schneiders_tissues_give_back_the_hu_and_have_no_jump():
    hu = np.arange(-1000.0, 3000)
    maps = elements_of(hu, 70.0)
    assert hu_by_xraydb(SYMBOLS, maps, 70) == pytest.approx(hu, abs=0.05)
    assert np.abs(np.diff(maps.sum(axis=0))).max() < 0.003  # the paper's jumps by 0.04
    paper_g_ml = {-98: 0.93, 0: 1.018, 50: 1.061, 1000: 1.609}
    assert maps.sum(axis=0)[np.add(list(paper_g_ml), 1000)] == pytest.approx(
        list(paper_g_ml.values()), rel=0.02
    )


def test_schneiders_table_is_that_of_gate_and_topas(shared):
    with (shared / "reference" / "schneider2000.csv").open() as table:
        for row in list(csv.DictReader(table))[1:]:
            middle = (float(row["hu_from"]) + float(row["hu_below"])) / 2
            g_ml = elements_of(np.array([middle]), 70.0)[:, 0]
            stated = [float(row.get(f"{symbol}_pct", 0)) for symbol in SYMBOLS]
            assert 100 * g_ml / g_ml.sum() == pytest.approx(stated, abs=0.01)


def test_icrus_tissues_are_those_that_spekpy_ships():
    folder = Path(pytest.importorskip("spekpy").__file__).parent / "data" / "matl_def"
    for tissue in ICRU:
        name = SPEKPY_NAMES.get(tissue, tissue.title())
        stated = json.loads((folder / f"{name} (ICRU).comp").read_text())["composition"]
        shares = dict(stated["elements"])
        g_ml = [stated["density"] * shares.get(xraydb.atomic_number(s), 0) for s in SYMBOLS]
        assert elements(tissue) == pytest.approx(g_ml, abs=1e-5), tissue


def test_parts_of_equal_hu_get_unequal_iodine_and_keep_their_tissue():
    levels = []
    for seed in range(3):
        phantom = RULES["schneider"].build(plain_slice(), seed)
        mg_ml = means(phantom, 1000 * phantom.maps[-1])
        plain_hu = means(phantom, hu_by_xraydb(symbols_of(phantom)[:-1], phantom.maps[:-1], 70))
        organs = [name for name in phantom.marks if name.startswith("organ")]
        assert [plain_hu[name] for name in organs] == pytest.approx([50] * 6, abs=1)
        assert plain_hu["marrow"] == pytest.approx(200, abs=5)
        assert mg_ml["bone"] == 0 and mg_ml["calcification_1"] < 1e-6 and 1 <= mg_ml["marrow"] <= 3
        assert 4 <= mg_ml["blood_pool_1"] <= 14
        levels.append([mg_ml[name] for name in organs])
        assert min(levels[-1]) == 0 and max(levels[-1]) > 3
    assert np.ptp(levels, axis=0).min() > 0.3


def test_the_graded_variant_perfuses_fat_and_has_denser_bone():
    usual, graded = (
        RULES[name].build(plain_slice(), 0) for name in ("schneider", "schneider_graded")
    )
    assert (
        means(usual, usual.maps[-1])["fat"] < 1e-6 and means(graded, graded.maps[-1])["fat"] > 2e-4
    )
    assert means(graded, graded.maps[-1])["bone"] < 1e-6
    assert graded.maps.sum(axis=0).max() > 1.02 * usual.maps.sum(axis=0).max()


def test_a_torsos_organs_have_the_hu_of_a_portal_scan(liver):
    hu = liver.matter.hu(70)
    found = {region.name: hu[region.mask].mean() for region in liver.regions}
    usual = {"liver": (85, 145), "spleen": (100, 170), "aorta": (140, 260), "muscle": (30, 70),
             "fat": (-90, -50), "vertebra": (90, 330)}  # fmt: skip
    assert {name for name, (low, high) in usual.items() if not low < found[name] < high} == set()
    cols = {region.name: np.nonzero(region.mask)[1].mean() for region in liver.regions}
    assert (
        cols["liver"] < cols["vertebra"] < cols["aorta"] < cols["spleen"]
    )  # as seen from the feet
    assert np.array_equal(liver.body | (hu > -400), liver.body) and not liver.body[0].any()


def test_the_truth_in_the_basis_holds_the_real_iodine_and_attenuation(liver):
    iodine, mineral, _ = liver.truth
    assert iodine == pytest.approx(liver.matter.g_ml("iodine"), abs=1e-8)
    formulas = ("I", "Ca10(PO4)6(OH)2", "H2O")
    for kev in (40, 70, 100):
        per_g = [xraydb.material_mu(formula, 1e3 * kev, 1) for formula in formulas]
        hu = 1000 * (np.tensordot(per_g, liver.truth, 1) / per_g[-1] - 1)
        assert np.abs(hu - liver.matter.hu(kev)).max() < 2
    regions = {region.name: region.mask for region in liver.regions}
    assert -0.045 < mineral[regions["fat"]].mean() < -0.025
    assert iodine[regions["vertebra"]].max() < 1e-4


def test_counts_are_a_plain_sum_over_the_elements():
    words = ["simulation.sub_rays=1", "simulation.sub_energies=1", "noise=none", "geometry.size=16"]
    source = compose_job(["phantom=torso", *words]).source()
    scan = source.case().scan
    energies_ev = 1e3 * scan.model.energies_kev
    per_mm = np.array([xraydb.mu_elam(s, energies_ev) for s in symbols_of(source.phantom)]) / 10
    passed = np.exp(-np.einsum("se,svd->evd", per_mm, source.phantom.line_integrals(scan.geometry)))
    assert len(per_mm) == 13
    assert scan.counts == pytest.approx(np.einsum("dbe,evd->bvd", scan.model.spectra, passed), 1e-4)


def test_the_true_map_shows_each_lesion_and_nothing_at_the_free_sites(liver):
    iodine = 1000 * liver.matter.g_ml("iodine").ravel()
    scores = [iodine[site.inside].mean() - iodine[site.around].mean() for site in liver.sites]
    scores = np.reshape(scores, (8, 1 + FREE_SITES))
    assert [site.has_lesion for site in liver.sites] == ([True] + [False] * FREE_SITES) * 8
    assert (scores[:, 0] > np.abs(scores[:, 1:]).max(axis=1)).all()
    assert not any(np.intersect1d(site.inside, site.around).size for site in liver.sites)


def test_two_materials_score_bone_as_iodine_but_the_matter_does_not():
    found = case("phantom=torso", "spectrum=clinical_dual", size=32)
    (vertebra,) = (region for region in found.regions if region.name == "vertebra")
    assert vertebra.g_ml[0] > 0.002 > 4 * found.matter.g_ml("iodine")[vertebra.mask].mean()


def test_bodies_differ_and_all_fit_their_fields():
    widths = []
    for seed in range(12):
        body = Body(np.random.default_rng(seed), diseased=seed % 3 == 0)
        for z_mm in (-50, 50, 130):
            section = Section(body, z_mm, 64)
            paint_wall(section)
            assert np.count_nonzero(section.labels) == np.count_nonzero(section.labels[1:-1, 1:-1])
        widths.append(body.field_mm)
    assert 300 < min(widths) < max(widths) - 60 and max(widths) < 500


def test_the_seed_keeps_the_body_and_a_split_or_a_variant_does_not(monkeypatch):
    monkeypatch.setattr(torso, "_SLICE_PIXELS", 96)
    first, again = (torso.torso_phantom("train", 1, seed) for seed in (0, 1))
    assert np.array_equal(first.maps.any(axis=0), again.maps.any(axis=0))
    assert not np.allclose(first.maps[-1], again.maps[-1], atol=1e-3)
    assert torso.torso_phantom("test", 1, 0).field_mm != first.field_mm
    sick = torso.torso_phantom("train", 1, 0, variant="diseased")
    carbon = [means(own, own.maps[1])["liver"] for own in (first, sick)]
    assert carbon[1] > 1.3 * carbon[0]


def test_a_volume_has_the_heart_above_liver_and_spleen(monkeypatch):
    monkeypatch.setattr(torso, "_VOLUME_SHAPE", (20, 64, 64))
    found = case("phantom=torso", "geometry=cone", "phantom.patient=77", size=24)
    heights = {region.name: np.nonzero(region.mask)[0].mean() for region in found.regions}
    assert heights["left_ventricle"] > max(heights["liver"], heights["spleen"]) + 1
    assert found.body.shape == found.truth.shape[1:] and found.sites


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["phantom=torso", "phantom.level=livre"], "Did you mean 'liver'"),
        (["phantom=torso", "phantom.phase=late"], "phantom.phase"),
        (["phantom=torso", "phantom.split=val"], "phantom.split"),
        (["phantom=torso", "phantom.patient=-1"], "phantom.patient"),
        (["phantom=torso", "phantom.level=heart", "geometry=cone"], "holds every level"),
        (["phantom=schneider", "phantom.implants=2"], "takes no phantom.implants"),
    ],
)
def test_bad_keys_are_named(words, message):
    with pytest.raises(mb.InputError, match=message):
        case(*words)
