"""The assessments, against solvers and maps whose answers are known in closed form."""

import dataclasses
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import write_solver
from hypothesis import given
from hypothesis import strategies as st

import msctbench as mb
from msctbench import assess
from msctbench.assess import solving
from msctbench.assess.repeats import Moments
from msctbench.solvers.core import configs
from msctbench.solvers.cp_fast import CPFast

SIZE = 32
WATER_SD = 0.05  # g/ml


@pytest.fixture(scope="module")
def case():
    return mb.simulate("phantom=ellipses", "simulation=matched", f"geometry.size={SIZE}")


def known(truth):
    """A user's solver that is `offset` · strength too high, with white noise of sd / strength."""

    @dataclasses.dataclass
    class Known(mb.Solver):
        iterations: int | None = 1
        strength: float = 1
        offset: float = 0.02

        def update(self, problem, state):
            rng = np.random.default_rng(zlib.crc32(problem.scan.counts.tobytes()))
            noise = WATER_SD * rng.standard_normal(truth.shape) / self.strength
            return mb.State(images=truth + (self.offset * self.strength + noise), converged=True)

    return Known


@given(st.integers(0, 2**32), st.integers(2, 9), st.sampled_from([0, 1e6]))
def test_running_moments_are_numpys(seed, count, offset):
    values = offset + np.random.default_rng(seed).standard_normal((count, 3))
    moments = Moments()
    for row in values:
        moments.add(row)
    assert moments.mean == pytest.approx(values.mean(axis=0))
    assert moments.variance == pytest.approx(values.var(axis=0, ddof=1), rel=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_bias_and_noise_are_the_known_ones_at_each_strength(case):
    solver = known(case.truth)
    solvers = {"biased": solver(), "unbiased": solver(offset=0)}
    found = assess.bias_noise(solvers, case, scans=6, factors=(2, 1))
    table = found.table.groupby(["solver", "factor"]).mean(numeric_only=True)
    # The phantom is random, and would add to the noise if it changed with the seed.
    assert list(table["pixel_noise_mg_ml"]) == pytest.approx([50, 25, 50, 25], rel=0.03)
    assert list(table.loc["biased", "pixel_bias_mg_ml"]) == pytest.approx([20, 40], rel=0.1)
    # The noise that is left in a mean of six scans, 20 mg/ml, must not pass for bias.
    assert table.loc[("unbiased", 1), "pixel_bias_mg_ml"] < 8
    regions = found.details["regions"].query("solver == 'biased' and factor == 2")
    pixels = regions["region"].map({region.name: region.mask.sum() for region in case.regions})
    assert np.sqrt(np.mean(regions["mean_sd_mg_ml"] ** 2 * pixels)) == pytest.approx(25, rel=0.2)
    assert regions["bias_mg_ml"].mean() == pytest.approx(40, rel=0.1)
    curve = found.figure.axes[0].lines[0].get_xydata()
    assert curve == pytest.approx(np.array([[50, 20], [25, 40]]), rel=0.15)


def test_a_solver_that_fails_on_one_scan_or_ignores_its_strength_is_named(case):
    class Fragile(known(case.truth)):
        def update(self, problem, state):
            if not np.array_equal(problem.scan.counts, case.scan.counts):
                raise ValueError("not this one")
            return super().update(problem, state)

    solvers = [Fragile, CPFast(iterations=2)]
    with pytest.warns(UserWarning) as warned:
        found = assess.bias_noise(solvers, case, scans=2, factors=(1, 2))
    assert set(found.table["solver"]) == {"cp_fast"}
    assert [str(warning.message) for warning in warned] == list(found.notes)
    assert "is left out, since it failed: ValueError: not this one" in repr(found)
    assert "cp_fast is one point, as its strength changes nothing" in repr(found)


@pytest.mark.filterwarnings("ignore")
def test_ones_own_repeated_scans_serve_too(case):
    own = mb.Case(case.scan, case.truth)
    scans = [dataclasses.replace(case.scan, counts=case.scan.counts + n) for n in range(3)]
    found = assess.repeat(known(case.truth), own, scans)
    assert np.sqrt(np.mean(found.noise("Known") ** 2)) == pytest.approx(WATER_SD, rel=0.05)
    assert found.bias("Known").mean() == pytest.approx(0.02, rel=0.1)
    for given_scans, words in ((3, "give your repeated scans"), (scans[:1] * 2, "same data")):
        with pytest.raises(mb.InputError, match=words):
            assess.repeat(known(case.truth), own, given_scans)


@pytest.mark.parametrize("phantom", ["paper", "thorax", "breast"])
def test_an_empty_image_scores_low_for_every_material(phantom):
    case = mb.simulate(f"phantom={phantom}", "simulation=matched", "geometry.size=64")
    scores = mb.score(case, np.zeros_like(case.truth))
    similarities = [value for key, value in scores.items() if key.startswith("ssim_body/")]
    assert len(similarities) > 1 and max(similarities) < 0.05


def test_quality_gives_the_psnr_of_a_known_error(case):
    peaks = case.truth.max(axis=(1, 2), keepdims=True)
    found = assess.quality({"off by 1 %": case.truth + 0.01 * peaks}, case)
    table = found.table.set_index("solver")
    assert list(table.loc["off by 1 %", "psnr_db"]) == pytest.approx([40] * len(peaks), abs=0.01)
    assert table.loc["(empty image)", "ssim"].max() < 0.05 < table.loc["off by 1 %", "ssim"].min()


def test_accuracy_finds_a_known_slope_and_marks_the_means_outside_their_intervals(case):
    with pytest.warns(UserWarning) as warned:
        found = assess.accuracy({"exact": case.truth, "halved": case.truth / 2}, case)
    assert str(warned[-1].message).startswith("halved: ")
    slopes = found.details["fit"].query("material == 'iodine'").set_index("solver")["slope"]
    assert dict(slopes) == pytest.approx({"exact": 1, "halved": 0.5})
    table = found.table.set_index("solver")
    assert table.loc["exact", "outside"].mean() < 0.2
    assert table.query("material == 'water'").loc["halved", "outside"].all()
    with pytest.warns(UserWarning):
        direct = mb.measure(case.scan, case.truth / 2, case.regions)
    assert list(table.loc["halved", "low_mg_ml"]) == pytest.approx(list(1000 * direct["low_g_ml"]))


def test_accuracy_on_a_limited_arc_has_no_bars_and_says_so():
    case = mb.simulate("geometry=limited_angle", "simulation=matched", f"geometry.size={SIZE}")
    with pytest.warns(UserWarning, match="there are no error bars"):
        table = assess.accuracy({"exact": case.truth}, case).table
    assert table["low_mg_ml"].isna().all() and not table["outside"].any()


def test_a_profile_of_a_volume_reads_the_coordinates_that_its_maps_hold():
    geometry = mb.ConeBeam(
        size=8, pixel_mm=2.0, angles_deg=[0.0], detectors=4, detector_mm=1.0, slices=4,
        slice_mm=3.0, rows=2, row_mm=1.0, source_origin_mm=100, source_detector_mm=200,
    )  # fmt: skip
    model = mb.SpectralModel(np.eye(3) + 1, 0.01 * (np.eye(3) + 1), list("xyz"))
    scan = mb.Scan(np.ones((3, *geometry.sinogram_shape)), geometry, model)
    across = 2 * (np.arange(8) - 3.5)
    z, y, x = np.meshgrid(3 * (np.arange(4) - 1.5), -across, across, indexing="ij")
    table = assess.profiles({"axes": np.stack([x, y, z])}, scan, (-6, 5, -4), (3, -2, 1)).table
    for axis, own in table.groupby("material"):
        assert list(own["g_ml"]) == pytest.approx(list(own[f"{axis}_mm"]), abs=1e-5)
    assert table["distance_mm"].max() == pytest.approx(np.linalg.norm([9, 7, 5]))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda case: assess.profiles("cp_fast", case, (0, 0), (1e4, 0)), "x within ±"),
        (lambda case: assess.profiles("cp_fast", case, (0, 0)), "both the start and the end"),
        (lambda case: assess.quality({"a": np.zeros((3, 2, 2))}, case), "must have shape"),
        (lambda case: assess.quality(["cp_fast", "cp_fast"], case), "Two solvers are called"),
        (lambda case: assess.quality("cp_fast", mb.Case(case.scan, None)), "need the true maps"),
        (lambda case: assess.accuracy("cp_fast", mb.Case(case.scan, None)), "needs regions"),
        (lambda case: assess.bias_noise("cp_fast", case, scans=1), "scans must be"),
        (lambda case: assess.bias_noise("cp_fast", case, factors=[0]), "a factor must be"),
        (lambda case: assess.bias_noise("cp_fast", case, vary="stpe"), "step"),
        (lambda case: assess.bias_noise("cp_fast", case, vary="step"), "set it to a number"),
        (lambda case: assess.bias_noise({"a": case.truth}, case), "need a solver to run"),
    ],
)
def test_bad_input_is_refused_with_the_fix(case, call, words):
    with pytest.raises(mb.InputError, match=words):
        call(case)


