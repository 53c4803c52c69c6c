import functools
import shutil

import numpy as np
import pydicom
import pytest
import xraydb
from helpers import case
from pydicom.data import get_testdata_file

import msctbench as mb
from msctbench.bench.config.compose import compose_job
from msctbench.bench.problems.anatomy import patients_of
from msctbench.bench.problems.phantom import build_phantom
from msctbench.files.patients import find_patients, sample_path
from msctbench.files.spec import Folder
from msctbench.simulation.anatomy import Recipe, anatomy_phantom, decompose
from msctbench.simulation.segmentation import segment

FORMULAS = {"iodine": "I", "gadolinium": "Gd", "hydroxyapatite": "Ca10(PO4)6(OH)2", "water": "H2O"}
PLAIN = {"lesions": 0, "hidden_lesions": 0, "calcifications": 0}


@functools.cache
def sample(name):
    (patient,) = find_patients(sample_path(name))
    return segment(patient.read(0), patient.pixel_mm[0])


def torso(width_mm=240, pixel_mm=2.0):
    """A noisy body on a couch, in padding, with an aorta and a vertebra that are equally bright."""
    y, x = pixel_mm * (np.indices((160, 160)) - 79.5)
    spine = np.hypot(x, y - 40)
    hu = np.where(np.hypot(x / width_mm, y / 170) < 0.5, 40.0, -1000.0)
    hu[np.hypot(x - 30, y + 10) < 12] = 200
    hu[spine < 22] = 600
    hu[spine < 18] = 200
    hu[np.abs(y - 100) < 2] = 300
    hu += np.random.default_rng(0).normal(0, 10, hu.shape)
    return np.where(np.hypot(x, y) < 158, hu, -3024)


def named(phantom):
    return {entry.name: image for entry, image in zip(phantom.materials, phantom.maps, strict=True)}


def hu_at_70_kev(phantom):
    mu = {name: xraydb.material_mu(formula, 70e3, 1.0) for name, formula in FORMULAS.items()}
    return 1000 * (sum(mu[name] * g for name, g in named(phantom).items()) / mu["water"] - 1)


def marked(phantom, prefix):
    return [
        phantom.labels == n for n, name in enumerate(phantom.marks, 1) if name.startswith(prefix)
    ]


@pytest.mark.parametrize("name", ["abdomen", "head", "skull"])
@pytest.mark.parametrize("options", [{}, {"rule": "territories", "gadolinium": True}])
def test_maps_give_back_the_hu_even_with_hidden_lesions(name, options):
    phantom = decompose(sample(name), 1, Recipe(lesions=0, calcifications=0, **options))
    np.testing.assert_allclose(hu_at_70_kev(phantom), sample(name).hu, atol=0.5)
    hidden = marked(phantom, "hidden")
    assert len(hidden) == 2 and named(phantom)["iodine"][hidden[0]].min() >= 0.001


@pytest.mark.parametrize(("name", "width_mm"), [("abdomen", 308), ("head", 173), ("skull", 198)])
def test_patients_keep_their_size_and_the_field_follows(name, width_mm):
    found = mb.simulate(f"phantom={name}", "geometry.size=24")
    geometry = found.scan.geometry
    assert isinstance(geometry, mb.FanBeam) and found.track == "anatomy"
    assert found.scan.materials == ("iodine", "hydroxyapatite", "water")
    assert geometry.size * geometry.pixel_mm == pytest.approx(1.06 * width_mm, abs=2)
    own = decompose(sample(name), 0).maps.sum(axis=(1, 2)) * sample(name).pixel_mm ** 2
    np.testing.assert_allclose(found.truth.sum(axis=(1, 2)) * geometry.pixel_mm**2, own, rtol=1e-4)


