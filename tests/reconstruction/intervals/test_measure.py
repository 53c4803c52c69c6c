import json
import warnings
from dataclasses import replace

import discs
import numpy as np
import pytest
from helpers import case
from scipy import ndimage, sparse

import msctbench as mb
from msctbench.reconstruction.intervals.rays import invert_each

pytestmark = pytest.mark.filterwarnings("ignore:The solver's mean lies outside")

BEAM = discs.beam()
REGIONS = {
    "strong": discs.disc(BEAM, -32, 8, 11),
    "weak": discs.disc(BEAM, 30, 22, 9),
    "water": discs.disc(BEAM, 5, -35, 18),
}


@pytest.fixture(scope="module")
def scan():
    return discs.scan_of(BEAM, discs.counter())


@pytest.fixture(scope="module")
def truth(scan):
    return discs.truth_of(BEAM, scan.model)


@pytest.fixture(scope="module")
def result(scan):
    return mb.reconstruct(scan)


def scores(table, truth, regions):
    """Each estimate's error, in the standard deviations that its interval implies."""
    true = np.concatenate([truth[:, mask].mean(axis=1) for mask in regions.values()])
    middle = (table.low_g_ml + table.high_g_ml) / 2
    return ((middle - true) / (table.high_g_ml - middle) * 1.96).to_numpy()


def scattered(truth, count=60, radii=(1.2, 3.5)):
    rng = np.random.default_rng(0)
    places = np.moveaxis(np.indices(truth.shape[1:]), 0, -1)
    centres = rng.choice(np.argwhere(truth[-1] > truth[-1].max() / 2), count)
    return {
        n: np.linalg.norm(places - centre, axis=-1) <= rng.uniform(*radii)
        for n, centre in enumerate(centres)
    }


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_table_has_the_solvers_means_and_the_promised_columns(scan, result, truth):
    table = mb.measure(scan, result, REGIONS)
    assert list(table) == ["region", "material", "g_ml", "low_g_ml", "high_g_ml"]
    assert table.iloc[3, :2].tolist() == ["weak", "water"]
    assert table.g_ml[0] == pytest.approx(result.images[0][REGIONS["strong"]].mean(), rel=1e-5)
    assert np.abs(scores(table, truth, REGIONS)).max() < 3
    assert table.equals(mb.measure(scan, result.images, REGIONS))


def test_the_stated_noise_is_the_spread_between_scans(scan, truth):
    regions = scattered(truth)
    means = discs.mean_counts(BEAM, scan.model)
    rng = np.random.default_rng(1)
    tables = [
        mb.measure(replace(scan, counts=rng.poisson(means)), truth, regions, details=True)
        for _ in range(8)
    ]
    spread = np.std([table.estimate_g_ml for table in tables], axis=0, ddof=1)
    assert rms(spread / tables[0].sd_noise_g_ml) == pytest.approx(1, abs=0.15)
    errors = np.concatenate([scores(table, truth, regions) for table in tables])
    assert 0.92 < np.mean(np.abs(errors) < 1.96) < 0.99


@pytest.mark.parametrize("fault", ["dropped", "invented", "empty"])
def test_a_solver_that_drops_or_invents_a_lesion_is_caught(scan, result, truth, fault):
    changed = {
        "dropped": discs.DISCS[::2],
        "invented": [*discs.DISCS, (5, -35, 20, {"iodine": 0.004})],
    }
    maps = discs.truth_of(BEAM, scan.model, changed.get(fault, []))
    where = {"dropped": "iodine in 'strong'", "invented": "iodine in 'water'", "empty": "water in"}
    with pytest.warns(UserWarning, match=f"outside the interval.*{where[fault]}.*Trust"):
        table = mb.measure(scan, maps, REGIONS)
    assert np.abs(scores(table, truth, REGIONS)).max() < 3
    sound = mb.measure(scan, result, REGIONS)
    assert (table.high_g_ml - table.low_g_ml > 0.75 * (sound.high_g_ml - sound.low_g_ml)).all()


