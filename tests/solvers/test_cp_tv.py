"""cp_tv: its cost, its accuracy without options, metal, dose, volumes and random scans."""

import dataclasses
import warnings

import numpy as np
import plain
import pytest
from helpers import case, errors
from orbits import cone
from scipy import fft, ndimage, optimize

import msctbench as mb
from msctbench.solvers.core import loop, view_blocks
from msctbench.solvers.cp_tv import CPTV, cosine, edges, fista, gaussian, slabs
from msctbench.solvers.cp_tv.admm import proximal_step
from msctbench.solvers.cp_tv.constants import Constants
from msctbench.solvers.cp_tv.data_term import RobustPoisson
from msctbench.solvers.cp_tv.preconditioner import Penalty, RampPreconditioner, least_slopes
from msctbench.solvers.cp_tv.weighted_tv import WeightedTV
from msctbench.solvers.priors import total_variation as tv

TITANIUM = ("phantom=metal", "spectrum=dual_energy", "spectrum.materials=[titanium,water]")


def run(scan, **options):
    return loop.run(CPTV(**options), scan)


def plain_rays(p, z, share, added):
    """Each ray's best line integrals and their weight matrix, by the formula of `RobustPoisson`."""
    q = np.exp(-p.m @ z)
    counts, slopes = p.s @ q, -np.einsum("be,em,er->rbm", p.s, p.m, q)
    fisher = np.einsum("rbm,rbn,br->rmn", slopes, slopes, 1 / counts)
    gradient = np.einsum("rbm,br->rm", slopes, 1 - p.y / counts)
    best = z - np.linalg.solve(fisher, gradient[..., None])[..., 0].T
    return best, np.linalg.inv(share * np.linalg.inv(fisher) + added)


def test_it_reaches_the_minimum_of_its_documented_cost(monkeypatch):
    """The model's error and Huber's weight are off here; the next test has them."""
    monkeypatch.setattr(CPTV, "constants", Constants(huber_threshold=1e6))
    monkeypatch.setattr(RobustPoisson, "_measure_misfit", lambda *_: 1e-6)
    scan = case("simulation=matched", "phantom=cylinder", size=8).scan
    solver, problem = CPTV(tolerance=0), mb.Problem(scan)
    state = solver.init(problem)
    for _ in range(300):
        state = solver.update(problem, state)
    p, prior, sigma = plain.Plain(scan), state.total_variation, state.fista.sigma.reshape(3, 1)
    w, linear = prior.weights.reshape(3, -1), prior.linear_term.reshape(3, -1)
    d = plain.differences(8)
    x = state.images.reshape(3, -1).astype(float)
    share = problem.noise.dispersion * (1 - Constants.shrinkage)
    best, weights = plain_rays(p, x @ p.a.T, share, state.fista.data.added_covariance)

    def cost(u, smoothing):
        u = u.reshape(3, -1)
        off = (sigma * u) @ p.a.T - best
        slope = np.einsum("rmn,nr->mr", weights, off)
        field = u @ d.transpose(0, 2, 1)
        length = np.sqrt((field**2).sum(axis=0) + smoothing**2)
        descent = (w * field / np.maximum(length, 1e-300) @ d).sum(axis=0)
        value = np.vdot(off, slope) / 2 + prior.weight * (w * length - linear * u).sum()
        return value, (sigma * (slope @ p.a) + prior.weight * (descent - linear)).ravel()

    expected = (np.outer([0, 0, 0.5], np.ones(64)) / sigma).ravel()
    for smoothing in (1e-1, 1e-2, 1e-3, 1e-4):
        options, bounds = {"maxiter": 1000, "ftol": 1e-14}, [(0, None)] * 192
        expected = optimize.minimize(
            cost, expected, (smoothing,), "L-BFGS-B", True, bounds=bounds, options=options
        ).x
    assert cost(x / sigma, 0)[0] == pytest.approx(cost(expected, 0)[0], rel=1e-4)
    assert errors(state.images, (sigma * expected.reshape(3, -1)).reshape(3, 8, 8)).max() < 0.01


