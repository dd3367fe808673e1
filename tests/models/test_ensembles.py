"""The ensembles beside their closed forms and their random matrices."""

import math
import pickle

import numpy as np
import pytest
from helpers import SIGMAS, assert_has_law, assert_mean, assert_same
from hypothesis import given, settings, strategies
from scipy import special, stats

import gpudpp as dpp
from gpudpp import _native
from gpudpp._core import threads
from gpudpp._spectra import polynomials
from gpudpp.ensembles import CUE, GUE, Airy, Fourier, Ginibre, Harmonic, Jacobi, Laguerre, Spherical

MODELS = [
    GUE(7),
    CUE(6),
    CUE(5),
    Laguerre(6, -0.6),
    Jacobi(6, -0.5, 2.5),
    Jacobi(11, (0.3, -0.9), -0.5, 2),
    Jacobi(20, 0, 0, 16),
    Ginibre(7),
    Spherical(7),
    Harmonic(3),
    Fourier(9, 2),
    Fourier(10, 5),
]
ON_A_LINE = ("matrix", "spectral")


def rows_of(model, replicates, **options):
    points = dpp.sample(model, replicates, **{"rng": 1} | options).points
    return points.reshape(replicates, -1, model.d)


def normals(*shape):
    parts = np.random.default_rng(shape).normal(size=(2, *shape)) / math.sqrt(2)
    return parts[0] + 1j * parts[1]


def adjoint(x):
    return x.conj().swapaxes(1, 2)


def assert_alike(first, second):
    stderr = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
    assert np.all(np.abs(first.mean(axis=0) - second.mean(axis=0)) <= SIGMAS * stderr)


def order_figures(values):
    rising = np.sort(values, axis=1)
    return np.hstack([rising, np.log(np.diff(rising))])


def eigenvalues_of(model, count):
    if isinstance(model, GUE):
        x = normals(count, model.n, model.n)
        return np.linalg.eigvalsh((x + adjoint(x)) / math.sqrt(2))
    x = normals(count, model.n, model.n + int(model.a))
    if isinstance(model, Laguerre):
        return np.linalg.eigvalsh(x @ adjoint(x))
    y = normals(count, model.n, model.n + int(model.b))
    return (
        1
        - 2
        * np.linalg.eigvals(np.linalg.solve(x @ adjoint(x) + y @ adjoint(y), x @ adjoint(x))).real
    )


@pytest.mark.parametrize("method", ON_A_LINE)
@pytest.mark.parametrize("model", [GUE(5), Laguerre(4, 2), Jacobi(4, 1, 3)], ids=repr)
def test_each_eigenvalue_and_gap_of_the_random_matrix(model, method):
    drawn = rows_of(model, 20_000, method=method)[..., 0]
    assert_alike(order_figures(drawn), order_figures(eigenvalues_of(model, 20_000)))


def test_a_matrix_of_another_shape_is_told_apart():
    drawn = rows_of(Laguerre(4, 2.2), 20_000)[..., 0]
    with pytest.raises(AssertionError):
        assert_alike(order_figures(drawn), order_figures(eigenvalues_of(Laguerre(4, 2), 20_000)))


def test_the_eigenvalues_of_unitary_and_complex_matrices_and_their_quotients():
    def figures(points):
        distances = np.linalg.norm(points[:, :, None] - points[:, None], axis=3)
        return np.hstack(
            [np.sort(distances.reshape(len(points), -1))[:, 4::2], np.sort(points[..., 0])]
        )

    def planar(z):
        return np.stack([z.real, z.imag], axis=-1)

    unitary = stats.unitary_group.rvs(4, 10_000, random_state=1)
    circle = planar(np.exp(1j * rows_of(CUE(4), 10_000)[..., 0]))
    assert_alike(figures(circle), figures(planar(np.linalg.eigvals(unitary))))
    a, b = normals(2, 10_000, 4, 4)
    assert_alike(figures(rows_of(Ginibre(4), 10_000)), figures(planar(np.linalg.eigvals(a))))
    z = np.linalg.eigvals(np.linalg.solve(a, b))[..., None]
    sphere = np.concatenate([2 * z.real, 2 * z.imag, np.abs(z) ** 2 - 1], -1) / (1 + np.abs(z) ** 2)
    assert_alike(figures(rows_of(Spherical(4), 10_000)), figures(sphere))