def test_a_config_gives_the_values_that_were_tuned_for_the_cases_scanner(case, monkeypatch):
    config = configs.read_config("cp_fast") | {"step": {"paper": 0.5, "other_tasks": 1.5}}
    monkeypatch.setattr(configs, "_read_with_parents", lambda name: config)
    for own, step in ((case, 0.5), (mb.Case(case.scan, case.truth), 1.5)):
        assert solving.named("cp_fast", own)["cp_fast"].solver.step == step


def test_the_command_assesses_a_users_solver_and_overwrites_nothing(cli):
    write_solver("half", "return mb.State(images=state.images + problem.scan.counts.mean() % 0.01)")
    words = ["assess", "bias-noise", "half", "--config-dir", "mine", "geometry.size=16"]
    words.append("+solver.stopping=last")
    cli(*words, "--scans", "2", "--vary", "half:iterations", "--factors", "0.3,1")
    table = pd.read_csv("assessment/bias_noise.csv")
    assert list(table["value"].unique()) == [1, 3]
    one, three = table.query("material == 'water'")["pixel_noise_mg_ml"]
    assert three == pytest.approx(3 * one, rel=1e-3)
    assert "<image" not in Path("assessment/bias_noise.svg").read_text()
    assert Path("assessment/bias_noise.pdf").read_bytes().startswith(b"%PDF")
    assert "--overwrite" in cli(*words, code=2)


@pytest.mark.filterwarnings("ignore")
def test_a_stored_runs_maps_are_those_that_the_solver_gives():
    case = mb.simulate("geometry.size=16")
    solvers = {f"of {n}": CPFast(iterations=n) for n in (1, 2)}
    mb.compare(solvers, [case], results_dir="results", progress=False)
    found = mb.load_maps(solver="of 2", iterate="final")
    assert found.images == pytest.approx(mb.reconstruct(case.scan, solvers["of 2"]).images)
    assert found.truth == pytest.approx(case.truth)
    assert found.voxel_mm == tuple(case.scan.geometry.voxel_mm)
    with pytest.raises(mb.InputError, match=r"2 runs fit, such as: of 1 on"):
        mb.load_maps()