def test_a_field_that_the_user_sets_holds_the_same_patient_or_is_refused():
    own, wide = (
        case("phantom=head", size=24),
        case("phantom=head", "geometry.field_mm=360", size=24),
    )
    assert wide.scan.pixel_mm == 15
    assert wide.truth.sum() * 15**2 == pytest.approx(own.truth.sum() * own.scan.pixel_mm**2)
    with pytest.raises(mb.InputError, match="needs a field of 17"):
        case("phantom=head", "geometry.field_mm=120")


def test_a_vertebra_is_mineral_an_equally_bright_aorta_is_iodine_and_the_couch_is_gone():
    phantom = anatomy_phantom(torso(), 2.0, 0, Recipe(**PLAIN))
    maps = named(phantom)
    y, x = 2 * (np.indices(maps["water"].shape) - (len(maps["water"]) - 1) / 2)
    spine, aorta = np.hypot(x, y - 40) < 20, np.hypot(x - 30, y + 10) < 8
    assert not maps["iodine"][spine].any() and maps["hydroxyapatite"][spine].min() > 0.08
    assert not maps["hydroxyapatite"][aorta].any() and maps["iodine"][aorta].min() > 0.002
    assert not phantom.maps[:, np.abs(y) > 90].any()
    assert phantom.field_mm == pytest.approx(1.06 * 244, abs=3)


def test_the_abdomens_vertebra_holds_no_iodine():
    maps = named(decompose(sample("abdomen"), 0))
    body = np.s_[226:252, 175:203]
    assert not maps["iodine"][body].any() and maps["hydroxyapatite"][body].mean() > 0.1


