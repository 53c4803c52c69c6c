"""`msctbench export` and `msctbench score`."""

import dataclasses
import json
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, case, errors

import msctbench as mb
from msctbench.bench.exchange.conventions import convention_warnings
from msctbench.bench.exchange.result_file import ResultFile
from msctbench.bench.storage.store import Store
from msctbench.report.runs import load_store
from msctbench.report.summary import ranking

pytestmark = pytest.mark.filterwarnings("ignore:.*residual is large")
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
SHAPE = (3, 4, 4)
MAPS = np.arange(48.0).reshape(SHAPE)


@pytest.fixture
def export(cli):
    Path("mine.yaml").write_text(
        "overrides: {geometry.size: 24, phantom: cylinder, tracking: light}\n"
        "sweep: {seed: [0, 1]}\nsolvers: [cp_tv]\n"
    )

    def run(*words):
        cli("export", "mine.yaml", "--output", "out", *words)
        return json.loads(Path("out/manifest.json").read_text())["problems"]

    return run


def octave(code):
    command = ["octave", "--no-gui", "--no-init-file", "--no-history", "--quiet", "--eval", code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_cp_tvs_own_images_tie_with_it(cli, export):
    for entry in export():
        images = mb.reconstruct(mb.load_exported(f"out/{entry['problem']}")).stopped_images
        scipy.io.savemat(f"out/{entry['result']}", {"images": images.astype(float)})
    cli("score", "mine.yaml", "out", "--name", "twin")
    cli("study", "mine.yaml", "--write-reference")
    runs = mb.load_runs().set_index(["solver", "seed"])
    shared = [key for key in runs.loc["twin"].dropna(axis=1) if key.startswith("stopped/")]
    shared.remove("stopped/iteration")
    assert len(shared) > 20 and runs.loc["twin"][shared].equals(runs.loc["cp_tv"][shared])
    assert list(runs["self_reported"]) == [True, True, False, False]
    assert runs.loc["twin"]["stopped/solver_seconds"].isna().all()

    table = ranking(load_store(Store(Path("results")))).set_index("solver")
    assert table.loc["twin", "error"] == table.loc["cp_tv", "error"]

    # Another store has no rival, so the study's reference results stand in.
    text = cli("score", "mine.yaml", "out", "--name", "twin", "results_dir=other")
    assert "2 results are the study's reference results" in text
    page = Path("other/mine-scored/report.html").read_text(encoding="utf-8")
    assert "twin" in page and "cp_tv" in page


@pytest.mark.parametrize(
    ("suffix", "words"),
    [
        ("mat", ("spectrum=clinical_counting",)),
        ("npz", ("spectrum=kv_switching", "noise=electronic")),
        ("h5", ("spectrum=miscalibrated", "geometry=fan")),
        ("mat", ("geometry=helix",)),
        ("mat", ("geometry=cone",)),
    ],
)
def test_a_problem_file_holds_the_whole_scan_and_no_truth(cli, export, suffix, words):
    (entry,) = export("--format", suffix, "seed=0", "geometry.size=16", *words)
    expected = case("phantom=cylinder", *words, size=16)
    scan = mb.load_exported(f"out/{entry['problem']}")
    for name in ("counts", "measured", "air_counts", "electronic_noise", "materials"):
        np.testing.assert_array_equal(getattr(scan, name), getattr(expected.scan, name))
    for part in ("geometry", "model"):
        np.testing.assert_equal(
            *(dataclasses.asdict(getattr(s, part)) for s in (scan, expected.scan))
        )
    assert b"truth" not in Path("out", entry["problem"]).read_bytes()
    # The manifest repeats the export's overrides for `score`.
    np.savez(f"out/results/{entry['id']}.npz", images=0.9 * expected.truth)
    cli("score", "mine.yaml", "out/results", "--name", "faint")
    assert mb.load_runs()["stopped/mean_rel_error"].item() == pytest.approx(0.1)


def test_missing_and_misshapen_files_are_named_and_count_as_failures(cli, export):
    good, missing, misshapen, damaged, infinite = export("--format", "npz", "seed=0,1,2,3,4")
    truth = np.load(f"out/{good['truth']}")["truth"]
    np.savez(f"out/{good['result']}", images=truth)
    np.savez(f"out/{misshapen['result']}", images=np.moveaxis(truth, 0, -1))
    Path("out", damaged["result"]).write_bytes(b"PK")
    np.savez(f"out/{infinite['result']}", images=truth + np.inf)
    Path("out/results/stray.mat").touch()
    text = cli("score", "mine.yaml", "out", "--name", "theirs", code=1)
    assert all(entry["id"] in text for entry in (missing, misshapen, damaged, infinite))
    assert "--axes row,col,material" in text and "stray.mat" in text
    statuses = list(mb.load_runs().sort_values("seed")["status"])
    assert statuses == ["converged", "failed", "failed", "failed", "diverged"]

    # The wrong folder, size or name stores nothing, and so buries nothing.
    assert "no result" in cli("score", "mine.yaml", ".", "--name", "theirs", code=2)
    assert "no result" in cli("score", "mine.yaml", "out", "geometry.size=8", "--name", "x", code=2)
    assert "shipped" in cli("score", "mine.yaml", "out", "--name", "cp_tv", code=2)
    assert list(mb.load_runs().sort_values("seed")["status"]) == statuses
    assert "exists" in cli("export", "mine.yaml", "--output", "out", code=2)


def test_iterates_and_times_make_a_self_reported_history(cli, export):
    (entry,) = export("--format", "h5", "seed=0")
    with h5py.File(f"out/{entry['truth']}") as file:
        truth = np.moveaxis(file["truth"][()], 0, -1)
    iterates = np.stack([share * truth for share in (0.5, 0.8, 0.95, 1.3)])
    with h5py.File(f"out/{entry['result']}", "w") as file:
        file.update(images=iterates[1], iterates=iterates, seconds=[1.0, 2.5, 4, 6])
    cli("score", "mine.yaml", "out", "--name", "theirs", "--axes", "row,col,material")
    history, run = mb.load_histories(), mb.load_runs().squeeze()
    assert list(history["mean_rel_error"]) == pytest.approx([0.5, 0.2, 0.05, 0.3], rel=1e-4)
    found = [run[f"{kind}/mean_rel_error"] for kind in ("stopped", "oracle", "final")]
    assert found == pytest.approx([0.2, 0.05, 0.3], rel=1e-4)
    assert (run["stopped/iteration"], run["stopped/solver_seconds"]) == (2, 2.5)
    assert run["machine"] == "self-reported by theirs" and "projector_passes" not in history


def test_counts_that_changed_since_the_export_are_warned_of(cli, export):
    (entry,) = export("--format", "npz", "seed=0")
    np.savez(f"out/{entry['result']}", images=np.load(f"out/{entry['truth']}")["truth"], seconds=3)
    manifest = Path("out/manifest.json")
    manifest.write_text(manifest.read_text().replace(entry["data_key"], "another"))
    cli("score", "mine.yaml", "out", "--name", "theirs")
    run = mb.load_runs().squeeze()
    assert "exported counts differ" in run["warnings"] and run["stopped/solver_seconds"] == 3
    manifest.write_text(manifest.read_text().replace("data_key", "key"))
    assert "damaged" in cli("score", "mine.yaml", "out", "--name", "theirs", code=2)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": MAPS}, "no variable `images`. It has: x"),
        ({"images": MAPS.astype(np.uint8)}, "single or double"),
        ({"images": MAPS * 1j}, "real numbers"),
        ({"images": MAPS[:2]}, r"needs \(3, 4, 4\)"),
        ({"images": MAPS, "iterates": MAPS}, r"needs \(n, 3, 4, 4\)"),
        ({"images": MAPS, "seconds": [1, 2]}, "2 values"),
        ({"images": MAPS, "seconds": -1}, "not negative"),
        ({"images": MAPS, "iterates": [0 * MAPS, MAPS], "passes": [2, 1]}, "running total"),
    ],
)
def test_an_unusable_result_says_why(variables, message):
    scipy.io.savemat("result.mat", variables)
    with pytest.raises(mb.InputError, match=message):
        ResultFile(Path("result.mat"), SHAPE, None)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x, None),
        (lambda x: x.swapaxes(1, 2), "rows and columns swapped:"),
        (lambda x: x[:, ::-1], "upside down"),
        (lambda x: np.rot90(x, 1, (1, 2)), "90° clockwise"),
        (lambda x: x[[2, 0, 1]], "read as water, iodine, gadolinium"),
        (lambda x: x * [[[1000]], [[1]], [[1]]], "iodine map is about 1000 times"),
    ],
)
def test_other_conventions_are_pointed_out(change, words):
    found = case("phantom=cylinder")
    noisy = found.truth * np.random.default_rng(0).normal(1, 0.1, found.truth.shape)
    said = convention_warnings(np.ascontiguousarray(change(noisy), np.float32), found)
    assert any(words in sentence for sentence in said) if words else said == []


