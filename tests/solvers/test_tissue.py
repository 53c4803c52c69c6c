"""Conservation of volume in the solvers, on a chest of tissues that lie in no basis."""

import dataclasses
import functools
import json

import numpy as np
import pytest
from helpers import case

import msctbench as mb
from msctbench.physics.materials import attenuation_table
from msctbench.solvers.core.registry import solver_class

pytestmark = pytest.mark.filterwarnings("ignore:.*residual")

SIZE, PIXEL_MM, FINE = 48, 5.0, 3
BASIS = ("iodine", "hydroxyapatite", "water")
# Name: the ellipse's (x, y, a, b) in mm, and its contents in g/ml. Later ones lie on top.
PARTS = {
    "fat": ((0, 0, 115, 95), {"adipose": 0.95}),
    "muscle": ((0, 0, 90, 88), {"soft_tissue": 1.05}),
    "lung": ((-48, 10, 30, 45), {"lung": 0.26}),
    "blood": ((25, 25, 28, 28), {"blood": 1.06, "iodine": 0.008}),
    "vertebra": ((0, -52, 22, 22), {"bone": 0.4, "adipose": 0.35, "soft_tissue": 0.44}),
    "dense": ((52, -35, 13, 13), {"bone": 1.92}),
}
OF_WATER = {
    "muscle": {"water": 1.0},
    "blood": {"water": 1.0, "iodine": 0.008},
    "vertebra": {"water": 0.95, "hydroxyapatite": 0.15},
}
SUBSTANCES = sorted({"water", "hydroxyapatite"}.union(*(tissue for _, tissue in PARTS.values())))
CONSTRAINED = [name for name in mb.SOLVERS if issubclass(solver_class(name), mb.Constrained)]
OPTIONS = {
    "cp_fast": {"likelihood": "poisson"},
    "long2014": {"tissue_width": 0.03, "iterations": 5},
    "gauss_newton": {"iterations": 3},
    "landweber": {"basis": "fessler"},
}


def inside(ellipse, size, margin_mm=0):
    x, y, a, b = ellipse
    axis = (np.arange(size) - (size - 1) / 2) * PIXEL_MM * SIZE / size
    return np.hypot((axis - x) / (a - margin_mm), (-axis[:, None] - y) / (b - margin_mm)) <= 1


def mean_mg_ml(image, part):
    region = inside((104, 0, 6, 15) if part == "fat" else PARTS[part][0], SIZE, 7 * (part != "fat"))
    return 1000 * image[..., region].mean()


@functools.cache
def chest(basis=BASIS, cone=False, of_water=False):
    """On the paper's scanner at 30 times its dose, from a finer grid and the tissues' elements."""
    scanner = case().scan.model
    kev, spectra = scanner.energies_kev[14:], 30 * scanner.spectra[:, 14:]
    maps = np.zeros((len(SUBSTANCES), FINE * SIZE, FINE * SIZE), np.float32)
    for name, (ellipse, tissue) in PARTS.items():
        contents = OF_WATER.get(name, tissue) if of_water else tissue
        maps[:, inside(ellipse, FINE * SIZE)] = [[contents.get(key, 0)] for key in SUBSTANCES]
    if cone:
        beam = mb.ConeBeam(size=SIZE, slices=3, pixel_mm=PIXEL_MM, angles_deg=np.arange(0, 360, 4),
                           rows=3, detectors=60, detector_mm=9.0, source_origin_mm=2000,
                           source_detector_mm=4000)  # fmt: skip
        coarse = maps.reshape(-1, 1, SIZE, FINE, SIZE, FINE).mean(axis=(3, 5))
        z = mb.project(beam, np.repeat(coarse, 3, axis=1))
    else:
        angles_deg = np.arange(0, 180, 2.0)
        beam = mb.ParallelBeam(size=SIZE, pixel_mm=PIXEL_MM, angles_deg=angles_deg, detectors=68,
                               detector_mm=PIXEL_MM)  # fmt: skip
        z = mb.project(dataclasses.replace(beam, size=FINE * SIZE, pixel_mm=PIXEL_MM / FINE), maps)
    through = np.exp(-np.tensordot(attenuation_table(SUBSTANCES, kev), z, 1))
    counts = np.random.default_rng(0).poisson(np.tensordot(spectra, through, 1))
    return mb.Scan(
        counts, beam, mb.SpectralModel(spectra, attenuation_table(basis, kev), basis, kev)
    )


def assert_parts_iodine_from_bone(iodine, share=0.07):
    assert mean_mg_ml(iodine, "blood") == pytest.approx(8, rel=share)
    for part in ("vertebra", "dense", "lung", "fat"):
        assert abs(mean_mg_ml(iodine, part)) < 1, part


def test_cp_tissue_keeps_iodine_out_of_the_vertebra_and_has_room_for_fat():
    iodine, mineral, _ = mb.reconstruct(chest(), "cp_tissue").images
    assert_parts_iodine_from_bone(iodine)
    assert mean_mg_ml(mineral, "fat") == pytest.approx(-36, abs=10)
    # Otherwise this chest would test nothing.
    assert mean_mg_ml(mb.reconstruct(chest(), "tnv").images[0], "vertebra") > 1


def test_the_counts_show_that_a_phantoms_bone_is_lighter_than_real_bone():
    """Its density is that of enhanced blood, so ICRU's tissues alone would read 4 mg/ml in it."""
    assert_parts_iodine_from_bone(mb.reconstruct(chest(of_water=True), "cp_tissue").images[0])


