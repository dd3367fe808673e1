"""Fits with a trend, covariates or a known intensity."""

import pickle

import numpy as np
import pytest
from helpers import HOLED, SIGMAS, assert_mean, assert_same, cube, model_with
from hypothesis import given, settings, strategies

import gpudpp as dpp

SQUARE = cube(2, 1)
SLOPING = dpp.Thinned(dpp.Gaussian(200, 0.03), lambda points: np.exp(-1.5 * points[:, 0]))
ONE, MANY = (dpp.sample(SLOPING, n, rng=seed, method="lazy") for n, seed in ((1, 1), (48, 2)))
SOIL = np.array([[1, 2], [3, 3]])


def poisson(patterns=ONE, **options):
    return dpp.fit(patterns, dpp.Poisson, **options)


@pytest.mark.parametrize("method", ["contrast_k", "composite", "palm"])
def test_every_method_finds_the_trend_and_the_range(method):
    fits = [dpp.fit(MANY[i::12], dpp.Gaussian, trend="x + y", method=method) for i in range(12)]
    assert list(fits[0].parameters) == ["Intercept", "x", "y", "alpha"]
    assert_mean([list(fit.parameters.values()) for fit in fits], [np.log(200), -1.5, 0, 0.03])


def test_a_trend_is_not_taken_for_clusters():
    with pytest.warns(dpp.DataWarning, match="clustered.* trend="):
        dpp.fit(MANY, dpp.Gaussian, method="contrast_k")
    fits = [dpp.fit(MANY[i::8], dpp.Gaussian, method="contrast_pcf", trend="x") for i in range(8)]
    assert_mean([fit.model.base.alpha for fit in fits], 0.03)


def test_a_category_gets_each_parts_count_over_its_area():
    fit, (x, y) = poisson(trend="C(soil)", covariates={"soil": SOIL}), ONE.points.T
    rates = np.array(
        [
            4 * np.sum((x < 0.5) & (y < 0.5)),
            4 * np.sum((x < 0.5) & (y >= 0.5)),
            2 * np.sum(x >= 0.5),
        ]
    )
    assert list(fit.coefficients) == ["Intercept", "C(soil)[2]", "C(soil)[3]"]
    np.testing.assert_allclose(
        list(fit.coefficients.values()), np.log(rates / [1, rates[0], rates[0]])
    )
    counts = rates / [4, 4, 2]
    assert fit.log_likelihood == pytest.approx(1 + counts @ np.log(rates) - counts.sum())


@pytest.mark.parametrize("window", [HOLED, dpp.Ball([0, 0, 0], 1), dpp.Box(1, 30)], ids=str)
def test_the_fitted_intensity_has_the_datas_moments(window, figures):
    data = dpp.sample(dpp.Poisson(20, window.d), window=window, rng=1)
    fit = poisson(
        data, trend="~ x + I(x^2) + wave", covariates={"wave": lambda p: np.cos(p.sum(axis=1))}
    )
    nodes, weights = window._quadrature(20_000 if window.d > 1 else 500)
    rates = weights * fit.model.base.rho * fit.model.chances(nodes, window.bounds)
    for power in range(3):
        scale = np.abs(data.points[:, 0] ** power).sum()
        assert rates @ nodes[:, 0] ** power == pytest.approx(
            np.sum(data.points[:, 0] ** power), abs=2e-3 * scale
        )
    ax = fit.plot()
    assert len(ax.lines[0].get_xdata()) == len(data.points)
    if window.d < 3:  # the shading or the curve behind the points has the same integral
        shown = ax.images[0].get_array() if window.d == 2 else ax.lines[-1].get_ydata()
        assert np.nanmean(shown) * window.volume == pytest.approx(len(data.points), rel=0.01)


@settings(max_examples=10)
@given(strategies.floats(0, 5e4), strategies.floats(1e-3, 1e3))
def test_neither_the_origin_nor_the_unit_changes_the_fit(shift, unit):
    box = dpp.Box([unit * shift] * 2, [unit * (shift + 1)] * 2)
    moved = dpp.Patterns.from_arrays([unit * (ONE.points + shift)], box)
    here, there = (
        dpp.fit(data, "gaussian", trend="x * y + I(x**2)", method="contrast_k").model
        for data in (ONE, moved)
    )
    assert there.base.alpha == pytest.approx(unit * here.base.alpha, rel=1e-3)
    np.testing.assert_allclose(there.retention(moved.points), here.retention(ONE.points), 1e-3)


def test_a_known_intensity_needs_only_its_factor():
    fit = dpp.fit(MANY, dpp.Gaussian, intensity=lambda p: 7 * np.exp(-1.5 * p[:, 0]), method="palm")
    mean = 7 * -np.expm1(-1.5) / 1.5
    assert fit.coefficients == {"Intercept": pytest.approx(np.log(MANY.counts.mean() / mean), 1e-5)}
    assert fit.parameters["alpha"] == pytest.approx(0.03, rel=0.1)