def test_the_rule_varies_so_that_hu_do_not_determine_the_maps():
    def error_of_the_best_guess(recipe):
        iodine = np.array([decompose(sample("abdomen"), n, recipe).maps[0] for n in range(12)])
        return np.linalg.norm(iodine - iodine.mean(axis=0)) / np.linalg.norm(iodine)

    assert error_of_the_best_guess(Recipe(**PLAIN)) == pytest.approx(0.21, abs=0.02)
    assert error_of_the_best_guess(Recipe()) == pytest.approx(0.45, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_inserts_have_the_stated_sizes_and_brightness(seed):
    phantom = decompose(sample("head"), seed)
    maps, brighter = named(phantom), hu_at_70_kev(phantom) - sample("head").hu
    lesions = marked(phantom, "lesion")
    diameters = [phantom.marks[f"lesion_{n}"].diameter_mm for n in range(1, 7)]
    assert 3 <= min(diameters) < 4.5 and 20 < max(diameters) <= 30
    for mask, diameter in zip(lesions, diameters, strict=True):
        pixel_mm = sample("head").pixel_mm
        assert 2 * pixel_mm * np.sqrt(mask.sum() / np.pi) == pytest.approx(
            diameter - pixel_mm, abs=0.4
        )
        assert maps["iodine"][mask].min() >= 0.001 and maps["iodine"][mask].max() <= 0.012
    specks = marked(phantom, "calcification")
    assert len(specks) == 3 and max(maps["iodine"][mask].max() for mask in specks) < 1e-9
    # 12 mg/ml of iodine are 312 HU.
    assert 180 < max(brighter[mask].mean() for mask in specks) < 313


def test_options_for_tests_of_a_learned_prior():
    def maps(**options):
        return named(decompose(sample("abdomen"), 0, Recipe(**options)))

    bone = sample("abdomen").bone & (sample("abdomen").smooth_hu > 150)
    assert "iodine" not in maps(iodine=False)
    assert not maps()["iodine"][bone].any()
    assert np.median(maps(iodine_in_bone=True)["iodine"][bone]) > 0.001
    assert maps(gadolinium=True)["gadolinium"].max() > 0.003
    fat = np.abs(sample("abdomen").smooth_hu + 100) < 10
    assert maps(rule="territories", **PLAIN)["iodine"][fat].max() > 0.001
    assert not maps(**PLAIN)["iodine"][fat].any()
    implanted = maps(implants=1)
    assert (
        not implanted["water"][implanted["titanium"] == 4.5].any()
        and implanted["titanium"].max() == 4.5
    )


def test_the_phantoms_seed_is_apart_from_the_noises():
    first, second = (case("phantom=head", "phantom.seed=3", f"seed={n}", size=16) for n in (0, 1))
    assert np.array_equal(first.truth, second.truth)
    assert not np.array_equal(first.scan.counts, second.scan.counts)
    assert np.array_equal(case("phantom=head", "seed=3", size=16).truth, first.truth)
    assert {region.kind for region in first.regions} == {
        "lesion",
        "calcification",
        "bone",
        "tissue",
    }


@pytest.mark.parametrize(
    ("words", "basis"),
    [
        (["spectrum=paper"], ("iodine", "hydroxyapatite", "water")),
        (["spectrum=clinical_dual"], ("iodine", "water")),
        (
            ["spectrum=two_bins", "spectrum.materials=[hydroxyapatite,water]"],
            ("hydroxyapatite", "water"),
        ),
    ],
)
def test_any_basis_keeps_the_patients_attenuation(words, basis):
    source = compose_job(["phantom=abdomen", "geometry.size=24", *words]).source()
    found = source.case()
    assert found.scan.materials == basis and found.truth.min() >= 0
    own = [entry.attenuation([70.0])[0] for entry in source.phantom.materials]
    expected = np.tensordot(own, source.phantom.images(source.geometry), 1)
    fitted = np.tensordot(found.scan.model.attenuation[69], found.truth, 1)
    np.testing.assert_allclose(fitted, expected, rtol=0.015, atol=1e-9)


def test_a_fine_grid_gets_an_interpolated_patient(tmp_path):
    np.save("torso.npy", torso())
    words = ["phantom=anatomy", f"phantom.path='{tmp_path}/torso.npy'", "phantom.pixel_mm=2"]
    coarse, fine = (compose_job([*words, f"geometry.size={n}"]).source().phantom for n in (32, 160))
    assert fine.maps.shape[-1] == 2 * coarse.maps.shape[-1]
    np.testing.assert_allclose(fine.maps.mean((1, 2)), coarse.maps.mean((1, 2)), rtol=1e-4)


def test_a_folder_is_drawn_from_by_seed_and_patients_can_be_held_out(tmp_path):
    np.savez("thin.npz", hu=[np.full((160, 160), -1000), torso(200)], pixel_mm=2.0)
    np.savez("pair.npz", hu=[torso(240), torso(280)], pixel_mm=[2.0, 2.0], patient=[7, 8])

    def widths(*words):
        words = ["phantom=anatomy", f"phantom.path='{tmp_path}'", *words]
        config = compose_job(words).config["phantom"]
        phantoms = [build_phantom({**config, "seed": seed}, Folder(tmp_path)) for seed in range(16)]
        return {20 * round(phantom.field_mm / 1.06 / 20) for phantom in phantoms}

    assert widths() == {200, 240, 280}
    assert widths("phantom.exclude=[pair]") == {200}
    assert widths("phantom.include=['pair*']", "phantom.exclude='pair/7'") == {280}
    with pytest.raises(mb.InputError, match=r"matches 'piar'.*pair/7, pair/8, thin"):
        widths("phantom.exclude=[piar]")


def test_series_are_found_at_any_depth_and_other_files_are_named(tmp_path):
    for folder in ("a/study/series", "b"):
        (tmp_path / folder).mkdir(parents=True)
        shutil.copy(sample_path("head"), tmp_path / folder / "IM0001")
    (tmp_path / "notes.pdf").write_text("not an image")
    assert [patient.name for patient in find_patients(tmp_path)] == ["a/study/series", "b"]
    assert [patient.name for patient in find_patients(tmp_path, exclude=["a"])] == ["b"]
    with pytest.raises(mb.InputError, match=r"notes\.pdf"):
        find_patients(tmp_path / "notes.pdf")
    with pytest.raises(mb.InputError, match="Remove pixel_mm"):
        find_patients(tmp_path, pixel_mm=1.0)


def test_nifti_and_array_give_the_same_problem(tmp_path):
    import nibabel

    np.save("torso.npy", torso().astype(np.float32))
    image = nibabel.Nifti1Image(torso().astype(np.float32).T[:, :, None], np.diag([-2, -2, 3, 1]))
    nibabel.save(image, "torso.nii.gz")
    nifti = case("phantom=anatomy", f"phantom.path='{tmp_path}/torso.nii.gz'", size=16)
    array = case(
        "phantom=anatomy", f"phantom.path='{tmp_path}/torso.npy'", "phantom.pixel_mm=2", size=16
    )
    assert np.array_equal(nifti.scan.counts, array.scan.counts)


@pytest.mark.parametrize(
    ("hu", "words", "message"),
    [
        (torso(), [], "does not state its pixel size"),
        (np.maximum(torso() + 1024, 0), ["phantom.pixel_mm=2"], "not a patient in HU"),
        (torso()[0], ["phantom.pixel_mm=2"], r"Give \(row, col\)"),
        (torso(), ["phantom.pixel_mm=2", "phantom.slice=1"], "has slices 0 to 0"),
        (torso(), ["phantom.pixel_mm=0.02"], "check pixel_mm"),
        (torso(), ["phantom.pixel_mm=2", "phantom.rule=territory"], "territories"),
    ],
)
def test_bad_images_are_named(tmp_path, hu, words, message):
    np.save("image.npy", hu)
    with pytest.raises(mb.InputError, match=message):
        case("phantom=anatomy", f"phantom.path='{tmp_path}/image.npy'", *words)


def test_tuning_patients_give_whole_phantoms(shared):
    folder = shared / "data" / "anatomy"
    assert len(find_patients(folder)) == 19
    for seed in range(1000, 1003):
        found = case("phantom=anatomy", f"phantom.path='{folder}'", f"seed={seed}", size=16)
        assert len(found.regions) == 14 and (found.truth.max(axis=(1, 2)) > 0).all()


def save_dicom(path, **changes):
    dataset = pydicom.dcmread(sample_path("head"))
    dataset.update(changes)
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path)


