"""Each method against its mathematics, or against Mory's results."""

import itertools

import numpy as np
import plain
import pytest
from helpers import case, choices, errors
from plain import Plain, relative
from scipy import sparse

import msctbench as mb
from msctbench.bench.config.compose import compose_job
from msctbench.bench.problems.origin import missing_data
from msctbench.solvers.core.registry import solver_class
from msctbench.solvers.cp_fast import CPFast
from msctbench.solvers.parts import bin_images
from msctbench.solvers.parts.learned import Learned
from msctbench.solvers.parts.momentum import Momentum
from msctbench.solvers.priors.penalties import WINDOW, Penalty
from msctbench.solvers.projection_domain import decompose_rays


@pytest.mark.parametrize("name", ["cp_fast", "cp_full", "landweber", "linearized"])
@pytest.mark.parametrize("nonnegative", [True, False])
def test_papers_iterations_follow_their_formulas(name, nonnegative):
    scan = case(size=12).scan
    p, x = Plain(scan), np.zeros((3, 144))
    omega = 1.5 / mb.Problem(scan).projector.norm_squared
    for _ in range(6):
        r, j = p.residual(x), p.jacobian(x)
        direction = {
            "cp_fast": -np.linalg.pinv(p.u) @ r,
            "cp_full": np.einsum("rmb,br->mr", np.linalg.pinv(j), r),
            "landweber": np.einsum("rbm,br->mr", j, r) / np.linalg.norm(p.u, 2) ** 2,
            "linearized": x @ p.a.T + np.linalg.pinv(p.u) @ p.y_h,
        }[name]
        x = np.maximum(x - omega * direction @ p.a, 0 if nonnegative else -np.inf)
    found = mb.reconstruct(scan, name, iterations=6, step=1.5, nonnegative=nonnegative).images
    for image, expected in zip(found, x, strict=True):
        np.testing.assert_allclose(image.ravel(), expected, atol=1e-3 * abs(expected).max())


def test_the_printed_sign_makes_the_error_grow():
    class Misprinted(CPFast):
        def direction(self, problem, z):
            return -super().direction(problem, z)

    assert (
        mb.reconstruct(case().scan, Misprinted, iterations=1, nonnegative=False).residual.relative
        > 1
    )


def test_mechlem_follows_its_formula():
    scan, weights, delta = (
        case(size=8).scan,
        np.array([[4e6], [2e6], [1e4]]),
        np.array([[0.005], [0.008], [0.1]]),
    )
    p = Plain(scan)
    x = v = point = np.zeros((3, 64))
    t, s = 1, 0
    for _ in range(5):
        q = np.exp(-p.m @ (point @ p.a.T))
        gradient = np.einsum("br,be,er,em->mr", p.y / (p.s @ q) - 1, p.s, q, p.m) @ p.a
        curvature = np.einsum(
            "r,be,er,em,en,rj->jmn", p.a.sum(axis=1), p.s, q, p.m, p.m, p.a, optimize=True
        )
        padded = np.pad(point.reshape(3, 8, 8), ((0, 0), (1, 1), (1, 1)), "edge")
        for row, col in itertools.product(range(3), repeat=2):
            step = point - padded[:, row : row + 8, col : col + 8].reshape(3, 64)
            gradient += 2 * weights * 2 * np.clip(step, -delta, delta)
            curvature += (4 * weights * 2 * (np.abs(step) < delta)).T[:, :, None] * np.eye(3)
        g = np.linalg.solve(curvature, gradient.T[..., None])[..., 0].T
        x, v, t = point - g, v - t * g, (1 + np.sqrt(1 + 4 * t * t)) / 2
        s += t
        point = x + t / s * (v - x)
    found = mb.reconstruct(
        scan, "mechlem2018", iterations=5, subsets=1, weights=weights.ravel(), delta=delta.ravel()
    )
    assert errors(found.images, x.reshape(3, 8, 8)).max() < 1e-3