def test_the_shared_chest_meets_its_tolerances(shared):
    folder = shared / "cases" / "vertebra-read-as-iodine"
    scan = mb.load_scan(folder / "scan.yaml")
    iodine = mb.reconstruct(scan, "cp_tissue").images[0]
    axis = (np.arange(len(iodine)) - (len(iodine) - 1) / 2) * scan.pixel_mm
    for region in json.loads((folder / "truth.json").read_text(encoding="utf-8")):
        x, y = region["centre_mm"]
        found = iodine[np.hypot(axis - x, -axis[:, None] - y) <= region["radius_mm"]].mean()
        assert found == pytest.approx(region["g_ml"], abs=region["tolerance_g_ml"])


def test_every_iterative_method_takes_it():
    assert [n for n in mb.SOLVERS if issubclass(solver_class(n), mb.Iterative)] == CONSTRAINED


@pytest.mark.parametrize("name", CONSTRAINED)
def test_each_method_takes_false_iodine_out_of_its_start(name):
    class Misled(solver_class(name)):
        def first_images(self, problem):
            """With 3 mg/ml of iodine in place of mineral in the vertebra."""
            false = np.multiply.outer([0.003, -0.092, 0.073], inside(PARTS["vertebra"][0], SIZE))
            return super().first_images(problem) + false.astype(np.float32)

    # Some methods take short steps, so a narrow prior saves many iterations.
    options = {"start": "fbp", "nonnegative": True, "iterations": 15, "tissue_width": 0.15}
    options |= OPTIONS.get(name, {})
    iodine = mb.reconstruct(chest(), Misled, tissue=True, **options).images[0]
    assert mean_mg_ml(iodine, "vertebra") < 1
    if name not in ("linearized", "niu2014"):  # their linear models misread blood
        assert mean_mg_ml(iodine, "blood") == pytest.approx(8, rel=0.1)


def test_a_users_solver_gets_it_from_zero():
    class Mine(mb.Proximal):
        def init(self, problem):
            self.prox = self.proximal_map(problem, 0.5 / problem.noise.pixel_weight)
            return super().init(problem)

        def update(self, problem, state):
            steps = problem.term().newton_step(problem.project(state.images), frozen=True)
            return mb.State(images=self.prox(state.images - 0.5 * problem.fbp(steps, "hann")))

    result = mb.reconstruct(chest(), Mine, tissue=True, iterations=20)
    assert_parts_iodine_from_bone(result.images[0], share=0.1)


def test_a_wider_prior_leaves_more_to_the_counts():
    problem = mb.Problem(chest())
    start = mb.Proximal(start="fbp").first_images(problem)
    narrow = mb.Proximal(tissue=True).tissue_penalty(problem)
    misfits = []
    for width in (1, 10, 1000):
        solver = mb.Proximal(tissue=True, tissue_width=width, nonnegative=False)
        images = solver.proximal_map(problem, 1 / problem.noise.pixel_weight)(start)
        misfits.append(narrow.value_and_gradient(images)[0] / narrow.value_and_gradient(start)[0])
    assert misfits[0] < 0.01 < misfits[1] < 0.99 < misfits[2]


@pytest.mark.parametrize(
    "basis",
    [("water", "calcium", "iodine"), ("soft_tissue", "iodine", "bone"), (*BASIS, "gadolinium")],
)
def test_any_two_materials_that_make_up_tissue_will_do(basis):
    images = mb.reconstruct(chest(basis), "cp_tissue").images
    assert_parts_iodine_from_bone(images[basis.index("iodine")])


def test_it_works_on_a_volume():
    assert_parts_iodine_from_bone(mb.reconstruct(chest(cone=True), "cp_tissue").images[0, 1])


def test_without_a_mineral_it_only_makes_room_for_fat():
    images = mb.reconstruct(chest(("iodine", "water")), "cp_tissue").images
    assert -1.8 < mean_mg_ml(images[0], "fat") < -0.7  # -36 mg/ml of mineral, at 30 for 1


def test_mendonca2014_reads_blood_and_dense_bone():
    iodine = mb.reconstruct(chest(), "mendonca2014").images[0]
    assert mean_mg_ml(iodine, "blood") == pytest.approx(8, rel=0.15)  # noise passes for mineral
    assert mean_mg_ml(iodine, "dense") < 1.5


def test_mendonca2014_declines_a_soft_beam():
    model = chest().model
    spectra = (model.spectra + 1) * (model.energies_kev < 50)
    soft = dataclasses.replace(chest(), model=dataclasses.replace(model, spectra=spectra))
    with pytest.raises(mb.Declined, match="70 keV"):
        mb.reconstruct(soft, "mendonca2014")


def test_it_declines_with_a_reason():
    scan = chest()
    unnamed = dataclasses.replace(scan.model, energies_kev=None)
    halves = np.arange(90)[:, None] % 2 == np.arange(5)[:, None, None] % 2
    for other, words in [
        (chest(("iodine", "hydroxyapatite", "water", "titanium")), "water, titanium"),
        (chest(("iodine", "aluminium")), "has aluminium"),
        (dataclasses.replace(scan, model=unnamed), "energies_kev"),
        (dataclasses.replace(scan, mask=halves), "every bin"),
        (mb.ImageScan(np.ones((3, 4, 4)), np.eye(3), BASIS), "needs counts"),
    ]:
        name = "niu2014" if isinstance(other, mb.ImageScan) else "cp_tv"
        with pytest.raises(mb.Declined, match=words):
            mb.reconstruct(other, name, tissue=True)
    with pytest.raises(mb.InputError, match="tissue_width"):
        mb.reconstruct(scan, "cp_tissue", tissue_width=0)