@pytest.mark.parametrize("reach", [1e-3, 0.1, 1.0])
def test_the_data_terms_gradient_is_that_of_its_formula(reach):
    found = case("phantom=cylinder", size=16)
    problem = mb.Problem(found.scan)
    z = problem.project(found.truth.astype(np.float32))
    rays = RobustPoisson(problem, z, Constants(reach=reach))
    for _ in range(20):  # the expansion points settle
        gradient = rays.linearise(z)[0].reshape(3, -1).astype(float)
    z, share = z.reshape(3, -1), problem.noise.dispersion * (1 - Constants.shrinkage)
    p, points, added = plain.Plain(found.scan), z, rays.added_covariance
    whiten = np.linalg.cholesky(added).T
    for _ in range(20):
        best, weights = plain_rays(p, points, share, added)
        v = np.einsum("rmn,nr->mr", weights, z - best)
        huber = np.minimum(1, Constants.huber_threshold / np.linalg.norm(whiten @ v, axis=0))
        d = rays.model_error @ v
        within_reach = np.minimum(1, reach / (found.scan.mean_attenuation.mean(axis=0) @ abs(d)))
        points = z - np.maximum(huber, within_reach) * d
    assert rays.misfit_mm > 1 and np.median(huber) == 1 and huber.min() < 0.9
    assert plain.relative(whiten @ gradient, huber * (whiten @ v)) < 0.01
    assert np.abs(points - rays._expansion_points[0].reshape(3, -1)).max() < 0.05


@pytest.mark.parametrize("shape", [(7, 9), (slabs.SLAB_SLICES + 3, 3, 4)])
def test_the_proximal_map_agrees_with_the_dual_method(shape):
    """With a flat metric it is total variation's plain map, which shares no code with it."""
    given = np.random.default_rng(0).normal(0.5, 1, (2, *shape)).astype(np.float32)
    metric = RampPreconditioner(shape, np.eye(2), 0, 1)
    prior = WeightedTV(given, 0.3, True, Constants(pilot_weight=1))
    prior.set_units(np.ones((2, *[1] * len(shape)), np.float32), np.eye(2))
    for _ in range(60):
        found = proximal_step(metric, [prior], given, np.zeros_like(given))[0]
    level = mb.NoiseLevel(np.ones(2), np.eye(2), 0.3)
    dual = tv.TotalVariation(steps=1500).proximal_map(given.shape, level, lambda x: x.clip(0))
    np.testing.assert_allclose(found, dual(given), atol=2e-3)


@pytest.mark.parametrize("shape", [(1, 1), (2, 45), (60, 34), (3, 97, 128)])
def test_the_cosine_transform_and_the_gaussian_are_scipys(shape):
    images = np.random.default_rng(0).normal(size=(2, *shape)).astype(np.float32)
    spectrum = cosine.transform(images.copy())
    expected = fft.dctn(images, axes=(-2, -1), norm="ortho").swapaxes(-2, -1)
    np.testing.assert_allclose(spectrum, expected, atol=1e-5)
    twice = cosine.transform(spectrum, inverse=True, plus=images)
    np.testing.assert_allclose(twice, 2 * images, atol=1e-5)
    expected = ndimage.gaussian_filter(images, (0, *[1.2] * len(shape)), truncate=3)
    np.testing.assert_allclose(gaussian.smooth(images, 1.2), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(5, 7), (6, 17, 19)])
def test_admms_linear_system_is_solved(shape):
    """P is applied here by its formula, with a dense K, and Q by differences."""
    rng = np.random.default_rng(0)
    step = rng.normal(size=(2, *shape)).astype(np.float32)
    fisher = np.array([[2.0, 0.9], [0.9, 0.5]])
    down, along = np.ix_(*(np.arange(n) / (2 * n) for n in shape[-2:]))
    frequency = np.sqrt(down**2 + along**2 + (3 * shape[-1]) ** -2.0)
    mixed = np.tensordot(fisher, step, 1)
    spectrum = fft.dctn(mixed, axes=(-2, -1), norm="ortho").reshape(2, -1, *shape[-2:])
    same = np.eye(spectrum.shape[1])
    slopes = rng.uniform(0, 0.4, len(same) - 1)
    across = slopes[:, None] * np.diff(same, axis=0)
    k = same + across.T @ across / (2 * np.pi * frequency[..., None, None]) ** 2
    ramp = np.einsum("rcst,mtrc->msrc", np.linalg.inv(k), spectrum) / (np.pi * frequency)
    with_p = fft.idctn(1.5 * ramp + 0.7 * spectrum, axes=(-2, -1), norm="ortho").reshape(step.shape)
    with_q = 0.2 * mixed + 0.3 * step + 4 * tv.gradient_adjoint(tv.gradient(step))
    metric = RampPreconditioner(shape, fisher, 1.5, 0.7, slopes)
    penalty = Penalty(0.2 * fisher + 0.3 * np.eye(2), 4)
    found = cosine.transform(with_p + with_q)
    norms = metric.solve(metric.system(penalty), found)
    np.testing.assert_allclose(cosine.transform(found, inverse=True), step, atol=1e-4)
    assert norms.sum() == pytest.approx(np.vdot(step, with_p), rel=1e-4)
    rest = with_q.astype(np.float32)
    penalty.subtract_from(rest, step)
    np.testing.assert_allclose(rest, 0, atol=1e-4)


