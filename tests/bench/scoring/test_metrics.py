from pathlib import Path

import numpy as np
import pytest
from helpers import case, errors
from skimage.metrics import structural_similarity

import msctbench as mb
from msctbench.bench.scoring import metrics
from msctbench.bench.scoring.history import History
from msctbench.bench.scoring.registry import METRICS
from msctbench.solvers.mechlem2018 import Mechlem2018

pytestmark = pytest.mark.filterwarnings("ignore:.*residual is large")


def test_measures_of_known_faults():
    found = case(size=64)
    images = found.truth * [[[0.9]], [[1]], [[1]]]
    images[1] += 0.2 * found.truth[0]
    images[2] += np.random.default_rng(0).normal(0, 0.01, (64, 64))
    score, strength = (
        metrics.score(np.float32(images), found),
        found.scan.mean_attenuation.mean(axis=0),
    )
    assert score["rel_error/iodine"] == pytest.approx(0.1)
    assert score["rmse_mg_ml/iodine"] == pytest.approx(1 / 8)  # 1 mg/ml on 1/64 of the pixels
    assert score["bias_mg_ml/iodine"] == pytest.approx(1 / 3)  # in one of three regions
    assert score["noise_mg_ml/water"] == pytest.approx(10, rel=0.2)
    assert score["crosstalk/iodine_to_gadolinium"] == pytest.approx(0.2 * strength[1] / strength[0])
    assert score["crosstalk/gadolinium_to_iodine"] == pytest.approx(0, abs=1e-6)
    assert score["ssim/water"] < 0.99 and metrics.score(np.float32(found.truth), found)[
        "ssim/water"
    ] == pytest.approx(1)


@pytest.mark.parametrize(
    ("deviations", "first"),
    [([0.5, 0.1, 0.3, 0.2, 0.1], 4), ([0.1], 1), ([0.1, 0.3], None), ([], None)],
)
def test_a_tolerance_counts_once_it_is_kept(deviations, first):
    assert metrics.settled_from(deviations, 0.2) == first


def test_oracle_and_stopping_rule_pick_the_right_iterates():
    found, seen = case("simulation=matched", "noise=low_dose"), []
    history = History(found, snapshots=3)

    def watch(progress):
        history(progress)
        seen.append((progress.images, progress.residual().discrepancy))

    result = mb.reconstruct(found.scan, "cp_fast", nonnegative=False, callback=watch)
    images, summary = history.finish(result)
    table = np.array([errors(x, found.truth) for x, _ in seen])
    np.testing.assert_allclose(errors(images["oracle"], found.truth), table.min(axis=0), rtol=1e-5)
    assert summary["oracle/iteration/water"] == table[:, 2].argmin() + 1
    first = next(n for n, (_, discrepancy) in enumerate(seen) if discrepancy <= 1.1)
    assert summary["stopped/iteration"] == first + 1 and np.array_equal(
        images["stopped"], seen[first][0]
    )
    assert summary["final/iteration"] == 100
    assert len(history.snapshots) == 3 and 100 in history.snapshots


def test_a_history_without_residuals_has_the_same_summary():
    found = case("simulation=matched", "noise=low_dose")
    whole, light = History(found, 0), History(found, 0, residuals=False)

    def watch(progress):
        whole(progress)
        light(progress)

    result = mb.reconstruct(found.scan, "cp_fast", nonnegative=False, callback=watch)
    assert result.stopped_iteration < result.iterations
    assert whole.series.keys() - light.series.keys() == {"data_residual"}
    assert light.finish(result)[1] == pytest.approx(whole.finish(result)[1], rel=1e-5, nan_ok=True)


def patch(name, place, g_ml, *kind):
    mask = np.zeros((16, 16), bool)
    mask[place, 4:8] = True
    return mb.Region(name, mask, np.array(g_ml), *kind)


def test_iodine_errors_by_size_concentration_and_kind():
    regions = [
        patch("small", 1, [0.002, 0, 1], "lesion", 4.0),
        patch("faint", 2, [0.002, 0, 1], "lesion", 10.0),
        patch("strong", 3, [0.010, 0, 1], "lesion", 20.0),
        patch("missed", 4, [0.006, 0, 1], "lesion", 12.0),
        patch("another agent", 5, [0, 0.01, 1], "lesion", 20.0),
        patch("vertebra", 6, [0.001, 0, 1], "bone"),
        patch("stone", 7, [0, 0, 1], "calcification", 5.0),
    ]
    truth = sum(region.mask * region.g_ml[:, None, None] for region in regions)
    images = truth.copy()
    images[0, 1:8, 4:8] += np.array([[-1.5, 0.45, -0.9, -0.7, 9, -0.3, 2]]).T / 1000
    found = mb.score(mb.Case(case(size=16).scan, truth, regions), images)
    expected = {
        "iodine_error_mg_ml": 3.55 / 4,
        "iodine_bias_mg_ml": -2.65 / 4,
        "iodine_error_mg_ml/under_5_mm": 1.5,
        "iodine_error_mg_ml/from_10_mm": 2.05 / 3,
        "iodine_error_mg_ml/under_3_mg_ml": 1.95 / 2,
        "iodine_error_mg_ml/from_6_mg_ml": 0.8,
        "iodine_within_tolerance": 2 / 3,  # one by its 0.5 mg/ml, and one by its 10 %
        "false_iodine_mg_ml/bone": 0.3,
        "false_iodine_mg_ml/calcification": 2,
    }
    own = {key: value for key, value in found.items() if key.startswith(("iodine", "false"))}
    assert own == pytest.approx(expected, rel=1e-4)