@needs_octave
def test_the_round_trip_from_octave(cli, export):
    entries = export("noise=ultra_high_dose")
    octave(f"addpath('{ROOT / 'examples'}'); two_step('out')")
    cli("score", "mine.yaml", "out", "--name", "two_step")
    run = mb.load_runs().iloc[0]
    images = scipy.io.loadmat(f"out/{entries[0]['result']}")["images"]
    truth = scipy.io.loadmat(f"out/{entries[0]['truth']}")["truth"]
    assert run["stopped/mean_rel_error"] == pytest.approx(errors(images, truth).mean())
    # The same method on our own kernels: Matlab's side reads the geometry as we mean it.
    scan = mb.load_exported(f"out/{entries[0]['problem']}")
    hardened = scan.model.spectra * np.exp(-75 * scan.model.attenuation[:, 2])
    slopes = hardened @ scan.model.attenuation / hardened.sum(axis=1, keepdims=True)
    z = -np.tensordot(np.linalg.pinv(slopes), scan.log_transmission(), 1)
    assert errors(images, mb.fbp(scan.geometry, z, "hann").clip(0)).max() < 0.02
    assert run["stopped/solver_seconds"] > 0 and "fit better" not in run["warnings"]


@needs_octave
def test_each_way_that_octave_saves_keeps_the_axes_or_is_refused():
    octave(
        "images = permute(reshape(0:47, 4, 4, 3), [3 2 1]); seconds = 2;"
        "iterates = permute(cat(4, 0 * images, images), [4 1 2 3]);"
        "save -v6 a.mat; save -hdf5 b.mat; save -hdf5 c.h5; save text.mat;"
        "images = single(images); save -v7 d.mat"
    )
    for name in ("a.mat", "b.mat", "c.h5", "d.mat"):
        file = ResultFile(Path(name), SHAPE, None)
        np.testing.assert_array_equal([*file.steps()], [0 * MAPS, MAPS])
        assert file.chosen == 2 and file.costs["seconds"] == [2]
    with pytest.raises(mb.InputError, match="-v7"):
        ResultFile(Path("text.mat"), SHAPE, None)