def test_the_data_themselves_draw_no_warning(scan, truth):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mb.measure(replace(scan, counts=discs.mean_counts(BEAM, scan.model)), truth, REGIONS)


def test_without_noise_the_other_terms_hold_the_truth(truth):
    scan = discs.scan_of(BEAM, discs.counter(photons=1e9))
    regions = scattered(truth)
    table = mb.measure(scan, mb.reconstruct(scan), regions, details=True)
    assert np.mean(np.abs(scores(table, truth, regions)) < 1.96) > 0.9
    true = np.concatenate([truth[:, mask].mean(axis=1) for mask in regions.values()])
    assert np.mean(np.abs(table.estimate_g_ml - true) < 1.96 * table.sd_noise_g_ml) < 0.7


def switching():
    model = discs.model_of(1e6 * np.stack([discs.tube(80, 4), discs.tube(120, 4, 0.5)]))
    mask = (np.arange(BEAM.views) % 2 == np.arange(2)[:, None])[..., None]
    return discs.scan_of(BEAM, model, mask=mask)


def gains_by_bin():
    """Signals in units of their own, whose variance is not their mean."""
    scan = discs.scan_of(BEAM, discs.counter())
    gains = np.array([6.0, 9, 1, 0.5])[:, None]
    return mb.Scan(
        scan.counts * gains[..., None],
        BEAM,
        replace(scan.model, spectra=scan.model.spectra * gains),
    )


def dead_cells():
    return discs.scan_of(BEAM, discs.counter(), mask=~np.isin(np.arange(48), [17, 30])[None, None])


