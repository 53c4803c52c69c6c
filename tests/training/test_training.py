"""`msctbench train`, at a size that takes seconds."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import case, stored_runs

import msctbench as mb
from msctbench.bench.scoring.fairness import mark_of
from msctbench.files.patients import find_patients, sample_path
from msctbench.solvers.core.configs import read_config
from msctbench.solvers.priors.network import SHIPPED, Inputs, Network
from msctbench.training import bases, scans

TINY = ["--epochs", 2, "--scans", 2, "--steps", 2, "--largest", 24]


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


@pytest.mark.parametrize("seed", range(4))
def test_training_scans_are_seeded_and_explained_by_their_truth(data, seed):
    shares = {("barium", "bone", "soft_tissue"): 0.5, ("iodine", "gadolinium", "water"): 0.5}
    (scan, truth), (again, _) = (
        scans.random_scan(np.random.default_rng(seed), find_patients(Path(data)), shares, 32)
        for _ in range(2)
    )
    assert np.array_equal(scan.counts, again.counts)
    expected = scan.model.expected_counts(mb.project(scan.geometry, truth))
    assert np.median(np.abs(scan.counts - expected) / (expected + 10 * expected**0.5)) < 0.05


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


def test_onnxruntime_computes_what_pytorch_does(torch):
    from msctbench.training.export import write_network
    from msctbench.training.unet import UNet

    torch.manual_seed(0)
    network = UNet()
    torch.nn.init.normal_(network.head.weight, std=0.05)
    write_network(network, Path("net.onnx"), {"bases": []}, False)
    rng = np.random.default_rng(0)
    mixing = np.eye(4) + np.tril(rng.random((4, 4)), -1)
    facts = mixing, np.linalg.inv(mixing), rng.uniform(0.1, 2, 4), np.ones(4), np.ones(1)
    inputs = Inputs(*map(np.float32, (*rng.random((2, 4, 24, 40)), *facts)))
    expected = network(*(torch.from_numpy(array)[None] for array in inputs))[0].detach().numpy()
    assert np.abs(expected - inputs.images).mean() > 0.01
    np.testing.assert_allclose(Network(weights="net.onnx")._evaluate(inputs), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [([], "--data DIR"), (["--data", "nowhere"], "There is no"), (["--data", "."], "no CT image")],
)
def test_bad_input_is_named(cli, torch, words, message):
    assert message in cli("train", *words, code=2)