def test_hu_errors_follow_the_tables_and_leave_out_the_air():
    found = case(size=16)
    images = found.truth + np.reshape([0.001, 0, 0.02], (3, 1, 1))
    images[2][found.truth[2] == 0] = 5
    score = mb.score(found, images)
    # NIST's mass attenuation in cm²/g, of iodine and of water. 20 mg/ml of water are 20 HU.
    for kev, iodine, water in ((40, 22.10, 0.2683), (100, 1.942, 0.1707)):
        assert score[f"mono_rmse_hu/{kev}_kev"] == pytest.approx(20 + iodine / water, rel=0.01)
        assert score[f"mono_bias_hu/{kev}_kev"] == pytest.approx(20 + iodine / water, rel=0.01)
    assert [score["vnc_rmse_hu"], score["vnc_bias_hu"]] == pytest.approx([20, 20], rel=1e-3)


def test_the_breast_is_scored_by_its_fractions_at_each_iteration():
    breast = mb.simulate("phantom=breast", "geometry.size=16")
    comparison = mb.compare(Mechlem2018(iterations=3), breast, progress=False)
    images = comparison.images("mechlem2018", iterate="final")
    expected = np.sqrt(np.mean((breast.fractions.of(images) - breast.fractions.truth) ** 2))
    curve = comparison.histories["fraction_rmse"]
    assert len(curve) == 3 and curve.iloc[-1] == pytest.approx(expected)
    assert metrics.ranked_error(images, breast) == comparison.runs["final/fraction_rmse"].item()
    assert mb.score(breast, breast.truth)["fraction_rmse"] < 1e-5


def test_a_volume_is_scored_and_stored_with_pictures(cli):
    # Its object ends within the grid, so `mb.reconstruct` adds no slices.
    words = ["geometry=cone", "geometry.size=16", "phantom=ellipsoids"]
    cli("run", *words, "solver.iterations=2", "tracking.illustration=true")
    volume, run = mb.simulate(*words), mb.load_runs().squeeze()
    images = mb.reconstruct(volume.scan, "cp_fast", iterations=2).images
    assert images.ndim == 4 and 0 < run["final/ssim/water"] < 1
    error = np.linalg.norm(images[2] - volume.truth[2]) / np.linalg.norm(volume.truth[2])
    assert run["final/rel_error/water"] == pytest.approx(error, rel=1e-5)
    assert len(list(Path("results").rglob("iterate*.png"))) == 2


def test_a_solver_is_warmed_up_once_for_each_shape():
    updates = []

    class Counted(mb.Solver):
        def update(self, problem, state):
            updates.append(problem.scan.image_shape[-1])
            return mb.State(images=np.ones((50, *state.images.shape))[0] / 100, converged=True)

    cases = [case(f"seed={seed}", size=size) for size in (16, 32) for seed in (0, 1)]
    runs = mb.compare(Counted, cases, progress=False).runs
    assert updates == [16] * 3 + [32] * 3
    assert list(runs["solver_memory_mb"] > 1) == [False, False, True, True]


def test_psnr_and_ssim_in_the_body_ignore_the_air():
    found = case(size=32)
    air = found.truth[2] == 0
    images = found.truth + np.reshape([0.001, 0, 0.01], (3, 1, 1))
    score = mb.score(found, images)
    assert [score["psnr_body/iodine"], score["psnr_body/water"]] == pytest.approx([20, 40])
    images[:, 0] += 5 * air[0]  # the top row lies more than a window from the body
    spoiled = mb.score(found, images)
    for name in ("psnr_body/water", "ssim_body/water"):
        assert spoiled[name] == pytest.approx(score[name])
    whole = structural_similarity(found.truth[2], images[2], data_range=1.0)
    assert spoiled["ssim/water"] == pytest.approx(whole, rel=1e-3)


def test_a_metric_is_one_registered_function(monkeypatch):
    monkeypatch.setitem(METRICS, "mass", lambda maps: {"": maps.images.sum(), "unknown": np.nan})
    found = case(size=16)
    score = mb.score(found, found.truth)
    assert score["mass"] == pytest.approx(found.truth.sum()) and "mass/unknown" not in score
