"""Each prior's map against the minimum that it stands for, and any prior in any proximal solver."""

import itertools

import numpy as np
import pytest
from helpers import case, errors
from hypothesis import given
from hypothesis import strategies as st
from plain import relative
from scipy import optimize

import msctbench as mb
from msctbench.solvers.priors import total_variation as tv
from msctbench.solvers.priors.constraints import sign_constraint
from msctbench.solvers.priors.names import PRIORS, make_prior
from msctbench.solvers.priors.non_local import NonLocal
from msctbench.solvers.priors.penalties import CROSS, WINDOW, Penalty
from msctbench.solvers.priors.prior import NoiseLevel, Prior

LEVEL = NoiseLevel(np.array([0.5, 2.0]), np.array([[1, -0.7], [-0.7, 1]]), 0.4)
PROXIMAL = ["cp_fast", "cp_full", "nonconvex_admm", "fbp_iteration", "cp_tv"]
shapes = st.lists(st.integers(1, 6), min_size=3, max_size=4).map(tuple)


def slopes(u):
    return np.stack([np.diff(u, axis=a, append=u.take([-1], a)) for a in range(1, u.ndim)])


def noisy(shape):
    return np.float32(np.random.default_rng(0).normal(0.5, 1, shape) * LEVEL.units(shape))


def cost_of(penalty, given):
    def cost(flat):
        x = flat.reshape(given.shape)
        change = (x - given).reshape(2, -1)
        distance = np.vdot(change, np.linalg.solve(LEVEL.covariance, change)) / 2
        return distance + LEVEL.weight * penalty(x)

    return cost


@given(shapes)
def test_the_gradient_and_its_adjoint_in_two_and_three_dimensions(shape):
    x = np.random.default_rng(0).random(shape)
    np.testing.assert_allclose(tv.gradient(x), slopes(x))
    mb.check_adjoint(tv.gradient, tv.gradient_adjoint, shape)


def test_total_variation_matches_scikit_image():
    from skimage.restoration import denoise_tv_chambolle

    x = np.random.default_rng(0).random((1, 14, 11))
    found = tv.TotalVariation(steps=3000).prox(x, NoiseLevel(np.ones(1), np.eye(1), 0.1))
    assert relative(found, denoise_tv_chambolle(x[0], 0.1, eps=0, max_num_iter=3000)) < 1e-3


@given(shapes, st.integers(0, 99))
def test_the_nuclear_projection_clips_singular_values(shape, seed):
    field = np.random.default_rng(seed).standard_normal((len(shape) - 1, *shape))
    left, values, right = np.linalg.svd(np.moveaxis(field, (0, 1), (-2, -1)), full_matrices=False)
    expected = (left * np.minimum(values, 1.2)[..., None, :]) @ right
    tv.TotalNuclearVariation().shrink(field, 1.2, 0.1)
    np.testing.assert_allclose(np.moveaxis(field, (0, 1), (-2, -1)), expected, atol=1e-3)


@pytest.mark.parametrize("shape", [(2, 4, 3), (2, 2, 2, 3)])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("name", ["tv", "huber", "tnv"])
def test_a_gradient_prior_reaches_its_minimum_under_correlated_noise(name, nonnegative, shape):
    def penalty(x):
        field = slopes(x / LEVEL.units(shape))
        lengths = np.sqrt((field**2).sum(axis=0) + 1e-8)
        if name == "tnv":
            values = np.linalg.svd(np.moveaxis(field, (0, 1), (-2, -1)), compute_uv=False)
            return np.sqrt(values**2 + 1e-8).sum()
        rounded = np.where(lengths < 0.5, lengths**2, lengths - 0.25)
        return (rounded if name == "huber" else lengths).sum()

    given = noisy(shape)
    cost = cost_of(penalty, given)
    prior = make_prior({"name": name, "steps": 500}, edge=0.5)
    constrain = sign_constraint(shape, np.linalg.inv(LEVEL.covariance), nonnegative)
    found = prior.proximal_map(shape, LEVEL, constrain)(given).astype(float)
    bounds = [(0 if nonnegative else None, None)] * given.size
    # The cost is convex: SciPy, started at the true minimum, can find nothing lower.
    lowest = optimize.minimize(cost, found.ravel(), bounds=bounds, options={"maxiter": 30}).fun
    assert cost(found.ravel()) < 1.001 * lowest < 0.9 * cost(np.maximum(given, 0).ravel())
    assert (found.min() >= 0) == nonnegative


