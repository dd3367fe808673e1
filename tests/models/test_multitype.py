"""Types that repel each other: their patterns, curves, likelihood, fit and tests."""

import re
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import pytest
from helpers import SIGMAS, assert_mean, assert_same, cube

import gpudpp as dpp


def typed(cross, d=2, family=dpp.Gaussian, alpha=0.11, **rhos):
    rhos = rhos or {"on": 8, "off": 14}
    return dpp.Multitype({name: family(rho, alpha, d=d) for name, rho in rhos.items()}, cross)


MODEL = typed(0.7)
MATERN = partial(dpp.Matern, nu=1)


@pytest.mark.parametrize(
    "model",
    [MODEL, typed(0.5, 1, a=2, b=2, c=2), typed(1, 3, MATERN, 0.07), typed(0, 2, MATERN, 0.06)],
    ids=["two", "three on a line", "labelled in space", "independent"],
)
def test_the_pairs_of_each_two_types(model):
    window, r = cube(model.d, 5 if model.d == 1 else 1), np.array([0.06, 0.12, 0.2])
    patterns, law = (
        dpp.sample(model, 1000, window=window, rng=1, tolerance=1e-3),
        dpp.count_law(model, window),
    )
    assert_mean((patterns.counts[:, None] - law.mean()) ** 2, [law.var()])
    for label, some in patterns.split().items():
        assert_mean(some.counts[:, None], [model.types[label].rho * window.volume])
    alone = model.types[model.labels[0]]
    ball = dpp.Poisson(1, model.d).ripley_k(r)
    for pair in combinations_with_replacement(model.labels, 2):
        exact = ball - (1 if pair[0] == pair[1] else model.cross**2) * (ball - alone.ripley_k(r))
        curves = dpp.k_function(patterns, r, between=pair, intensity=model)
        np.testing.assert_allclose(curves._theory(model)["theory"], exact)
        assert (np.abs(curves.mean - exact) < SIGMAS * curves.stderr).all()


def test_a_studys_curves_between_types():
    r, pair = [0.05, 0.1, 0.2], {"between": ("on", "off")}
    statistics = {"g": partial(dpp.g_function, r=r, **pair), "pcf": partial(dpp.pcf, r=r, **pair)}
    statistics["all"] = partial(dpp.l_function, r=r)
    for curve in dpp.study(MODEL, 1500, statistics=statistics, rng=1).statistics.values():
        assert (np.abs(curve.mean - curve.theory) < SIGMAS * curve.stderr).all()