@pytest.mark.parametrize("method", ON_A_LINE)
@pytest.mark.parametrize("n", [1, 30])
def test_closed_form_moments_on_a_line(method, n):
    x = rows_of(GUE(n), 3000, method=method)[..., 0]
    assert_mean(
        np.column_stack([x.sum(1) ** 2, (x**2).sum(1), (x**4).sum(1)]), [n, n**2, 2 * n**3 + n]
    )
    x, a = rows_of(Laguerre(n, -0.9), 3000, method=method)[..., 0], -0.9
    logs = special.digamma(np.arange(n) + a + 1).sum()  # which needs the tiniest points right
    assert_mean(np.column_stack([x.sum(1), np.log(x).sum(1)]), [n * (n + a), logs])
    x, (a, b) = rows_of(Jacobi(n, -0.95, 40), 3000, method=method)[..., 0], (-0.95, 40)
    assert_mean(x.sum(1), n * (b - a) / (2 * n + a + b))  # Aomoto's integral


@pytest.mark.parametrize(
    "model", [Harmonic(2), Fourier(5, 2), Fourier(6, 3), Jacobi(7, -0.5, 1, 2)], ids=repr
)
def test_the_mean_and_variance_of_a_sum_by_the_kernel(model):
    def f(x):
        return np.exp(x[..., 0] - x[..., -1] ** 2)

    if isinstance(model, Jacobi):
        t, w = special.roots_jacobi(20, -0.5, 1)
        nodes = np.stack(np.meshgrid(t, t), -1).reshape(-1, 2)
        weights = np.outer(*[w / ((1 - t) ** -0.5 * (1 + t))] * 2).ravel()
    else:
        nodes, weights = model.space._quadrature(2000)
    kernel = model.matrix(nodes, nodes) * np.sqrt(np.outer(weights, weights))
    assert np.trace(kernel).real == pytest.approx(model.n)
    mean = f(nodes) @ kernel.diagonal().real
    variance = f(nodes) ** 2 @ kernel.diagonal().real - f(nodes) @ np.abs(kernel) ** 2 @ f(nodes)
    sums = f(rows_of(model, 20_000)).sum(axis=1)
    assert_mean(np.column_stack([sums, (sums - mean) ** 2]), [mean, variance])


def test_a_jacobi_design_of_sixteen_dimensions_has_each_axiss_variance():
    # Its polynomials are 1 and each coordinate, so a sum of coordinates varies by two recurrences.
    sums = rows_of(Jacobi(17, -0.5, -0.5, 16), 3000).sum(axis=1)
    assert_mean(sums**2, np.full(16, 15 / 2 + 1 / 4))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_cpu_gives_the_references_points_also_with_a_given_one(model):
    options = {"method": "spectral", "rng": 1, "first": 2**35}
    expected = dpp.sample(model, 3, backend="numpy", **options)
    assert_same(dpp.sample(model, 40, backend="cpu", **options)[:3], expected)
    assert (expected.counts == model.n).all()
    options["given"] = expected[0][:2]
    rest = dpp.sample(model, 3, backend="numpy", **options)
    assert_same(dpp.sample(model, 3, backend="cpu", **options), rest)
    assert (rest.counts == model.n - 2).all()


@settings(max_examples=25)
@given(strategies.integers(1, 70), strategies.floats(-0.999, 300), strategies.floats(-0.999, 3))
def test_a_matrixs_points_are_lapacks_with_every_instruction_set(n, a, b):
    for model in (GUE(n), Laguerre(n, a), Jacobi(n, a, b)):
        found = dpp.sample(model, 3, rng=n, backend="cpu")
        expected = dpp.sample(model, 3, rng=n, backend="numpy")
        assert found.info["method"] == "matrix"
        np.testing.assert_allclose(found.points, expected.points, 0, 2e-13 * model.space.sides[0])
        with pytest.MonkeyPatch.context() as patch:
            for each in _native.instruction_sets():
                patch.setattr(threads, "INSTRUCTION_SET", each)
                assert_same(dpp.sample(model, 3, rng=n, backend="cpu"), found)


@pytest.mark.parametrize(
    "model",
    [GUE(400), Laguerre(150, -0.99), Laguerre(3, 900), Jacobi(90, 500, -0.7), Jacobi(2, -0.999, 0)],
    ids=repr,
)
def test_each_cells_height_is_above_its_squared_polynomial_and_few_proposals_are_wasted(model):
    (weight,) = model._weights
    _, edges, heights, totals = polynomials._along(weight, model.n)
    x = edges[:-1, None] + np.diff(edges)[:, None] * np.random.default_rng(1).random(200)
    logs = weight.log_density(x)
    logs[0] -= min(weight.low_power, 0) * np.log(x[0] - weight.lower)
    logs[-1] -= min(weight.high_power, 0) * np.log(weight.upper - x[-1])
    for values, row in zip(weight.functions(x, model.n, logs), heights, strict=True):
        assert ((values**2).max(axis=1) <= row / 1.05 + 1e-100).all()
    assert 1 < totals[:, -1].min() <= totals[:, -1].max() < 6