@pytest.mark.parametrize(
    ("name", "key", "iterations", "weights", "delta"),
    [
        ("mechlem2018", "mechlem_1", 1, [1e5, 1e5, 100], [1e-3, 1e-3, 0.1]),
        ("mechlem2018", "mechlem_10", 10, [1e5, 1e5, 100], [1e-3, 1e-3, 0.1]),
        ("long2014", "long_10", 10, [1e5, 1e5, 100], [1e-3, 1e-3, 0.1]),
        ("weidinger2016", "weidinger_10", 10, [1e4, 1e4, 10], 1),
    ],
)
def test_surrogate_methods_match_morys_code(reference, name, key, iterations, weights, delta):
    data, scan = reference
    found = mb.reconstruct(
        scan, name, iterations=iterations, subsets=1, weights=weights, delta=delta
    )
    assert errors(found.images, data[key]).max() < 1e-3
    # The defaults are the same settings, for images in g/ml.
    density = np.array([4.933, 7.9, 1])
    model = mb.SpectralModel(scan.model.spectra, scan.model.attenuation / density, scan.materials)
    found = mb.reconstruct(
        mb.Scan(scan.counts, scan.geometry, model), name, iterations=iterations, subsets=1
    )
    assert errors(found.images / density[:, None, None], data[key]).max() < 1e-3


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("cp_fast", {"step": 1.9, "iterations": 60}, (0.328, 0.312, 0.096)),
        ("cp_full", {"step": 1.9, "iterations": 40}, (0.345, 0.357, 0.097)),
        ("mechlem2018", {"weights": 0, "iterations": 8}, (0.70, 0.49, 0.070)),
    ],
)
def test_least_errors_on_the_reference_scanner(shared, name, options, expected):
    found, history = (
        case(
            "spectrum=mory",
            f"spectrum.path='{shared}/data/mory_scanner'",
            "simulation=matched",
            size=256,
        ),
        [],
    )
    mb.reconstruct(
        found.scan,
        name,
        callback=lambda p: history.append(errors(p.images, found.truth)),
        **options,
    )
    np.testing.assert_allclose(np.min(history, axis=0), expected, rtol=0.06)


@pytest.mark.parametrize("name", ["cp_fast", "cp_full", "mechlem2018"])
def test_noise_free_matched_data_converge_to_the_truth(name):
    found = case("noise=none", "simulation=matched", size=16)
    options = {"mechlem2018": {"weights": 0, "subsets": 1}}.get(name, {})
    assert (
        errors(
            mb.reconstruct(found.scan, name, iterations=1500, **options).images, found.truth
        ).max()
        < 0.01
    )


@pytest.mark.parametrize(
    ("potential", "psi"),
    [
        ("huber", lambda t, d: np.where(abs(t) < d, t**2, 2 * d * abs(t) - d**2)),
        ("hyperbola", lambda t, d: d**2 / 3 * (np.sqrt(1 + 3 * t**2 / d**2) - 1)),
        ("log_cosh", lambda t, d: 27 / 128 * np.log(np.cosh(16 * t / (3 * np.sqrt(3) * d)))),
    ],
)
def test_penalties_match_their_formulas_and_finite_differences(potential, psi):
    rng = np.random.default_rng(0)
    x, v, penalty = (
        rng.random((1, 5, 35)),
        rng.standard_normal((1, 5, 35)),
        Penalty(potential, np.array([3.0]), np.array([0.4]), WINDOW),
    )

    def cost(x):
        padded = np.pad(x[0], 1, "edge")
        return 3 * sum(
            psi(x[0] - padded[r : r + 5, c : c + 35], 0.4).sum() for r in range(3) for c in range(3)
        )

    value, gradient = penalty.value_and_gradient(x)
    assert value == pytest.approx(cost(x), rel=1e-5)
    assert np.vdot(gradient, v) == pytest.approx(
        (cost(x + 1e-6 * v) - cost(x - 1e-6 * v)) / 2e-6, rel=1e-3
    )
    second = (cost(x + 1e-5 * v) - 2 * cost(x) + cost(x - 1e-5 * v)) / 1e-10
    assert np.vdot(penalty.hessian_times(x, v), v) == pytest.approx(second, rel=1e-3)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_niu_solves_its_least_squares_problem(nonnegative):
    from scipy.optimize import nnls

    rng, matrix, weights = (
        np.random.default_rng(0),
        np.array([[1.0, 0.2], [0.5, 0.6], [0.3, 1.1]]),
        np.array([40.0, 90.0]),
    )
    images = np.einsum(
        "bm,mrc->brc", matrix, rng.random((2, 9, 9)) - [[[0.0]], [[0.55]]]
    ) + 0.1 * rng.standard_normal((3, 9, 9))
    sigmas, d = bin_images.noise_sigmas(np.float32(images)), plain.differences(9).reshape(-1, 81)
    system = np.vstack(
        [np.kron(matrix / sigmas[:, None], np.eye(81)), np.kron(np.diag(np.sqrt(weights)), d)]
    )
    target = np.concatenate([(images / sigmas[:, None, None]).ravel(), np.zeros(2 * len(d))])
    free = np.linalg.lstsq(system, target)[0]
    bounded = nnls(system, target)[0]
    expected = bounded if nonnegative else free
    options = {"weights": weights, "edge_weight": 1, "nonnegative": nonnegative, "iterations": 500}
    found = mb.reconstruct(mb.ImageScan(images, matrix, ["a", "b"]), **options).images
    assert relative(found, expected) < 2e-3
    # The constraint binds, and clipping the free solution would not do.
    assert relative(np.maximum(free, 0), expected) > 0.02


