"""`msctbench train`, at a size that takes seconds."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import case, stored_runs

import msctbench as mb
from msctbench.bench.scoring.fairness import mark_of
from msctbench.commands import train
from msctbench.files import cohort
from msctbench.files.patients import find_patients, sample_path
from msctbench.physics.materials import material
from msctbench.simulation.phantom import phantom_from_shapes
from msctbench.solvers.core.configs import read_config
from msctbench.solvers.parts.data_step import data_step
from msctbench.solvers.parts.learned import two_step_images
from msctbench.solvers.piloted import pilot_solver
from msctbench.solvers.priors.network import SHIPPED, Network
from msctbench.solvers.priors.network_file import SHIPPED_FOLDER
from msctbench.solvers.priors.slots import as_planes, slot_matrix
from msctbench.training import bases, examples, scans
from msctbench.training.bodies import Cohort
from msctbench.training.targets import target_images

TINY = ["--epochs", 2, "--scans", 1, "--steps", 1, "--largest", 16]
SOME_BASES = [bases.place(names) for names in bases.SHIPPED_BASES]


@pytest.fixture
def torch():
    pytest.importorskip("onnx", reason="ONNX is in the `train` extra")
    return pytest.importorskip("torch", reason="PyTorch is in the `train` extra")


@pytest.fixture
def data():
    """A made-up patient: a body of soft tissue around a bone."""
    radius = np.hypot(*np.mgrid[-32:32, -32:32])
    hu = np.where(radius < 28, 40, -1000) + 700 * (radius < 6)
    Path("images").mkdir()
    np.savez("images/someone.npz", hu=hu[None], pixel_mm=[4.0])
    return "images"


def test_materials_get_their_channels_by_attenuation():
    placed = bases.place(["soft_tissue", "barium", "bone"])
    assert {name: slot for name, (slot, _) in placed.items()} == {
        "soft_tissue": 3,
        "barium": 0,
        "bone": 2,
    }
    with pytest.raises(mb.InputError, match="no room"):
        bases.place(["iodine", "gadolinium", "gold", "water"])


@pytest.mark.parametrize("seed", range(3))
def test_training_scans_are_seeded_and_explained_by_their_target(data, seed):
    shares = {("barium", "bone", "soft_tissue"): 0.5, ("iodine", "gadolinium", "water"): 0.5}
    people = Cohort(find_patients(Path(data)), "train")
    drawn = scans.random_scan(np.random.default_rng(seed), people, shares, 32)
    examples.make(np.random.default_rng(seed), people, shares, 32, Path("scan.npz"))
    stored = examples.load(Path("scan.npz"))
    scan = stored.scan
    assert np.array_equal(scan.counts, drawn.scan.counts)
    expected = scan.forward_model.expected_counts(mb.project(scan.geometry, stored.target))
    assert np.median(np.abs(scan.counts - expected) / (expected + 10 * expected**0.5)) < 0.05


def test_with_two_materials_the_target_has_iodine_in_blood_and_bone_but_none_in_fat():
    fillings = [{"adipose": 0.95}, {"blood": 1.06, "iodine": 0.004}, {"bone": 1.9}]
    discs = [
        {"shape": "ellipse", "centre_mm": (x, 0), "size_mm": (50, 50), "g_ml": g_ml}
        for x, g_ml in zip((-80, 0, 80), fillings, strict=True)
    ]
    scan = case("spectrum=dual_energy").scan
    basis = [material("iodine"), material("water")]
    iodine, water = target_images(phantom_from_shapes(discs), scan.geometry, basis, scan.model)
    fat, blood, bone = (16, 6), (16, 16), (16, 26)
    assert (iodine[fat], iodine[blood]) == pytest.approx((0, 0.004), abs=1e-9)
    assert iodine[bone] > 0.02
    assert water[fat] == pytest.approx(0.95 * bases.worth_in_water(["adipose"])[0], abs=0.002)


@pytest.mark.parametrize("network", train.NETWORKS)
def test_no_shipped_network_saw_a_patient_of_another_split(network):
    notes = Network(weights=str(SHIPPED_FOLDER / f"{network}.onnx")).notes
    slices = {Path(entry.file).stem for entry in cohort.fit_slices() if entry.split == "train"}
    assert set(notes["patients"]) == slices
    assert (notes["network"], notes["seed"], "saw_test_data" in notes) == (network, 0, False)


def test_an_interrupted_training_resumes_to_the_same_network(cli, torch, data, monkeypatch):
    from msctbench.training.fit import Training

    command = ["train", "--data", data, "--materials", "barium,water", *TINY]
    cli(*command, "-o", "whole.onnx")
    learn = Training._learn

    def interrupted(self, epoch):
        if epoch == 1:
            raise KeyboardInterrupt
        return learn(self, epoch)

    with monkeypatch.context() as patch:
        patch.setattr(Training, "_learn", interrupted)
        cli(*command, "-o", "resumed.onnx", code=130)
    assert "other images or options" in cli(*command, "-o", "resumed.onnx", "--seed", 1, code=2)
    assert "Resuming after epoch 1" in cli(*command, "-o", "resumed.onnx")
    assert Path("resumed.onnx").read_bytes() == Path("whole.onnx").read_bytes()
    assert "--overwrite" in cli(*command, "-o", "whole.onnx", code=2)
    assert [run.data.params["epochs"] for run in stored_runs() if "loss" in run.data.metrics] == [
        "2",
        "2",
    ]
    scan = case("spectrum.materials=[barium,water]").scan
    assert mb.reconstruct(scan, "two_step_net", weights="whole.onnx").residual.relative < 0.3
    with pytest.raises(mb.InputError, match="a network for the solver cp_net"):
        mb.reconstruct(scan, "learned_primal_dual", weights="whole.onnx")


def test_training_on_a_reported_slice_draws_a_warning(cli):
    # It is refused later, for want of PyTorch or else for its epochs.
    text = cli("train", "--data", sample_path("abdomen"), "--epochs", 0, code=2)
    assert "warning: this uses the benchmark's test data. The abdomen slice" in text


def test_a_networks_mark_is_the_mark_of_its_runs():
    # Another note of the same length keeps the file valid.
    shipped = SHIPPED.read_bytes()
    note = re.search(rb'"patients": \{.*?\}', shipped)[0]
    marked = b'"saw_test_data": "It did."'.ljust(len(note))
    Path("marked.onnx").write_bytes(shipped.replace(note, marked))
    config = read_config("two_step_net")
    assert [mark_of(config | {"weights": w}) for w in (str(SHIPPED), "marked.onnx")] == [
        "",
        "It did.",
    ]


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("cp_net", ("spectrum=kv_switching",)),
        ("fbpconvnet", ("spectrum=clinical_counting",)),
        (
            "learned_primal_dual",
            ("spectrum=dual_energy", "geometry=helix", "geometry.height_mm=50"),
        ),
    ],
)
def test_a_solver_computes_what_its_training_did(torch, name, overrides):
    """The solver runs the exported file, in a loop of its own that PyTorch has no part in."""
    from msctbench.training.courses import COURSES
    from msctbench.training.export import write_network

    example = example_of(case("phantom=cylinder", *overrides, size=20))
    network = disturbed(torch, COURSES[name].network_class())
    course = COURSES[name]([], 1, Path())
    with torch.no_grad():
        *_, expected = course.stages(network, example).values()
    write_network(network, Path("net.onnx"), {"bases": SOME_BASES, "network": name}, False)
    rounds = {"cp_net": 22, "fbpconvnet": 1, "learned_primal_dual": 25}[name]
    found = mb.reconstruct(example.scan, name, weights="net.onnx", iterations=rounds).images
    to_slots = slot_matrix(bases.place(example.scan.materials))
    found, pilot = (as_planes(np.tensordot(to_slots, x, 1)) for x in (found, example.pilot))
    assert np.abs(found - expected.numpy()).max() < 0.02 * np.abs(found - pilot).max()


def test_the_gradient_of_the_unrolled_iteration_matches_finite_differences(torch):
    """It passes through the projector and, to first order, through the spectral model."""
    from msctbench.training.courses import unrolled
    from msctbench.training.networks.primal_dual import PrimalDual

    example = example_of(case("phantom=cylinder", "noise=high_dose", size=16))
    network = disturbed(torch, PrimalDual())
    bias = network.duals.layers[-1][0].bias  # of the first dual step, so behind all the others
    direction = torch.linspace(-1, 1, len(bias))

    def energy(step):
        with torch.no_grad():
            bias.copy_(step * direction)
        return unrolled(network, example)[0].double().square().sum()

    slope = torch.autograd.grad(energy(0), bias)[0] @ direction
    assert float(slope) == pytest.approx((energy(0.05) - energy(-0.05)).item() / 0.1, rel=0.05)


def example_of(found):
    problem = mb.Problem(found.scan)
    pilot = mb.reconstruct(found.scan, pilot_solver(), tolerance=0, stopping="last").images
    two_step = two_step_images(problem) if found.scan.has_all_bins else None
    images = found.truth, pilot, data_step(problem, pilot), two_step
    return examples.Example(found.scan, problem.noise.fisher, *images)


def disturbed(torch, network):
    """An untrained network ignores most of its weights."""
    torch.manual_seed(0)
    with torch.no_grad():
        for weights in network.parameters():
            weights += 0.01 * torch.randn_like(weights)
    return network.eval()


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--data", "nowhere"], "There is no"), (["--data", "."], "no CT image")],
)
def test_bad_input_is_named(cli, torch, words, message):
    assert message in cli("train", *words, code=2)


def test_without_patients_it_says_how_to_get_them(cli):
    assert re.search("msctbench data.*--data DIR", cli("train", code=2), re.DOTALL)