def test_a_circle_has_a_missing_cone_and_a_helix_none():
    circle = cone(8, 40, slices=5, slice_mm=2.0, source_origin_mm=50, source_detector_mm=80)
    np.testing.assert_allclose(least_slopes(circle), np.array([3, 1, 1, 3]) / 50 / 2)
    helix = dataclasses.replace(circle, start_z_mm=5.0, feed_mm=-10.0)
    assert least_slopes(helix).max() < 0.002


def test_edges_are_the_same_in_slabs_of_any_thickness(monkeypatch):
    u = np.random.default_rng(0).normal(1, 2, (2, 7, 5, 6)).astype(np.float32)
    arguments = u, np.array([[2.0, 0.9], [0.9, 0.5]]), 1, 1.0, 0.5, Constants()
    whole = edges.read(*arguments)
    monkeypatch.setattr(slabs, "SLAB_SLICES", 2)
    np.testing.assert_allclose(edges.read(*arguments), whole, atol=1e-6)


def test_on_the_reference_scanner(shared):
    scanner = ("spectrum=mory", f"spectrum.path='{shared}/data/mory_scanner'")
    found = case(*scanner, "simulation=matched", size=256)
    result = run(found.scan)
    assert result.status == "converged" and result.passes <= 50
    assert (errors(result.images, found.truth) <= (0.05, 0.05, 0.005)).all()


@pytest.mark.parametrize(
    ("overrides", "most"),
    [
        (("phantom=thorax",), 0.2),
        (("geometry=fan",), 0.2),
        (("spectrum=kv_switching", "spectrum.materials=[iodine,water]"), 0.2),
        (("geometry=sparse_view",), 0.4),
    ],
)
def test_it_needs_no_options(overrides, most):
    found = case(*overrides, size=64)
    result = run(found.scan)
    assert result.status == "converged" and not result.warnings
    assert errors(result.images, found.truth).mean() < most


@pytest.mark.parametrize("options", [{"prior": "tnv"}, {"prior": "huber"}, {"start": "zero"}])
def test_it_takes_any_prior_and_start(options):
    found = case("phantom=cylinder", size=32)
    strength = {"strength": 3} if "prior" in options else {}
    result = run(found.scan, **options, **strength)
    plain_error = errors(mb.reconstruct(found.scan, "projection_domain").images, found.truth)
    assert result.status == "converged"
    assert errors(result.images, found.truth).mean() < 0.7 * plain_error.mean()


@pytest.mark.parametrize("phantom", ["paper", "thorax"])
def test_noise_free_matched_data_give_the_truth(phantom):
    found = case(f"phantom={phantom}", "noise=none", "simulation=matched", "spectrum=paper")
    assert errors(run(found.scan).images, found.truth).mean() < 0.002


@pytest.mark.parametrize(("seed", "size", "most"), [(1000, 64, 0.0018), (1001, 48, 0.0105)])
def test_exact_mode_recovers_the_breast(seed, size, most):
    """It reaches 0.0012 and 0.008 of a volume fraction, give or take a fifth for rounding.

    On the second, a run that stops where the default does is left with 0.013.
    """
    found = case("phantom=breast", f"seed={seed}", size=size)
    result = mb.reconstruct(found.scan, "cp_tv_exact")
    assert mb.score(found, result.images)["fraction_rmse"] < most


def test_more_dose_gives_no_more_error():
    cases = [case("phantom=skull", f"noise.dose={dose}", size=48) for dose in (0.1, 1, 10, 100)]
    means = [errors(run(c.scan).images, c.truth).mean() for c in cases]
    assert (np.diff(means) < 0).all(), means


@pytest.mark.parametrize("noise", ["noise.dose=100", "noise=none"])
def test_fat_that_no_allowed_map_fits_leads_no_run_away(noise):
    """Fat needs a negative amount of mineral, so most rays stay off by several deviations."""
    clinical, found = case("phantom=torso"), case("phantom=torso", noise)
    result = run(found.scan)
    assert result.status == "converged" and not result.warnings
    at_clinical_dose = errors(run(clinical.scan).images, clinical.truth)
    assert errors(result.images, found.truth).mean() < 1.1 * at_clinical_dose.mean()