SCANS = {
    "kV switching": switching,
    "gains by bin": gains_by_bin,
    "dead cells": dead_cells,
    "few views": lambda: discs.scan_of(discs.beam(views=14), discs.counter(photons=1e6)),
    "fine cells": lambda: discs.scan_of(discs.beam(cells_a_pixel=2), discs.counter()),
    "few photons": lambda: discs.scan_of(BEAM, discs.counter(photons=1500)),
    "three materials": lambda: discs.scan_of(
        BEAM, discs.counter(("iodine", "hydroxyapatite", "water"), 1e6)
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", SCANS)
def test_intervals_are_as_wide_as_the_errors(kind):
    scan = SCANS[kind]()
    truth = discs.truth_of(scan.geometry, scan.model)
    regions = scattered(truth)
    table = mb.measure(scan, mb.reconstruct(scan), regions)
    assert 0.55 < rms(scores(table, truth, regions)) < 1.3


def test_cells_finer_than_pixels_add_no_noise(scan, truth):
    fine = discs.scan_of(discs.beam(cells_a_pixel=2), discs.counter(photons=5e4))
    noises = [mb.measure(s, truth, REGIONS, details=True).sd_noise_g_ml for s in (fine, scan)]
    assert 0.8 < np.mean(noises[0] / noises[1]) < 1.25


def test_a_volume_has_intervals_but_not_where_no_ray_goes():
    found = case("phantom=ellipsoids", "geometry=cone", "geometry.views=24", size=16)
    regions = scattered(found.truth, 30, (1, 2))
    table = mb.measure(found.scan, found.truth, regions)
    assert 0.5 < rms(scores(table, found.truth, regions)) < 1.3
    rows = found.scan.geometry.rows
    narrow = replace(found.scan, mask=(abs(np.arange(rows) - rows / 2) < 5)[None, None, :, None])
    top = np.indices(found.truth.shape[1:])[0] == 15
    with pytest.warns(UserWarning, match="no bound on 'top'"):
        assert np.isinf(mb.measure(narrow, found.truth, {"top": top}).high_g_ml).all()


def test_a_calibrations_doubt_is_what_such_spectra_would_do(scan, truth):
    shares = scan.model.spectra / scan.model.spectra.sum(axis=1, keepdims=True)
    tilt = shares * (discs.ENERGIES_KEV - (shares @ discs.ENERGIES_KEV)[:, None]) * 0.004
    doubted = replace(
        scan, model=replace(scan.model, deviations=np.stack([0.6 * tilt, -0.8 * tilt]))
    )
    stated = mb.measure(doubted, truth, REGIONS, details=True)
    other = replace(scan.model, spectra=(shares + tilt) * scan.model.spectra.sum(axis=1)[:, None])
    estimates = [
        mb.measure(
            replace(scan, counts=discs.mean_counts(BEAM, model)), truth, REGIONS, details=True
        ).estimate_g_ml
        for model in (scan.model, other)
    ]
    assert np.allclose(stated.sd_calibration_g_ml, abs(estimates[1] - estimates[0]), rtol=0.15)


def test_bone_outside_the_basis_widens_the_intervals_by_its_streak():
    bones = [(x, 0, 14, {"hydroxyapatite": 0.9, "water": -0.29}) for x in (-40, 40)]
    spectra = 1e8 * np.stack([discs.tube(80, 4), discs.tube(120, 4, 0.5)])
    matter = discs.model_of(spectra, ("hydroxyapatite", "water"))
    counts = discs.scan_of(BEAM, matter, [discs.DISCS[0], *bones]).counts
    scan = mb.Scan(counts, BEAM, discs.model_of(spectra))
    with warnings.catch_warnings(action="ignore"):
        table = mb.measure(
            scan, mb.reconstruct(scan), {"between": discs.disc(BEAM, 0, 0, 11)}, details=True
        )
    iodine = table.iloc[0]
    assert abs(iodine.estimate_g_ml) > 5 * iodine.sd_noise_g_ml
    assert iodine.sd_basis_g_ml == pytest.approx(abs(iodine.estimate_g_ml), rel=0.5)


def test_a_scan_that_cannot_tell_its_materials_apart_says_what_would_help():
    above_the_edge = discs.counter().spectra[1:] / 10
    model = discs.model_of(above_the_edge, ("iodine", "hydroxyapatite", "water"))
    with pytest.warns(UserWarning, match="cannot tell iodine apart.*Raise the dose"):
        mb.measure(discs.scan_of(BEAM, model), discs.truth_of(BEAM, model), REGIONS)


def test_a_map_of_intervals_is_measure_around_each_pixel(scan, result):
    low, high = mb.interval_maps(scan, result, 22)
    for row, col in ((14, 9), (0, 3)):
        mask = np.hypot(*(np.indices(low.shape[1:]).T - (row, col)).T) * BEAM.pixel_mm <= 11
        table = mb.measure(scan, result, {"disc": mask})
        assert np.allclose(
            [low[:, row, col], high[:, row, col]], [table.low_g_ml, table.high_g_ml], atol=2e-6
        )


def test_a_radiograph_with_few_counts_and_a_dead_pixel():
    model = discs.counter(photons=3000)
    truth = np.stack([np.zeros((48, 64)), np.full((48, 64), 5.0)])
    truth[0, :, 32:] = 0.03
    counts = np.random.default_rng(0).poisson(model.expected_counts(10 * truth))
    mask = np.ones((1, 48, 64), bool)
    mask[0, 3, 3] = False
    scan = mb.Scan(counts, mb.Radiograph(48, 64), model, mask=mask)
    tiles = np.arange(48)[:, None] // 8 * 8 + np.arange(64) // 8
    regions = {n: tiles == n for n in range(48)} | {"left": tiles % 8 < 4}
    table = mb.measure(scan, mb.decompose(scan), regions)
    errors = scores(table, truth, regions)
    assert 0.8 < rms(errors) < 1.25 and np.abs(errors[-2:]).max() < 3
    assert table.g_ml.iloc[-2] > table.high_g_ml.iloc[-2]  # the bound at zero raises the mean


@pytest.mark.parametrize("noise", ["white", "ramp", "smooth ramp"])
def test_images_with_correlated_noise(noise):
    rng = np.random.default_rng(0)
    geometry = discs.beam(160, 200)
    matrix = discs.counter().mean_attenuation
    truth = discs.truth_of(geometry, discs.counter())
    drawn = rng.standard_normal((4, 160, 160))
    if noise != "white":
        window = "hann" if noise == "smooth ramp" else "ramp"
        drawn = mb.fbp(geometry, rng.standard_normal((4, *geometry.sinogram_shape)), window)
    scan = mb.ImageScan(
        np.tensordot(matrix, truth, 1) + 1e-3 * drawn / drawn.std(), matrix, ["iodine", "water"]
    )
    regions = scattered(truth, 200, (2, 8))
    table = mb.measure(scan, ndimage.gaussian_filter(truth, (0, 3, 3)), regions)
    assert 0.7 < rms(scores(table, truth, regions)) < 1.25


def test_scans_that_leave_a_mean_open_are_declined(scan, truth):
    limited = discs.scan_of(discs.beam(arc_deg=140), scan.model)
    halves = (np.arange(BEAM.views) // 36 == np.arange(2)[:, None])[..., None]
    for open_scan in (limited, replace(switching(), mask=halves)):
        with pytest.raises(mb.Declined, match="from every side"):
            mb.measure(open_scan, truth, REGIONS)
    matrix = mb.SystemMatrix(32, 5.0, sparse.random(72 * 48, 1024, 0.002, rng=0), 72, 48)
    with pytest.raises(mb.Declined, match="filtered back-projection"):
        mb.measure(replace(scan, geometry=matrix), truth, REGIONS)


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (REGIONS["weak"], "give each mask a name"),
        ({}, "no region"),
        ({"a": np.ones((3, 3), bool)}, r"shape of one map, \(32, 32\)"),
        ({"a": np.zeros((32, 32))}, "no pixel"),
        ({"a": 2 * REGIONS["weak"]}, "labels == n"),
        ({"a": "left"}, "real numbers"),
    ],
)
def test_bad_regions_are_refused(scan, truth, regions, message):
    with pytest.raises(mb.InputError, match=message):
        mb.measure(scan, truth, regions)


def test_a_result_of_another_scan_is_refused(scan, result):
    for other, message in (
        (result.images[:, :16], "this scan's shape"),
        (result.images * np.nan, "NaN"),
        (replace(result, materials=("water", "iodine")), "maps of water, iodine"),
    ):
        with pytest.raises(mb.InputError, match=message):
            mb.measure(scan, other, REGIONS)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_matrices_are_inverted_as_numpy_does(order):
    roots = np.random.default_rng(order).standard_normal((50, order, order + 2))
    matrices = (roots @ roots.swapaxes(1, 2)).T.astype(np.float32)
    matrices[..., 0] = 0
    found = invert_each(matrices[np.tril_indices(order)], order)
    wanted = np.linalg.inv(matrices.T[1:].astype(float)).T[np.tril_indices(order)]
    assert np.allclose(found[:, 1:], wanted, rtol=1e-5, atol=1e-7) and not found[:, 0].any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("path", "widest_g_ml"),
    [
        ("scans/fan/clean.yaml", 0.0015),
        ("cases/vertebra-read-as-iodine/scan.yaml", 0.015),
    ],
)
def test_another_simulators_truths_are_held(shared, path, widest_g_ml):
    scan = mb.load_scan(shared / path)
    truths = json.loads((shared / path).with_name("truth.json").read_text())
    regions = {
        n: discs.disc(scan.geometry, *t["centre_mm"], t["radius_mm"]) for n, t in enumerate(truths)
    }
    table = mb.measure(scan, mb.reconstruct(scan), regions).set_index(["region", "material"])
    for number, entry in enumerate(truths):
        row = table.loc[number, entry["material"]]
        assert row.low_g_ml < entry["g_ml"] < row.high_g_ml
        assert entry["material"] == "water" or row.high_g_ml - row.low_g_ml < widest_g_ml