@pytest.mark.parametrize("backend", ["numpy", "cuda"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_every_backend_gives_the_same_points(request, backend, d):
    if backend == "cuda":
        request.getfixturevalue("emulate")()
    model = dpp.Thinned(typed(0.7, d, alpha=0.02), 0.8)
    found, expected = (dpp.sample(model, 3, rng=1, backend=b) for b in (backend, "cpu"))
    assert_same(found, expected)
    np.testing.assert_array_equal(found.marks, expected.marks)


def brute_force(model, patterns, nodes=24):
    """Nystrom's method on the two copies of the square."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    grid = np.stack(np.meshgrid((x + 1) / 2, (x + 1) / 2, [0, 1], indexing="ij"), -1).reshape(-1, 3)
    roots = np.sqrt(np.repeat(np.outer(weights, weights).ravel() / 4, 2))
    rhos, alpha = np.array([each.rho for each in model.types.values()]), model._core.alpha
    mixing = np.sqrt(np.outer(rhos, rhos)) * np.where(np.eye(2), 1, model.cross)

    def kernel(a, b):
        squares = ((a[:, None, :2] - b[:, :2]) ** 2).sum(axis=2)
        return mixing[np.ix_(a[:, 2].astype(int), b[:, 2].astype(int))] * np.exp(
            -squares / alpha**2
        )

    points = np.column_stack([patterns.points, patterns.marks == model.labels[1]])
    rest, across = (
        np.eye(len(grid)) - roots[:, None] * kernel(grid, grid) * roots,
        kernel(points, grid) * roots,
    )
    j = kernel(points, points) + across @ np.linalg.solve(rest, across.T)
    return 2 + np.linalg.slogdet(rest)[1] + np.linalg.slogdet(j)[1], 1 / np.linalg.inv(j).diagonal()


@pytest.mark.parametrize(
    "model", [MODEL, typed(1), typed(0.6, on=1, off=2)], ids=["strong", "1", "weak"]
)
def test_the_likelihood_and_each_points_own_intensity(model):
    patterns = dpp.sample(MODEL, rng=1)
    (found,), (expected, own) = (
        (values := dpp.log_likelihood(model, patterns)),
        brute_force(model, patterns),
    )
    assert abs(found - expected) < values.error + 1e-4 < 0.01  # the nodes' own error
    np.testing.assert_allclose(dpp.Residuals(model, patterns, "raw").papangelou, own, 0.02)
    others = patterns._only(np.arange(len(own)) > 0)
    column = model.labels.index(patterns.marks[0])
    assert dpp.papangelou(model, others, patterns.points[:1])[0, column] == pytest.approx(
        own[0], 0.01
    )


@pytest.mark.slow
def test_a_fit_and_its_tests(figures):
    patterns = dpp.sample(typed(0.9, alpha=0.12), window=cube(2, 5), rng=1)
    result = dpp.fit(patterns, dpp.Gaussian, multitype=True)
    truth = {"rho[off]": 14, "rho[on]": 8, "alpha": 0.12, "cross": 0.9}
    assert list(result.parameters) == list(truth)
    for name, value in truth.items():
        assert abs(result.parameters[name] - value) < SIGMAS * result.stderr[name] < value
    apart = dpp.fit(patterns, dpp.Gaussian, multitype=True, cross=0)
    assert dpp.compare([apart, result]).best is result
    parts = sum(dpp.log_likelihood(apart.model.types[k], x)[0] for k, x in patterns.split().items())
    assert apart.log_likelihood == pytest.approx(parts, abs=0.2)
    options = {"replicates": 39, "rng": 1, "statistic": "g", "r": np.linspace(0.02, 0.2, 10)}
    test = dpp.envelope(patterns, result.model, **options)
    assert test.p_value > 0.05
    assert len(test.parts) == len(test.plot()) == 3
    assert dpp.envelope(patterns, apart.model, between=("on", "off"), **options).p_value <= 0.05
    with pytest.raises(dpp.InputError, match="only one accounts for these types"):
        dpp.compare([result, dpp.fit(patterns.unmarked(), dpp.Poisson)])


@pytest.mark.parametrize("name", ["a.csv", "a.npz", "a.parquet"])
def test_a_file_keeps_the_marks_and_the_model(tmp_path, name):
    model = typed(0.7, **{"=a,b": 3, "model": 0.01, "1": 1})
    dpp.sample_to(tmp_path / name, model, 9, rng=1)
    found, expected = dpp.read(tmp_path / name), dpp.sample(model, 9, rng=1)
    assert_same(found, expected)
    np.testing.assert_array_equal(found.marks, expected.marks)
    assert found.info["model"] == model


def test_the_largest_cross_that_is_named_works():
    with pytest.raises(dpp.InputError, match="no such process exists") as refusal:
        typed(1, alpha=0.14)
    largest = float(re.search(r"cross=1 to ([\d.]+)", str(refusal.value))[1])
    assert typed(largest, alpha=0.14)._core.top_eigenvalue == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: dpp.Multitype({"a": dpp.Gaussian(9, 0.1), "b": dpp.Gaussian(9, 0.05)}, 1),
            "more than rho",
        ),
        (lambda: dpp.Multitype({"a": dpp.Ginibre(9), "b": dpp.Ginibre(9)}, 1), "has alpha"),
        (
            lambda: dpp.Multitype({1: dpp.Gaussian(9, 0.1), "1": dpp.Gaussian(9, 0.1)}, 1),
            "distinct",
        ),
        (lambda: typed(1.5), "cross"),
        (lambda: dpp.sample(MODEL, given=[0.5, 0.5]), "no given"),
        (lambda: dpp.sample([MODEL, MODEL]), "each alone"),
        (lambda: dpp.sample(MODEL, method="lazy"), "spectral"),
        (lambda: dpp.log_likelihood(MODEL, dpp.sample(MODEL).unmarked()), "with types"),
        (lambda: dpp.fit(dpp.sample(MODEL).unmarked(), "gaussian", multitype=True), "marks="),
        (lambda: dpp.fit(dpp.sample(MODEL), "gaussian", multitype=True, trend="x"), "no trend"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call()


def test_a_rare_types_error_is_that_of_its_count():
    (points,) = dpp.sample(dpp.Gaussian(70, q=0.85), rng=1)
    data = dpp.Patterns.from_arrays([points], cube(2, 1), marks=[np.arange(len(points)) < 3])
    result = dpp.fit(data, dpp.Gaussian, multitype=True)
    expected = dpp.count_law(result.model.types["True"]).std()
    assert result.stderr["rho[True]"] == pytest.approx(expected, 1e-3)