@pytest.mark.parametrize("simulation", ["matched", "realistic"])
def test_titanium_and_the_water_beside_it(simulation):
    found = case(*TITANIUM, f"simulation={simulation}", "noise.dose=10", size=64)
    images, metal = run(found.scan).images, found.truth[0] > 0.01
    core = ndimage.binary_erosion(found.truth[0] > 4.4)
    beside = ndimage.binary_dilation(metal, iterations=5) & ~ndimage.binary_dilation(metal)
    assert images[0, core].mean() == pytest.approx(4.5, rel=0.1)
    assert images[1, beside].mean() == pytest.approx(found.truth[1, beside].mean(), rel=0.05)


def test_starved_rays_do_not_spoil_the_water_far_from_metal():
    """In a basis of three materials, their best fits are far from any real object's."""
    found = case("phantom=metal", "noise.dose=0.3", size=48)
    far = ~ndimage.binary_dilation(found.truth[1] > 0.01, iterations=2)
    attenuation = found.scan.mean_attenuation.mean(axis=0)
    ours, true = (attenuation @ maps[:, far] for maps in (run(found.scan).images, found.truth))
    assert plain.relative(ours, true) < 0.08


@pytest.mark.parametrize(("dose", "words"), [(0.1, "Photon starvation"), (1000, "holds metal")])
def test_metal_that_the_data_cannot_tell_is_named(dose, words):
    found = case("phantom=metal", "simulation=matched", f"noise.dose={dose}", size=48)
    assert words in " ".join(run(found.scan, iterations=20).warnings)


def test_electronic_noise_above_the_counts_is_no_divergence():
    scan = case("noise=electronic", "spectrum=kv_switching", "noise.dose=0.001", size=16).scan
    assert run(scan).status == "converged"


def test_a_volume_in_one_block_or_several(monkeypatch):
    found = case(
        "geometry=cone", "geometry.views=51", "simulation=matched", "noise.dose=100", size=16
    )
    whole = run(found.scan)
    monkeypatch.setattr(view_blocks, "_MOST_RAYS", found.scan.counts[0].size // 3)
    assert len(view_blocks.view_blocks(found.scan)) == 3
    parts = run(found.scan)
    assert whole.status == parts.status == "converged"
    for truth, first, second in zip(found.truth, whole.images, parts.images, strict=True):
        assert plain.relative(first, truth) < 0.1
        assert plain.relative(second, first) < 0.03
    monkeypatch.setattr(fista, "_MOST_RAYS_KEPT", 0)
    frugal = run(found.scan)
    assert frugal.iterations == parts.iterations and frugal.passes > parts.passes
    assert max(map(plain.relative, frugal.images, parts.images)) < 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_it_fits_the_data_or_says_why_not(seed):
    """Judged by a plain float64 model. Every third scan has a fault that the solver is not told."""
    rng = np.random.default_rng(seed)
    spectrum = rng.choice(["paper", "four_bins", "eight_bins", "dual_energy", "kv_switching"])
    agents = rng.choice(["iodine", "gadolinium", "calcium", "titanium"], 2, replace=False)
    basis = [*agents[: 1 + ("bins" in spectrum)], "water"]
    found = case(
        "phantom=ellipses",
        f"seed={1000 + seed}",
        f"spectrum={spectrum}",
        f"spectrum.materials=[{','.join(basis)}]",
        f"geometry={rng.choice(['full', 'fan', 'sparse_view', 'limited_angle'])}",
        f"noise.dose={10 ** rng.uniform(-2, 3)}",
        size=20,
    )
    p, truth = plain.Plain(found.scan), found.truth.copy()
    row, col = rng.integers(6, 12, 2)
    truth[0, row : row + 2, col : col + 2] += 10 ** rng.uniform(-2, 0.5)
    expected = p.counts(truth.reshape(len(truth), -1)).reshape(found.scan.counts.shape)
    if seed % 3 == 0:
        expected = np.roll(expected, 2, axis=-1) * rng.uniform(0.3, 0.6)
    scan = dataclasses.replace(found.scan, counts=rng.poisson(expected))
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        result = mb.reconstruct(scan)
    fitted = p.counts(result.images.reshape(len(truth), -1)).reshape(expected.shape)
    bright = (expected > 20) & scan.measured
    misfit = np.log(fitted / np.maximum(expected, 1e-9))[bright]
    data = np.log(expected / scan.air_counts + 1e-30)[bright]
    fits = np.linalg.norm(misfit) < 0.08 * np.linalg.norm(data)
    assert result.status != "diverged" and np.isfinite(result.images).all()
    assert [str(entry.message) for entry in given] == list(result.warnings)
    assert fits or (result.warnings and (seed % 3 or result.status != "converged"))
    assert fits or seed % 3 == 0 or "starvation" in " ".join(result.warnings)
