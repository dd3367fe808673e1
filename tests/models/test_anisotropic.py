"""Anisotropic models: their patterns, their curves by direction, their likelihood and their fit."""

from functools import cache, partial

import numpy as np
import pytest
from helpers import SIGMAS, assert_mean, assert_same, cube

import gpudpp as dpp
from gpudpp._inference.fits.forms import Stretched

TURN = np.array([[np.cos(0.5), -np.sin(0.5)], [np.sin(0.5), np.cos(0.5)]])
BASE = dpp.Gaussian(rho=30, q=0.7)
MODEL = dpp.Anisotropic(BASE, 3, 0.5)
ELL = dpp.Polygon([[2, 1], [3, 1], [3, 1.5], [2.5, 1.5], [2.5, 2], [2, 2]])
WINDOWS = [dpp.Box([2, 1], [2.7, 2.2]), dpp.Ball([5, 5], 0.5), ELL]


def correlation(steps):
    along, across = (steps @ TURN).T / BASE.alpha
    return np.exp(-(along**2) / 3 - 3 * across**2)


def by_hand(x, y):
    return 30 * correlation((x[:, None] - y).reshape(-1, 2)).reshape(len(x), len(y))


@cache
def variance_in(window):
    nodes, weights = window._quadrature(2500)
    return 30 * window.volume - weights @ by_hand(nodes, nodes) ** 2 @ weights


def slope(x):
    return np.clip(0.3 + (x[:, 0] - 2) * 0.7, 0, 1)


@pytest.mark.parametrize(
    ("method", "window"),
    [("axis", WINDOWS[1]), ("lazy", ELL), ("spectral", WINDOWS[0])],
)
def test_pairs_by_direction_follow_the_kernel(method, window):
    patterns = dpp.sample(MODEL, 800, window=window, method=method, rng=1)
    mean, r = 30 * window.volume, np.array([0.05, 0.1, 0.2])
    assert_mean(patterns.counts, mean)
    assert_mean((patterns.counts - mean) ** 2, variance_in(window))
    for angles in ((0.2, 0.8), (1.7, 2.4), (-0.6, 0.1)):
        curves = dpp.k_function(patterns, r, angles=angles, intensity=MODEL)
        shares, turns = np.sqrt(np.arange(0.5, 200) / 200), np.linspace(*angles, 401)[1::2]
        steps = np.reshape(shares[:, None, None] * np.c_[np.cos(turns), np.sin(turns)], (-1, 2))
        exact = [np.pi * x**2 * np.mean(1 - correlation(x * steps) ** 2) for x in r]
        np.testing.assert_allclose(curves._theory(MODEL)["theory"], exact, 1e-3)
        assert (np.abs(curves.mean - exact) < SIGMAS * curves.stderr).all()
        assert (np.abs(curves.mean - np.pi * r**2) > SIGMAS * curves.stderr).any()


@pytest.mark.parametrize("window", WINDOWS, ids=lambda window: type(window).__name__)
def test_the_counts_law_has_the_kernels_moments(window):
    law = dpp.count_law(MODEL, window)
    assert (law.mean(), law.var()) == pytest.approx((30 * window.volume, variance_in(window)), 1e-4)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("function", [dpp.k_function, dpp.pcf])
def test_sectors_make_up_the_whole(function, periodic):
    patterns = dpp.sample(BASE, 5, periodic=periodic, rng=1)
    parts = [function(patterns, angles=(a, a + np.pi / 3)).values for a in np.arange(3) * np.pi / 3]
    np.testing.assert_allclose(np.mean(parts, axis=0), function(patterns).values, 1e-8, 1e-9)


def test_a_polygons_default_correction_suits_the_model():
    patterns, r = dpp.sample(MODEL, 3, window=ELL, rng=1), [0.1, 0.2]
    expected = dpp.k_function(patterns, r, intensity=30, correction="translation").mean
    np.testing.assert_allclose(dpp.k_function(patterns, r, intensity=MODEL).mean, expected)
    pooled = dpp.study(MODEL, 3, window=ELL, statistics={"k": partial(dpp.k_function, r=r)}, rng=1)
    np.testing.assert_allclose(pooled.statistics["k"].mean, expected)


def test_the_ratios_interval_allows_for_its_skew_and_for_isotropy():
    fitted, found = {"ratio": 4, "angle": 3.1}, {"ratio": (3.5, 5), "angle": (3, 3.2)}
    refits = np.array([np.linspace(3.5, 5, 39), np.linspace(3, 3.2, 39)])
    assert Stretched().widened(fitted, found, refits, 0.95) == {"ratio": (3.2, 5)}
    wide = Stretched().widened(fitted, found, refits * [[1], [9]], 0.95)
    assert (wide["ratio"], np.ptp(wide["angle"])) == ((1, 5), pytest.approx(np.pi))
    capped = Stretched().widened(fitted, found | {"ratio": (3.5, 30)}, refits, 0.95)
    assert capped == {"ratio": (3.2, np.inf)}


def test_a_map_in_space():
    model = dpp.Anisotropic(
        dpp.Gaussian(100, q=0.4, d=3), matrix=[[2, 1, 0], [0, 1, 0], [0, 0, 0.5]]
    )
    curve = dpp.pcf(dpp.sample(model, 400, rng=1), intensity=model)
    theory = curve._theory(model)["theory"]
    assert (np.abs(curve.mean - theory) < SIGMAS * curve.stderr)[20::10].all()
    nodes, weights = (small := cube(3, 0.05))._quadrature(500)
    variance = 100 * small.volume - weights @ model.matrix(nodes, nodes) ** 2 @ weights
    assert dpp.count_law(model, small).var() == pytest.approx(variance, 1e-4)
    assert model.pcf([[0.1, 0.1, 0]]) == pytest.approx(model.model.pcf(0.1))


