"""Fits in narrow windows, with trends, and of kernels that oscillate."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from helpers import SIGMAS, assert_mean, cube

import gpudpp as dpp
from gpudpp._inference.fits.minimum import by_parabolas

METHODS = ("likelihood", "contrast_k", "contrast_pcf", "composite", "palm")
DISC = dpp.Ball([0, 0], np.pi**-0.5)
CORNERS = 20 * np.indices((5, 5)).reshape(2, -1)
NARROW = {
    "transect": dpp.Box([0, 0], [1000, 1]),
    "quadrats": dpp.Polygon(shapely.multipolygons(shapely.box(*CORNERS, *CORNERS + 3))),
}


@cache
def in_narrow(name):
    """Eight data sets, each of 6 transects or of 600 quadrats."""
    replicates = {"transect": 48, "quadrats": 192}[name]
    return dpp.sample(dpp.Gaussian(0.25, 0.9), replicates, window=NARROW[name], rng=2)


def assert_near(result, name, truth, wrong):
    """The standard error must be small enough to tell the truth from a known wrong answer."""
    assert abs(result.parameters[name] - truth) < SIGMAS * result.stderr[name] < abs(wrong - truth)


@pytest.mark.parametrize("name", NARROW)
def test_a_fit_in_a_narrow_window_is_the_maximum_of_its_likelihood(name):
    patterns = in_narrow(name)[::4]
    result = dpp.fit(patterns, dpp.Gaussian)
    assert_near(result, "alpha", 0.9, wrong=0.71)
    for alpha in (0.8, 0.9, 1):
        other = dpp.log_likelihood(replace(result.model, alpha=alpha), patterns, tolerance=1e-4)
        assert other.sum() < result.log_likelihood + 0.1


@pytest.mark.parametrize("name", NARROW)
@pytest.mark.parametrize("method", METHODS[1:])
def test_every_method_is_consistent_in_a_narrow_window(method, name):
    patterns = in_narrow(name)
    fits = [dpp.fit(patterns[i::8], dpp.Gaussian, method=method).model.alpha for i in range(8)]
    assert_mean(fits, 0.9)
    assert np.std(fits) < 0.1


@pytest.mark.parametrize(
    ("base", "slope", "replicates"),
    [(dpp.Gaussian(100, 0.045), 1, 60), (dpp.Ginibre(60, 0.7), 0.3, 40)],
    ids=str,
)
def test_the_likelihood_finds_a_trend_and_has_no_false_peak(base, slope, replicates):
    patterns = dpp.sample(dpp.Thinned(base, lambda x: np.exp(-slope * x[:, 0])), replicates, rng=1)
    result, name = dpp.fit(patterns, type(base), trend="x"), base.repulsion
    assert_near(
        result, name, getattr(base, name), wrong=getattr(base.with_repulsion(1, rho=base.rho), name)
    )
    assert_near(result, "x", -slope, wrong=slope)
    assert_near(result, "Intercept", np.log(base.rho), wrong=np.log(base.rho / 2))


@pytest.mark.slow
def test_gaussian_data_in_a_disc_prefer_the_gaussian_to_bessel():
    patterns = dpp.sample(dpp.Gaussian.with_repulsion(0.95, rho=500), window=DISC, rng=1)
    fits = [dpp.fit(patterns, dpp.Bessel, sigma=0), dpp.fit(patterns, dpp.Gaussian)]
    assert dpp.compare(fits).best is fits[1]
    assert max(result.likelihood_error for result in fits) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "shape"), [(dpp.Bessel, {"sigma": 0}), (dpp.PowerExponential, {"nu": 10})]
)
def test_a_kernel_that_oscillates_is_fitted_in_a_disc(family, shape):
    truth = family.with_repulsion(0.6**0.5, rho=170, **shape)
    result = dpp.fit(dpp.sample(truth, 3, window=DISC, rng=1, tolerance=1e-3), family, **shape)
    assert_near(result, "alpha", truth.alpha, wrong=family.alpha_max(170, **shape))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpudpp.DataWarning")
@pytest.mark.parametrize("family", ["matern", "cauchy", "bessel"])
def test_a_fit_with_a_free_shape_has_an_aic_whose_error_is_small(family):
    """The data are like spatstat's hamster: 300 points in a square, with a middling repulsion."""
    patterns = dpp.sample(dpp.Gaussian.with_repulsion(0.6, rho=300), rng=1)
    assert dpp.fit(patterns, family).likelihood_error < 0.1


def test_fits_within_their_errors_are_not_ranked():
    patterns = dpp.sample(dpp.Gaussian(100, 0.04), rng=1)
    first, second = (dpp.fit(patterns, family, nu=5) for family in (dpp.Cauchy, dpp.Matern))
    for gap, weights in ((0.05, [0.5, 0.5]), (-0.05, [0.5, 0.5]), (np.log(3), [0.75, 0.25])):
        fits = [replace(first, _maximum=(gap, 0.04)), replace(second, _maximum=(0, 0.04))]
        comparison = dpp.compare(fits[::-1])
        assert comparison.best is fits[0]
        assert comparison._table()["weight"] == pytest.approx(weights)


