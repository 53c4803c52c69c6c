"""The contract, the loop and the public check."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, case

import msctbench as mb
from msctbench.projection.projector import Projector
from msctbench.solvers.core import loop
from msctbench.solvers.cp_fast import CPFast


def test_importing_loads_no_framework():
    code = (
        "import sys, msctbench as mb; [getattr(mb, n) for n in "
        "('Scan', 'reconstruct', 'project', 'fbp')];"
    )
    code += "[mb.solvers.core.registry.solver_class(n) for n in mb.SOLVERS];"
    code += "print({'hydra', 'mlflow', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists():
    assert all(getattr(mb, name) is not None for name in mb.__all__)


def test_clock_has_the_set_up_and_the_steps_but_not_the_callback(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(loop.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(loop, "compile_seconds", lambda: 0.0)

    def wait(seconds):
        now[0] += seconds

    class Slow(mb.Solver):
        def init(self, problem):
            wait(10)
            return super().init(problem)

        def update(self, problem, state):
            wait(1)
            return state

    result = mb.reconstruct(case().scan, Slow, seconds=13.5, callback=lambda _: wait(100))
    assert (result.status, result.iterations, result.seconds) == ("time_limit", 4, 14)


@pytest.mark.parametrize(
    ("options", "projections"), [({}, 5), ({"momentum": True}, 10), ({"subsets": 2}, 10)]
)
def test_the_stopping_rule_is_on_the_clock_and_lends_its_projection(
    monkeypatch, options, projections
):
    """Here only a projection takes time. Five iterations are timed, after three."""
    now, forward = [0.0], Projector.forward

    def slow(self, images):
        now[0] += self.geometry.views / case().scan.geometry.views
        return forward(self, images)

    monkeypatch.setattr(Projector, "forward", slow)
    monkeypatch.setattr(loop.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(loop, "compile_seconds", lambda: 0.0)
    seen, solver = [], CPFast(iterations=8, **options)
    ruled = loop.run(solver, case().scan, lambda p: seen.append((p.seconds, now[0])), "discrepancy")
    np.testing.assert_allclose(np.subtract(seen[7], seen[2]), projections)
    assert np.array_equal(ruled.images, loop.run(solver, case().scan).images)


@pytest.mark.parametrize(("name", "options"), [("cp_fast", {}), ("mechlem2018", {"subsets": 4})])
def test_an_iteration_is_two_passes(name, options):
    passes = []
    mb.reconstruct(
        case().scan,
        name,
        iterations=4,
        callback=lambda p: passes.append((p.residual(), p.passes)[1]),
        **options,
    )
    np.testing.assert_allclose(np.diff(passes), 2)


@pytest.mark.parametrize(
    "options", [{"step": 3}, {"step": 50, "nonnegative": False}], ids=["swings", "explodes"]
)
def test_divergence_is_named_and_keeps_finite_images(options):
    with pytest.warns(UserWarning, match="smaller step"):
        result = mb.reconstruct(case().scan, "cp_fast", **options)
    assert (
        result.status == "diverged" and result.iterations < 100 and np.isfinite(result.images).all()
    )


def test_a_slow_solver_and_an_empty_scan_are_not_divergence():
    scan = case().scan
    assert mb.reconstruct(scan, "cp_fast", step=1e-6, iterations=20).status == "iteration_limit"
    air = np.random.default_rng(0).poisson(scan.air_counts, scan.counts.shape)
    for name in mb.SOLVERS:
        for counts in (air, np.broadcast_to(scan.air_counts, air.shape)):
            assert (
                mb.reconstruct(dataclasses.replace(scan, counts=counts), name, iterations=20).status
                != "diverged"
            ), name


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("cp_fats", {}, "Did you mean 'cp_fast'"),
        ("cp_fast", {"stepp": 1}, "Did you mean 'step'"),
        ("cp_fast", {"step": -1}, "positive"),
        ("cp_fast", {"iterations": 0}, "at least 1"),
        ("cp_fast", {"nonnegative": "no"}, "true or false"),
        ("cp_fast", {"denoiser": "nowhere.nothing"}, "Unknown denoiser"),
        ("mechlem2018", {"weights": [1, 2]}, "each of the 3 materials"),
        ("niu2014", {"matrix": np.ones((2, 2))}, "shape"),
    ],
)
def test_bad_options_are_named(name, options, words):
    with pytest.raises(mb.InputError, match=words):
        mb.reconstruct(case().scan, name, **options)


def test_the_example_and_ours_pass_the_check(cli):
    assert "passes every check" in cli(
        "check", "sirt", "--config-dir", ROOT / "examples" / "my_solver"
    )
    assert mb.check_solver("cp_tv") == mb.check_solver("mechlem2018") == []


@pytest.mark.parametrize(
    ("update", "words"),
    [
        (lambda p, s: s.images, "must return a State"),
        (lambda p, s: mb.State(images=s.images.T), "(material, row, col)"),
        (lambda p, s: mb.State(images=s.images * np.nan), "NaN"),
        (lambda p, s: mb.State(images=p.zeros()), "sign and step"),
        (
            lambda p, s: mb.State(images=s.images * (1 + 1e-3 * np.random.default_rng().random())),
            "two runs differ",
        ),
        (lambda p, s: p.scan.counts.fill(0), "copy an array"),
        (lambda p, s: mb.State(images=s.images.reshape(3, 32, 32)), "two materials"),
    ],
)
def test_the_check_says_what_is_wrong(update, words):
    class Faulty(CPFast):
        def update(self, problem, state):
            state = super().update(problem, state)
            changed = update(problem, state)
            return (
                dataclasses.replace(state, images=changed.images)
                if isinstance(changed, mb.State)
                else changed
            )

    assert words in " ".join(mb.check_solver(Faulty))


def test_a_bounded_swing_is_divergence_with_the_solvers_advice():
    found = case()

    class Swinging(mb.Solver):
        def advice(self):
            return "Try sitting still."

        def update(self, problem, state):
            high = state.images.max() > found.truth.max()
            return mb.State(images=found.truth * (0.8 if high else 1.2))

    result = loop.run(Swinging(iterations=20), found.scan)
    assert result.status == "diverged" and "swing" in result.reason
    assert result.reason.endswith("Try sitting still.")


def test_the_stopping_rule_picks_the_first_iterate_within_the_noise():
    found = case("simulation=matched")

    class Approaching(mb.Solver):
        def update(self, problem, state):
            return mb.State(images=(state.images + found.truth) / 2)

    seen, solver = [], Approaching(iterations=20)
    result = loop.run(solver, found.scan, seen.append, stopping="discrepancy")
    first = next(p for p in seen if p.residual().discrepancy <= 1.1)
    assert 1 < first.iteration == result.stopped_iteration < result.iterations
    assert np.array_equal(result.stopped_images, first.images)
    assert loop.run(solver, found.scan).stopped_iteration == 20


def test_a_result_shows_its_facts_as_text():
    result = loop.run(CPFast(iterations=2), case().scan)
    result = dataclasses.replace(result, materials=["<b>", "two", "three"])
    assert "2 iterations" in repr(result) and "had not finished" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