@pytest.mark.parametrize("neighbours", [CROSS, WINDOW])
def test_a_smooth_penalty_on_a_volume_and_its_proximal_map(neighbours):
    shape, weights = (2, 3, 2, 3), np.array([0.3, 0.02])
    offsets = list(itertools.product(range(3), repeat=3))
    if neighbours == CROSS:
        offsets = [offset for offset in offsets if np.abs(np.subtract(offset, 1)).sum() == 1]

    def penalty(x):
        padded = np.pad(x, [(0, 0), *[(1, 1)] * 3], "edge")
        steps = np.array([x - padded[:, s : s + 3, r : r + 2, c : c + 3] for s, r, c in offsets])
        return weights @ (np.sqrt(1 + 3 * steps**2) - 1).sum(axis=(0, 2, 3, 4)) / 3

    given, prior = noisy(shape), Penalty("hyperbola", weights, np.ones(2), neighbours)
    assert prior.value_and_gradient(given)[0] == pytest.approx(penalty(given), rel=1e-5)
    apply = prior.proximal_map(shape, LEVEL, np.asarray)
    found = [apply(given) for _ in range(20)][-1]
    assert (
        relative(found, optimize.minimize(cost_of(penalty, given), np.float64(given).ravel()).x)
        < 1e-3
    )


def test_the_non_local_prior_with_equal_weights_is_a_quadratic_penalty():
    given = noisy((2, 4, 3))
    places = np.argwhere(np.ones((4, 3)))
    near = np.linalg.norm(places[:, None] - places, axis=2) <= 2.5
    laplacian = np.diag(near.sum(axis=1)) - near
    precision = np.kron(np.linalg.inv(LEVEL.covariance), np.eye(12))
    system = precision + LEVEL.weight * np.kron(np.diag(LEVEL.sigma**-2.0), laplacian)
    apply = NonLocal(edge=1e4).proximal_map(given.shape, LEVEL, np.asarray)
    found = [apply(given) for _ in range(60)][-1]
    assert relative(found, np.linalg.solve(system, precision @ given.ravel())) < 1e-3


def test_the_non_local_prior_keeps_an_edge_that_another_material_shows():
    truth = np.zeros((2, 16, 16), np.float32)
    truth[:, :, 8:] = [[[0.5]], [[50]]]
    given = truth + np.float32(np.random.default_rng(0).normal(0, 0.3, truth.shape))
    level = NoiseLevel(np.full(2, 0.3), np.eye(2), 3.0)
    found = NonLocal(edge=3).prox(given, level)
    assert found[0, :, 8].mean() - found[0, :, 7].mean() == pytest.approx(0.5, abs=0.15)
    assert errors(found, truth)[0] < errors(given, truth)[0] / 2


@pytest.mark.filterwarnings("ignore:.*residual")
@pytest.mark.parametrize("name", PROXIMAL)
def test_a_users_prior_is_told_the_noise_by_every_proximal_solver(name):
    told = []

    class NoIodine(Prior):
        material: int = 0

        def prox(self, images, noise):
            told.append(noise)
            return images * (np.arange(3) != self.material)[:, None, None]

    # At a higher dose, cp_tv would add the model's error to the noise.
    scan = case("simulation=matched", "noise=low_dose", size=16).scan
    result = mb.reconstruct(scan, name, prior=NoIodine(), nonnegative=False, iterations=3)
    assert not result.images[0].any() and result.images[2].any()
    assert told[0].weight > 0
    np.testing.assert_allclose(told[0].sigma, mb.Problem(scan).noise.pixel_sigma, rtol=0.5)


@pytest.mark.filterwarnings("ignore:.*residual")
@pytest.mark.parametrize("prior", PRIORS)
def test_every_named_prior_smooths_a_volume(prior):
    given = np.float32(np.random.default_rng(0).normal(5, 1, (2, 6, 8, 8)))
    level = NoiseLevel(np.ones(2), np.eye(2), 2.0)
    found = make_prior(prior, edge=2.0).prox(given, level)
    assert found.shape == given.shape and found.std() < 0.7 * given.std()
    assert found.mean() == pytest.approx(given.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ("hubber", "Did you mean 'huber'"),
        (3, "must be one of"),
        ({"name": "tv", "stepz": 2}, "stepz"),
        ({"name": "numpy.abs", "steps": 2}, "Only a Prior's class takes options"),
        (Prior, "must define prox"),
        (lambda images: images[0], "must keep"),
    ],
)
def test_a_bad_prior_is_named(prior, words):
    with pytest.raises(mb.InputError, match=words):
        mb.reconstruct(case(size=16).scan, "cp_fast", prior=prior, iterations=1)