@pytest.mark.parametrize("backend", ["numpy", "cuda"])
@pytest.mark.parametrize("method", ["axis", "lazy", "spectral", "tiles"])
def test_every_backend_gives_the_same_points(request, method, backend):
    if backend == "cuda":
        request.getfixturevalue("emulate")()
    model = dpp.Thinned(dpp.Anisotropic(dpp.Gaussian(8, q=0.3), 3, 0.5), slope)
    options = {"window": ELL, "rng": 1, "given": None if method == "tiles" else [2.2, 1.2]}
    named = "sweep" if (method, backend) == ("lazy", "numpy") else method
    found = dpp.sample(model, 4, method=named, backend=backend, **options)
    assert_same(found, dpp.sample(model, 4, method=method, backend="cpu", **options))


def test_a_region_and_a_given_point():
    options, region = {"window": cube(2, 30), "rng": 1}, dpp.Box([3, 20], [5, 29])
    whole, part = dpp.sample(MODEL, **options), dpp.sample(MODEL, region=region, **options)
    np.testing.assert_array_equal(part.points, whole.points[region.contains(whole.points)])
    patterns = dpp.sample(MODEL, 3000, given=[0.5, 0.5], rng=1)
    spot = dpp.Ball(0.5 + 0.1 * TURN[:, 0], 0.05)
    nodes, weights = spot._quadrature(400)
    counts = [[spot.contains(x).sum()] for x in patterns]
    assert_mean(np.array(counts), [30 * (1 - correlation(nodes - 0.5) ** 2) @ weights])


@pytest.mark.parametrize(
    ("window", "thinned"),
    [(dpp.Box([2, 1], [2.4, 1.6]), True), (dpp.Ball([2.5, 5], 0.25), False)],
)
def test_the_likelihood_is_that_of_its_kernel(window, thinned):
    ours, theirs = (dpp.Thinned(m, slope) if thinned else m for m in (MODEL, dpp.Kernel(by_hand)))
    patterns, x = dpp.sample(ours, 3, window=window, rng=1), window._quadrature(16)[0]
    found, expected = (dpp.log_likelihood(m, patterns) for m in (ours, theirs))
    np.testing.assert_allclose(found, expected, 0, found.error + expected.error + 1e-4)
    found, expected = (dpp.papangelou(m, patterns[:1], x) for m in (ours, theirs))
    np.testing.assert_allclose(found, expected, 5e-3, 1e-3)


@pytest.mark.slow
def test_a_fit_finds_the_direction_under_a_trend(figures):
    model = dpp.Thinned(
        dpp.Anisotropic(dpp.Gaussian(600, q=0.95), 2.5, 3.1), lambda x: np.exp(-x[:, 0] / 2)
    )
    patterns = dpp.sample(model, rng=1)
    result = dpp.fit(patterns, dpp.Gaussian, anisotropic=True, trend="x")
    found, stderr = result.parameters, result.stderr
    assert list(found) == ["Intercept", "x", "alpha", "ratio", "angle"]
    assert abs(np.log(found["ratio"] / 2.5)) < SIGMAS * stderr["ratio"] / found["ratio"] < 2
    assert abs(np.sin(found["angle"] - 3.1)) < SIGMAS * stderr["angle"] < 1
    assert dpp.compare([dpp.fit(patterns, dpp.Gaussian, trend="x"), result]).best is result
    (_, half) = dpp.fry_plot(patterns, model=result.model).lines
    np.testing.assert_allclose(result.model.base.pcf(np.transpose(half.get_data())), 0.5, 0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the ratio is at the limit")
@pytest.mark.parametrize(("seed", "angle"), [(2, 2.8798), (9, 0.6545), (10, 1.8326)])
def test_the_fit_of_few_points_is_not_left_on_a_side_peak(seed, angle):
    data = dpp.sample(dpp.Anisotropic(dpp.Gaussian(50, q=0.8), 3, 0.5), rng=seed)
    rival = dpp.Anisotropic(dpp.Gaussian(len(data.points), q=0.995), 16, angle)
    result = dpp.fit(data, dpp.Gaussian, anisotropic=True)
    assert result.log_likelihood > dpp.log_likelihood(rival, data)[0] - 0.05
    assert result.model.ratio <= 30


@pytest.mark.parametrize("model", [MODEL, dpp.Anisotropic(BASE, matrix=[[1, 2], [0, 1]])], ids=repr)
def test_a_file_brings_it_back(tmp_path, model):
    dpp.sample_to(tmp_path / "a.npz", model, 3, rng=1)
    found = dpp.read(tmp_path / "a.npz")
    assert found.info["model"] == model
    assert_same(found, dpp.sample(found.info["model"], 3, rng=1))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dpp.Anisotropic(BASE, 2, 45), "radians, not degrees"),
        (lambda: dpp.Anisotropic(BASE, matrix=[[2, 0], [0, 2]]), "divide it by 2"),
        (lambda: dpp.Anisotropic(BASE), "ratio= and angle="),
        (lambda: dpp.Anisotropic(dpp.Thinned(BASE, 0.5), 2), r"Thinned\(Anisotropic"),
        (lambda: dpp.sample(MODEL, periodic=True), "torus"),
        (lambda: dpp.pcf(dpp.sample(BASE), angles=(0, 45)), "radians"),
        (lambda: dpp.pcf(dpp.sample(BASE), angles=(0, 1), correction="isotropic"), "translation"),
        (
            lambda: dpp.fit(dpp.sample(BASE), "gaussian", anisotropic=True, method="palm"),
            "likelihood",
        ),
        (lambda: dpp.g_function(dpp.sample(BASE))._theory(MODEL), "has no G"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call()