def test_the_fitted_model_samples_in_its_window_only_and_pickles():
    fit = dpp.fit(ONE, dpp.Gaussian, trend="x", method="composite")
    assert_mean((drawn := dpp.sample(fit.model, 100, rng=1)).counts, len(ONE.points))
    assert_same(dpp.sample(pickle.loads(pickle.dumps(fit.model)), 3, rng=1), drawn[:3])
    with pytest.raises(dpp.InputError, match="times its peak"):
        dpp.sample(fit.model, window=dpp.Box([-1, 0], [0, 1]))


@pytest.mark.slow
def test_repulsion_narrows_a_coefficients_interval_and_the_model_passes_its_test():
    data, options = dpp.sample(dpp.Ginibre(60), rng=1), {"intensity": [[1.0]], "method": "palm"}
    fits = dpp.fit(data, "ginibre", beta=1, **options), dpp.fit(data, "poisson", **options)
    for fit in fits:
        # The logarithm of the count has about this standard deviation.
        expected = 2 * dpp.count_law(fit.model.base).std() / len(data.points)
        width = np.ptp(fit.interval(0.6827, replicates=399)["Intercept"])
        assert abs(width / expected - 1) < SIGMAS * 1.1 / 399**0.5
    p_values = [
        dpp.envelope(
            MANY[:4], dpp.fit(MANY[:4], family, trend="x", method="palm"), outer=19, inner=39, rng=1
        ).p_value
        for family in ("gaussian", "poisson")
    ]
    assert p_values[1] <= 0.1 < p_values[0]


@pytest.mark.parametrize(
    "base",
    [
        model_with("matern-0.5", 2, 0.5, 1600),
        pytest.param(model_with("gaussian", 2, 1, 1600), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_thinned_model_of_1000_points_has_a_likelihood(base):
    model = dpp.Thinned(base, lambda p: np.exp(-p[:, 0]))
    patterns = dpp.sample(model, rng=1, tolerance=1e-3)
    found = dpp.log_likelihood(model, patterns, tolerance=1e-3)
    assert (
        found[0] - found.error
        > dpp.log_likelihood(dpp.Thinned(dpp.Poisson(1600), model.retention), patterns)[0]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trend": "x + slop", "covariates": {"slope": SOIL}}, "names 'slop'.* 'slope'"),
        ({"trend": "z"}, "names 'z'"),
        ({"trend": "x +"}, "cannot be read"),
        ({"trend": "x + x^2"}, r"write it as I\(x\^2\)"),
        ({"trend": "x - 1"}, "no intercept"),
        ({"trend": "x + I(2 * x)"}, "follows from its other terms"),
        ({"trend": "log(x - 0.5)"}, "must be finite"),
        ({"trend": "x + open(x)"}, "only arithmetic"),
        ({"trend": "{x.real}"}, "cannot be read"),
        ({"trend": "I(x * 9**9**9**9)"}, "must be finite"),
        ({"trend": "C(x)"}, "a category needs"),
        ({"trend": "I(x > 0.999)"}, "no finite estimate|constant"),
        ({"trend": "I(x + y > 1.95)"}, "no finite estimate"),
        ({"trend": lambda p: p}, "is not a formula"),
        ({"covariates": {"a": SOIL}}, "need a trend"),
        ({"trend": "x", "covariates": {"x": SOIL}}, "which is a coordinate"),
        ({"trend": "a", "covariates": {"a": lambda p: p}}, "a real number for each"),
        (
            {"trend": "a", "covariates": {"a": dpp.Raster(np.eye(9), cube(2, 0.8))}},
            "'a' misses part",
        ),
        (
            {"trend": "a", "covariates": {"a": np.pad(np.eye(8), 2, constant_values=np.nan)}},
            "misses",
        ),
        ({"intensity": lambda p: p[:, 0] - 0.5}, "negative"),
        ({"intensity": [[0], [1]]}, "not positive at the point"),
        ({"trend": "Intercept", "covariates": {"Intercept": SOIL}}, "which is a parameter"),
        ({"trend": "a", "covariates": {"a": [SOIL, SOIL]}}, "a list of 2, for 1 window"),
        ({"trend": "offset(log(x - 0.5))"}, r"exp\(offset.* not finite"),
        ({"intensity": [["a"], ["b"]]}, "names of classes"),
        ({"trend": "x", "rho": 100}, "rho cannot be held"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(dpp.InputError, match=words):
        poisson(**options)


def test_a_rare_category_does_not_stop_an_interval():
    x = np.append(np.linspace(0.01, 0.9, 100), 0.995)
    data = dpp.Patterns.from_arrays([np.c_[x, x]], SQUARE)
    with pytest.warns(dpp.DataWarning, match="clustered"):
        fit = poisson(data, trend="I(x > 0.99)")
    low, high = fit.interval(replicates=39)["I(x>0.99)"]
    assert low < -10 < 0 < high