@pytest.mark.parametrize(("rho", "count"), [(250, 60), (900, 20)])
def test_the_contrast_of_g_is_unbiased_at_every_size(rho, count):
    patterns = dpp.sample(truth := dpp.Gaussian.with_repulsion(0.7, rho=rho), count, rng=1)
    fits = [dpp.fit(patterns[i : i + 1], "gaussian", method="contrast_pcf") for i in range(count)]
    assert_mean([result.model.alpha for result in fits], truth.alpha)


@pytest.mark.parametrize("method", METHODS)
def test_repeated_points_and_mixed_types_are_refused(method):
    (points,) = dpp.sample(dpp.Gaussian(100, 0.04), rng=1)
    repeated = dpp.Patterns.from_arrays([np.vstack([points, points[:5]])], cube(2, 1))
    with pytest.raises(dpp.InputError, match="duplicates='merge'"):
        dpp.fit(repeated, dpp.Gaussian, method=method)
    marked = dpp.Patterns.from_arrays([points], cube(2, 1), marks=[points[:, 0] > 0.5])
    with pytest.raises(dpp.InputError, match=r"split\(\).*unmarked\(\)"):
        dpp.fit(marked, dpp.Gaussian, method=method)


@pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")
@pytest.mark.parametrize("method", ["likelihood", "palm"])
def test_rho_on_a_thin_torus_is_the_models(method):
    thin = dpp.Box([0, 0], [4, 0.1])
    patterns = dpp.sample(dpp.Gaussian(50, 0.06), 320, window=thin, periodic=True, rng=1)
    fits = [dpp.fit(patterns[i::8], dpp.Gaussian, method=method).model for i in range(8)]
    assert_mean([(model.rho, model.alpha) for model in fits], (50, 0.06))
    assert np.mean([model.rho for model in fits]) < 53.3  # half way to the count over the area


def loss_of_search(peak, width, skew, start):
    """Return how far the search ends below the top of a skewed log likelihood."""

    def fall(t):
        return ((t - peak) / width) ** 2 / 2 * np.exp(skew * np.tanh(t - peak) / 2)

    _, least = by_parabolas(fall, (start - 0.05, start, start + 0.05), 0, 1)
    return least - fall(np.clip(peak, 0, 1))


def test_the_search_ends_near_the_greatest_likelihood():
    cases = np.random.default_rng(1).uniform([-0.5, 1e-3, -3, 0], [1.5, 1, 3, 1], (1000, 4))
    ends = itertools.product([-0.5, 0, 1, 1.5], [1e-3, 1], [-3, 0, 3], [0, 1])
    assert max(loss_of_search(*case) for case in (*cases, *ends)) < 0.05


@pytest.mark.parametrize(
    "case",
    [(0.796875, 0.125, 2, 0), (0.34321, 0.00119, -1.99211, 0.74946), (-0.2, 0.001, 1, 0.15002)],
    ids=["a skewed top", "a top that is many standard errors away", "a step just short of the end"],
)
def test_the_search_is_not_misled_by_a_far_value(case):
    assert loss_of_search(*case) < 0.05


def test_a_class_that_is_full_by_chance_does_not_cap_the_range():
    soil = np.zeros((10, 10), int)
    soil[:5], soil[7, 7], soil[2, 2], soil[2, 7], soil[7, 2] = 1, 2, 3, 4, 5
    patterns = dpp.sample(dpp.Gaussian(400, 0.027), rng=0)
    result = dpp.fit(patterns, dpp.Gaussian, trend="C(soil)", covariates={"soil": soil})
    assert result.log_likelihood > dpp.fit(patterns, dpp.Gaussian).log_likelihood
    assert abs(result.parameters["alpha"] - 0.027) < SIGMAS * result.stderr["alpha"]
    assert result.stderr["C(soil)[2]"] > 0.2  # for about four points


def test_the_fullest_of_many_plots_does_not_cap_the_range():
    patterns = dpp.sample(dpp.Gaussian(100, 0.055), 30, window=cube(2, 0.3), rng=1)
    result = dpp.fit([patterns[i : i + 1] for i in range(30)], dpp.Gaussian, shared=["alpha"])
    cap = dpp.Gaussian.alpha_max(patterns.counts.max() / 0.09)
    assert result.model.alpha > 1.05 * cap
    assert abs(result.model.alpha - 0.055) < SIGMAS * result.stderr["alpha"]


@pytest.mark.parametrize("apart", [1e-5, 1e-7])
def test_two_points_that_nearly_coincide_leave_the_fit_as_likely_as_poisson(apart):
    (points,) = dpp.sample(dpp.Gaussian(100, 0.04), rng=1)
    patterns = dpp.Patterns.from_arrays([np.vstack([points, points[0] + apart])], cube(2, 1))
    fits = [dpp.fit(patterns, family).log_likelihood for family in (dpp.Gaussian, dpp.Poisson)]
    assert fits[0] == pytest.approx(fits[1], abs=0.02)


def test_a_ratio_past_the_first_stage_of_the_search_is_found():
    model = dpp.Anisotropic(dpp.Gaussian(30, q=0.9), 100, 0.6)
    result = dpp.fit(dpp.sample(model, 80, rng=1), dpp.Gaussian, anisotropic=True)
    found, stderr = result.parameters, result.stderr
    assert abs(np.log(found["ratio"] / 100)) < SIGMAS * stderr["ratio"] / found["ratio"] < 0.7
    assert abs(found["angle"] - 0.6) < SIGMAS * stderr["angle"] < 0.01