def test_niu_keeps_the_edges_that_it_finds():
    truth = np.zeros((1, 40, 40))
    truth[:, 10:30, 10:30] = 1
    scan = mb.ImageScan(
        truth + np.random.default_rng(0).normal(0, 0.03, truth.shape), np.ones((1, 1)), ["a"]
    )
    kept, blurred = (
        errors(mb.reconstruct(scan, strength=3, edge_weight=w).images, truth) for w in (0.01, 1)
    )
    assert kept < blurred / 3


@pytest.mark.parametrize(("dose", "most"), [(10, 1.03), (0.01, 1.2)])
def test_ray_decomposition_is_near_the_cramer_rao_bound(dose, most):
    found = case("simulation=matched", f"noise.dose={dose}", size=48)
    z = mb.project(found.scan.geometry, found.truth).astype(float)
    scores = (decompose_rays(mb.Problem(found.scan)) - z) / found.scan.model.cramer_rao(z)
    assert (np.sqrt((scores**2).mean(axis=(1, 2))) < most).all() and np.abs(scores).max() < 10


@pytest.mark.parametrize("name", ["cp_fast", "cp_full"])
def test_outlook_options_do_what_they_are_for(name):
    found = case("phantom=cylinder", size=48)

    def run(iterations, **options):
        return mb.reconstruct(found.scan, name, iterations=iterations, **options)

    def error(iterations, **options):
        return errors(run(iterations, **options).images, found.truth).mean()

    for prior in ({"prior": "tv"}, {"prior": "huber"}, {"denoiser": "tv_chambolle"}):
        assert error(80, **prior) < 0.75 * error(80), prior
    for faster in ({"momentum": True}, {"subsets": 4}):
        assert (
            run(8, step=1, **faster).residual.relative < 0.8 * run(8, step=1).residual.relative
        ), faster
    assert (
        run(200, likelihood="poisson", nonnegative=False).residual.chi_square
        < run(200, nonnegative=False).residual.chi_square
    )
    assert np.array_equal(run(5, denoiser=lambda x: x).images, run(5).images)
    assert not run(5, denoiser="numpy.zeros_like").images.any()
    stopped = run(200, discrepancy=1.6)
    assert stopped.status == "converged"
    assert stopped.residual.discrepancy <= 1.6 < run(stopped.iterations - 1).residual.discrepancy
    assert np.array_equal(stopped.images, run(stopped.iterations).images)


def test_momentum_at_a_bound_never_decays_into_denormal_numbers():
    start = np.ones((1, 4, 4), np.float32)
    momentum = Momentum(start)
    for _ in range(400):
        momentum.advance(np.zeros_like(start))
        size = np.abs(momentum.point)
        assert ((size == 0) | (size >= np.finfo(np.float32).tiny)).all()
    assert not momentum.point.any()


