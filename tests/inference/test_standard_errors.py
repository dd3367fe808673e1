"""Standard errors, against the spread of fits to simulated data."""

import pickle

import numpy as np
import pytest
from helpers import SIGMAS, assert_mean, cube

import gpudpp as dpp

STRONG = dpp.Gaussian.with_repulsion(0.85, rho=150)
SLOPING = dpp.Thinned(STRONG, lambda x: np.exp(-0.5 * x[:, 0]))


def matrix(result):
    return np.array([list(row.values()) for row in result.covariance.values()])


def assert_spread(values, stderr):
    """The relative standard error of a standard deviation is 1 / sqrt(2n)."""
    ratios = np.std(values, axis=0, ddof=1) / stderr
    assert np.abs(ratios - 1).max() < SIGMAS / np.sqrt(2 * len(values))


@pytest.mark.parametrize(
    ("model", "periodic"),
    [(dpp.Poisson(150), False), (STRONG, False), (STRONG, True), (dpp.Ginibre(60, 0.75), False)],
    ids=str,
)
def test_that_of_rho_follows_from_the_law_of_the_count(model, periodic):
    result = dpp.fit(dpp.sample(model, 3, periodic=periodic, rng=1), type(model))
    law = dpp.count_law(result.model, cube(2, 1), periodic)
    assert result.stderr["rho"] == pytest.approx(law.std() / np.sqrt(3), rel=0.02)


def test_those_of_a_trend_allow_for_the_repulsion():
    patterns = dpp.sample(SLOPING, 600, rng=1)
    result = dpp.fit(patterns[:20], dpp.Gaussian, trend="x")
    # A slope is a smooth function of the mean of x, so that mean's spread gives the slope's.
    x = np.linspace(0, 1, 1001)
    variance = np.cov(x, aweights=np.exp(-0.5 * x))
    slopes = [points[:, 0].mean() / variance for points in patterns]
    assert_spread(slopes, result.stderr["x"] * np.sqrt(20))
    assert result.stderr["x"] < 0.9 * dpp.fit(patterns[:20], dpp.Poisson, trend="x").stderr["x"]


@pytest.mark.slow
def test_many_fits_centre_on_the_truth_and_have_its_covariance():
    patterns = dpp.sample(truth := dpp.Gaussian.with_repulsion(0.85, rho=50), 400, rng=2)
    fits = [dpp.fit(patterns[i::50], dpp.Gaussian) for i in range(50)]
    values = np.array([list(result.parameters.values()) for result in fits])
    assert_mean(values, [truth.rho, truth.alpha])
    expected = np.mean([matrix(result) for result in fits[:4]], axis=0)
    assert_spread(values, np.sqrt(expected.diagonal()))
    correlations = np.corrcoef(values.T)[0, 1], expected[0, 1] / np.sqrt(expected.diagonal().prod())
    assert abs(np.subtract(*np.arctanh(correlations))) < SIGMAS / np.sqrt(47)


@pytest.mark.parametrize("at", ["at_bound", "at_poisson"])
def test_at_either_end_it_reaches_the_other_end_of_the_interval(at):
    rng = np.random.default_rng(1)
    lattice = (np.indices((8, 8)).reshape(2, -1).T + rng.uniform(0.2, 0.8, (64, 2))) / 8
    paired = np.vstack([points := rng.random((100, 2)), (points[:3] + 1e-3) % 1])
    patterns = dpp.Patterns.from_arrays([lattice if at == "at_bound" else paired], cube(2, 1))
    result = dpp.fit(patterns, dpp.Gaussian, rho=len(patterns.points))
    assert getattr(result, at)
    end = result.model.alpha + 1.96 * result.stderr["alpha"] * (-1 if at == "at_bound" else 1)
    value = dpp.log_likelihood(dpp.Gaussian(result.model.rho, end), patterns)[0]
    assert result.log_likelihood - value == pytest.approx(1.92, abs=0.2)


def test_that_of_beta_at_poisson_reaches_the_end_of_its_interval():
    points = np.random.default_rng(1).random((100, 2))
    patterns = dpp.Patterns.from_arrays([np.vstack([points, (points[:3] + 1e-3) % 1])], cube(2, 1))
    result = dpp.fit(patterns, dpp.Ginibre, rho=103)
    end = dpp.Ginibre(103, result.model.beta + 1.96 * result.stderr["beta"])
    fall = result.log_likelihood - dpp.log_likelihood(end, patterns)[0]
    assert fall == pytest.approx(1.92, abs=0.2)


@pytest.mark.filterwarnings("ignore::gpudpp.DataWarning")
def test_a_shape_that_is_not_settled_has_no_finite_error():
    result = dpp.fit(dpp.sample(dpp.Gaussian(60, 0.05), rng=1), dpp.Matern)
    assert np.isinf(list(result.stderr.values())).tolist() == [False, True, True]


def test_windows_with_their_own_parameters_have_the_errors_of_their_own_fits():
    plots = [dpp.sample(STRONG, 4, rng=1), dpp.sample(dpp.Gaussian(80, 0.045), 4, rng=2)]
    together = dpp.fit(plots, dpp.Gaussian, shared=[])
    for g, patterns in enumerate(plots):
        for name, error in dpp.fit(patterns, dpp.Gaussian).stderr.items():
            assert together.stderr[f"{name}[{g}]"] == pytest.approx(error, rel=0.05)
    assert together.covariance["alpha[0]"]["alpha[1]"] == pytest.approx(0, abs=1e-9)
    assert pickle.loads(pickle.dumps(together)).stderr == together.stderr


@pytest.mark.slow
def test_another_method_takes_them_from_refits():
    patterns = dpp.sample(STRONG, 200, rng=3)
    fits = [dpp.fit(patterns[i::100], dpp.Gaussian, method="palm") for i in range(100)]
    assert_spread([list(f.parameters.values()) for f in fits], list(fits[0].stderr.values()))