def test_polynomials_of_a_high_degree_do_not_overflow():
    x = dpp.sample(GUE(900), method="spectral", rng=1).points
    assert abs((x**2).sum() - 900**2) < SIGMAS * math.sqrt(2) * 900


def test_the_intensity_given_a_point_is_the_palm_kernels():
    model, given_point, edges = GUE(4), np.array([[0.7]]), np.linspace(-5, 5, 11)
    x = (np.arange(-5000, 5000)[:, None] + 0.5) / 1000
    taken = model.matrix(x, given_point)[:, 0] ** 2 / model.intensity(given_point)
    expected = (model.intensity(x) - taken).reshape(10, -1).mean(axis=1)
    drawn = rows_of(model, 10_000, given=given_point)
    assert_mean(((drawn >= edges[:-1]) & (drawn < edges[1:])).sum(axis=1), expected)


@pytest.mark.parametrize(
    ("model", "window"),
    [
        (GUE(30), dpp.Box(-1, 40)),
        (Laguerre(8, -0.7), dpp.Box(0, 2)),
        (Jacobi(9, -0.8, -0.5), dpp.Box(0.5, 1)),
        (CUE(8), dpp.Box(1, 3)),
        (Ginibre(12), dpp.Box([1, -1], [4, 1])),
        (Fourier(12), dpp.Ball([0.5, 0.5], 0.3)),
        (Airy(), dpp.Box(-6, 1)),
    ],
    ids=repr,
)
def test_a_window_shows_a_part_with_its_counts_law(model, window):
    patterns = dpp.sample(model, 3000, window=window, rng=1)
    assert not patterns.periodic
    assert_has_law(patterns.counts, law := dpp.count_law(model, window))
    assert law.error < 1e-6


def test_airys_kernel_is_the_integral_of_its_functions_also_near_the_diagonal():
    x, (t, w) = (
        np.array([[-8.0], [-8.00001], [-7.9998], [0.5]]),
        np.polynomial.legendre.leggauss(200),
    )
    functions = special.airy(x + 12 * (t + 1))[0]
    np.testing.assert_allclose(Airy().matrix(x, x), functions * 12 * w @ functions.T, 0, 1e-11)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_files_studies_and_pickles_bring_the_model_back(model, tmp_path):
    patterns = dpp.sample(model, 4, rng=1)
    assert patterns.periodic == isinstance(model, CUE | Fourier)
    for name in ("a.parquet", "a.npz", "a.csv"):
        dpp.sample_to(tmp_path / name, model, 4, rng=1)
        assert_same(read := dpp.read(tmp_path / name), patterns)
        assert (read.info["model"], read.window) == (model, patterns.window)
    assert pickle.loads(pickle.dumps(model)) == model
    result = dpp.study(model, 4, rng=1, statistics={"sum": np.sum})
    assert result.count_mean.value == result.count_mean.theory == model.n
    assert result.statistics["sum"].mean == pytest.approx(patterns.points.sum() / 4)


def test_a_studys_folder_opens_again(tmp_path):
    result = dpp.study(GUE(9), 50, window=dpp.Box(0, 2), rng=1, out=tmp_path)
    assert dpp.read_study(tmp_path).count_variance == result.count_variance


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: GUE(0), "n=0 is out of range"),
        (lambda: Laguerre(3, -1), "above -1"),
        (lambda: Jacobi(3, [0, 0], 0, 3), "one for each axis"),
        (lambda: Fourier(5, 17), "d=17"),
        (lambda: dpp.sample(Airy()), "needs a window"),
        (lambda: dpp.sample(GUE(3), given=[0, 1, 2, 3]), "4 points in all is impossible"),
        (lambda: dpp.sample(GUE(3), given=[1, 1]), "nearly impossible"),
        (lambda: dpp.sample(GUE(3), count=2), "impossible|all n points"),
        (lambda: dpp.sample(CUE(3), method="matrix"), "serves GUE.*method='spectral'"),
        (lambda: dpp.sample(Ginibre(10**5)), "20,000 points"),
        (lambda: dpp.pcf(dpp.sample(Fourier(5, 4))), "d from 1 to 3"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call()