@pytest.mark.parametrize("denoiser", ["tv_bregman", "nl_means"])
def test_other_denoisers_smooth(denoiser):
    def roughness(**options):
        images = mb.reconstruct(
            case("noise=low_dose").scan, "cp_fast", iterations=30, **options
        ).images
        return images[2, 18:26, 8:16].std()

    assert roughness(denoiser=denoiser, strength=10) < 0.9 * roughness()


@pytest.mark.parametrize("basis", ["normalised", "orthonormalised", "fessler"])
def test_a_change_of_basis_speeds_up_landweber(basis):
    plain_fit, better = (
        mb.reconstruct(case().scan, "landweber", basis=b, step=1).residual.relative
        for b in ("none", basis)
    )
    assert better < 0.7 * plain_fit


def test_landweber_in_a_mixed_basis_stays_non_negative_and_descends():
    fits = []
    result = mb.reconstruct(
        case().scan, "landweber", basis="fessler", callback=lambda p: fits.append(p.residual()[0])
    )
    assert result.images.min() >= 0 and (np.diff(fits) < 1e-6).all()


def test_a_basis_ignores_the_tubes_softest_energies():
    result = mb.reconstruct(case("spectrum=dual_energy", size=16).scan, "barber2016")
    assert result.status == "iteration_limit" and result.residual.relative < 0.05


def test_subsets_share_out_the_views():
    problem = mb.Problem(case().scan)
    angles = [subset.scan.geometry.angles_deg for subset in problem.subsets(4)]
    assert np.array_equal(np.sort(np.concatenate(angles)), problem.scan.geometry.angles_deg)
    assert np.ptp([len(part) for part in angles]) <= 4


@pytest.mark.parametrize("name", ["cp_fast", "mechlem2018", "cai2013", "cp_tv"])
def test_a_users_matrix_gives_the_same_maps(name):
    scan = case(size=16).scan
    beam, options = (
        scan.geometry,
        {
            "cp_tv": {"tolerance": 1e-5, "restore": 0, "relief": 0},
            "mechlem2018": {"subsets": 1, "iterations": 10},
        }.get(name, {"iterations": 10}),
    )
    own = mb.SystemMatrix(
        16, beam.pixel_mm, sparse.csr_array(plain.system_matrix(beam)), *beam.sinogram_shape
    )
    found = mb.reconstruct(mb.Scan(scan.counts, own, scan.model), name, **options).images
    assert errors(found, mb.reconstruct(scan, name, **options).images).max() < 0.05


@pytest.mark.parametrize("name", mb.SOLVERS)
def test_dead_detectors_are_ignored(name):
    scan, mask = case().scan, (np.arange(45) != 20)[None, None]
    results = [
        mb.reconstruct(
            mb.Scan(np.where(mask, scan.counts, junk), scan.geometry, scan.model, mask=mask),
            name,
            iterations=5,
        )
        for junk in (0, np.nan)
    ]
    assert np.array_equal(results[0].images, results[1].images)
    assert (
        results[0].residual.relative
        < 1.2 * mb.reconstruct(scan, name, iterations=5).residual.relative
    )


@pytest.mark.filterwarnings("ignore:.*diverged")
@pytest.mark.parametrize(
    "overrides",
    [
        (f"{group}={name}",)
        for group in ("phantom", "noise", "spectrum", "geometry")
        for name in choices(group)
    ]
    + [("noise.dose=1e-5",), ("noise=electronic", "spectrum=kv_switching", "noise.dose=0.001")],
    ids=" ".join,
)
def test_every_solver_ends_with_finite_images_or_a_reason(overrides, patients_if_any):
    if why := missing_data(compose_job(overrides).config):
        pytest.skip(why)
    scan = case(*overrides, size=16).scan
    for name in mb.SOLVERS:
        try:
            result = mb.reconstruct(scan, name, iterations=17 if scan.counts.ndim == 3 else 4)
        except mb.Declined as reason:
            assert issubclass(solver_class(name), Learned) or not scan.has_all_bins
            assert "cp_tv" in str(reason)
            continue
        assert np.isfinite(result.images).all() and np.isfinite(result.residual.relative), name
        assert (result.status == "diverged") == bool(result.reason), name
        if name == "cp_tv":
            assert result.status != "diverged"
