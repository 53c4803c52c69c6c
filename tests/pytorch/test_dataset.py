import dataclasses
import functools

import numpy as np
import pytest
from helpers import case, keep_datasets_in

import msctbench as mb

torch = pytest.importorskip("torch", reason="PyTorch is in the `torch` extra")
mt = pytest.importorskip("msctbench.torch")


def torsos(split="train", seeds=1, **more):
    return mt.Dataset(split, 16, seeds, **{"phantoms": "torso", **more})


def forbid_simulation(monkeypatch):
    monkeypatch.setattr("msctbench.bench.config.job.Job.case", lambda _: pytest.fail("simulated"))


def test_a_sample_is_the_benchmarks_problem_also_when_read_from_disk(monkeypatch):
    dataset = torsos()
    expected = mb.simulate(*dataset.words(0))
    assert expected.origin.split == "train"
    samples = [dataset[0]]
    forbid_simulation(monkeypatch)
    for scan, truth in [*samples, dataset[0]]:
        np.testing.assert_array_equal(scan.counts, expected.scan.counts)
        np.testing.assert_allclose(truth, expected.truth, rtol=1e-6)
        assert torch.equal(*(mt.expected_counts(own, truth) for own in (scan, expected.scan)))


def test_all_that_overrides_can_put_in_a_scan_is_kept_on_disk(monkeypatch):
    made = case("geometry=helix", "phantom=ellipsoids", "spectrum=kv_switching", size=8)
    stages = [mb.Scatter([[0.1, 0.2]], [9.0], [1.0, 2.0]), mb.PileUp([1e-7], [20, 50], True)]
    air = 2 * made.scan.air_counts
    scan = dataclasses.replace(made.scan, stages=stages, air=air, electronic_noise=[1, 2])
    monkeypatch.setattr("msctbench.bench.config.job.Job.case", lambda _: mb.Case(scan, made.truth))
    dataset = torsos(seeds=[7])
    dataset[0]
    forbid_simulation(monkeypatch)
    found, truth = dataset[0]
    assert torch.equal(mt.expected_counts(found, truth), mt.expected_counts(scan, truth))
    assert np.array_equal(found.mask, scan.mask) and found.electronic_noise.tolist() == [1, 2]


def test_a_damaged_file_or_one_of_another_version_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("msctbench.torch.problem_cache.folder", lambda: tmp_path)
    dataset = torsos()
    truth = dataset[1].truth
    (file,) = tmp_path.iterdir()
    size = file.stat().st_size
    file.write_bytes(file.read_bytes()[: size // 2])
    assert torch.equal(dataset[1].truth, truth) and file.stat().st_size == size
    monkeypatch.setattr("msctbench.bench.provenance.versions._version", lambda _: 99)
    dataset[1]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    "options",
    [{"split": "test"}, {"phantoms": "torso_held_out"}, {"overrides": "phantom.variant=diseased"}],
)
def test_what_is_kept_for_reporting_has_no_truth(options, tmp_path, monkeypatch):
    monkeypatch.setattr("msctbench.torch.problem_cache.folder", lambda: tmp_path)
    dataset = torsos(scanners="clinical_dual", **options)
    assert dataset[0].truth is None
    batch, truth = next(iter(dataset.loader()))
    assert truth is None and batch.counts.shape[:2] == (1, 2)
    with np.load(next(tmp_path.iterdir())) as stored:
        assert (2, 16, 16) not in [array.shape for array in stored.values()]


def test_the_splits_share_no_seed():
    seeds = [seed for split in ("train", "validation", "test") for seed in torsos(split, 900).seeds]
    assert len(set(seeds)) == 2700


def test_without_the_patients_it_gives_torsos_and_says_so():
    with pytest.warns(UserWarning, match="only the generated torsos.*msctbench data"):
        assert len(mt.Dataset(seeds=5)) == 10
    with pytest.raises(mb.InputError, match="msctbench data"):
        mt.Dataset(phantoms=["torso", "patient"])


def test_with_the_patients_it_has_all_truths_and_scanners(patients):
    dataset = mt.Dataset("validation", 16, 1)
    assert len({tuple(dataset.words(index)) for index in range(len(dataset))}) == 6
    assert dataset[-1].truth.shape == (2, 16, 16)


def test_a_loader_gives_each_problem_once_in_batches_of_one_scanner():
    dataset = torsos(seeds=2)
    sums = [float(truth.sum()) for _, truths in dataset.loader(3, True) for truth in truths]
    assert sorted(sums) == sorted(float(truth.sum()) for _, truth in dataset)
    batch, truths = next(iter(dataset.loader(2)))
    assert batch.geometries[0].pixel_mm != batch.geometries[1].pixel_mm
    assert torch.equal(batch.project(truths)[1], mt.project(batch.geometries[1], truths[1]))
    with pytest.raises(mb.InputError, match=r"loader\(\) keeps its scanners apart"):
        next(iter(torch.utils.data.DataLoader(dataset, batch_size=2)))
    orders = [list(torsos(seeds=9).loader(2, True).batch_sampler) for _ in range(2)]
    assert orders[0] != orders[1] and len(orders[0]) == len(torsos(seeds=9).loader(2))


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_workers_give_the_same_batches(start_method, tmp_path, monkeypatch):
    dataset = torsos(seeds=2, scanners="clinical_dual")
    ((expected, truths),) = dataset.loader(2)
    # The kernels' threads have run in the parent, and a forked worker needs them again.
    monkeypatch.setattr("msctbench.compiled.threads.thread_count", lambda: 2)
    monkeypatch.setattr("msctbench.compiled.threads._LEAST_WORK", 1)
    start = expected.start
    options = {"num_workers": 1, "multiprocessing_context": start_method, "timeout": 600}
    options["worker_init_fn"] = functools.partial(keep_datasets_in, tmp_path)
    ((batch, found),) = torch.utils.data.DataLoader(dataset, 2, **options)
    assert torch.equal(found, truths) and torch.equal(batch.counts, expected.counts)
    assert torch.equal(batch.start, start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "val"}, "validation"),
        ({"seeds": []}, "at least one seed"),
        ({"phantoms": "thorax"}, "torso"),
        ({"scanners": "clinical"}, "clinical_dual"),
        ({"overrides": ["phantom.split=test"]}, "argument `split`"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    with pytest.raises(mb.InputError, match=message):
        torsos(**options)


def test_scales_attenuate_alike_and_the_start_is_every_solvers():
    scan = case().scan
    scales = mt.material_scales(scan)
    assert scales.shape == (3, 1, 1) and scales[scan.materials.index("water")] == 1
    assert np.ptp(scan.mean_attenuation.mean(axis=0) * scales.ravel().numpy()) < 1e-8
    expected = mb.Iterative(start="fbp").first_images(mb.Problem(scan))
    np.testing.assert_array_equal(mt.start_images(scan), expected)


def test_the_data_step_undoes_a_smooth_error_in_one_material():
    made = case()
    truth = torch.tensor(made.truth[None], dtype=torch.float32)
    counts = mt.expected_counts(made.scan, truth)[0].numpy()
    mask = np.arange(counts.shape[-1])[None, None] > 0
    batch = mt.Batch(dataclasses.replace(made.scan, counts=counts, mask=mask))
    bump = torch.exp(-((torch.arange(32) - 15.5) ** 2) / 50)
    error = torch.zeros_like(truth)
    error[0, 0] = 0.001 * torch.outer(bump, bump)
    left = (error + batch.data_step(truth + error)) / batch.scales
    assert left.norm() < 0.1 * (error / batch.scales).norm()
    assert not batch.measured[..., 0].any() and batch.to("meta").scales.is_meta