def test_a_discs_index_and_a_format_that_cannot_be_read_hide_no_patient(tmp_path):
    for name in ("one", "two"):
        save_dicom(tmp_path / name / "IM0")
    shutil.copy(get_testdata_file("DICOMDIR", download=False), tmp_path)
    (tmp_path / "ct.nrrd").write_text("NRRD0004")
    assert [patient.name for patient in find_patients(tmp_path)] == ["one", "two"]


def test_a_series_is_chosen_as_the_error_advises(tmp_path):
    for number, pixel_mm in ((2, 0.5), (3, 0.8)):
        header = {"SeriesNumber": number, "SeriesInstanceUID": f"1.{number}"}
        save_dicom(tmp_path / "both" / f"{number}.dcm", PixelSpacing=[pixel_mm] * 2, **header)
    with pytest.raises(mb.InputError, match=r"\{file: both, series: 2\}"):
        patients_of({"path": "both"}, Folder(tmp_path))
    (patient,) = patients_of({"path": {"file": "both", "series": 3}}, Folder(tmp_path))
    assert patient.pixel_mm.tolist() == pytest.approx([0.8])


def test_images_that_say_they_are_not_in_hu_are_refused(tmp_path):
    save_dicom(tmp_path / "iodine.dcm", RescaleType="10^-2MGML")
    save_dicom(tmp_path / "mr.dcm", Modality="MR")
    save_dicom(tmp_path / "spelled.dcm", RescaleType="Hounsfield Unit")
    with pytest.raises(mb.InputError, match="MGML, not HU"):
        find_patients(tmp_path / "iodine.dcm")
    with pytest.raises(mb.InputError, match="modality MR"):
        find_patients(tmp_path / "mr.dcm")
    assert len(find_patients(tmp_path / "spelled.dcm")) == 1
