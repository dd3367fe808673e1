import itertools

import numpy as np
import pytest
from helpers import DATA, PAPER, SIGMAS, assert_mean, cube, model_with, recorded

import gpudpp as dpp
from gpudpp._inference.ranks import extremeness

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

METHODS = ["likelihood", "contrast_k", "contrast_pcf", "composite", "palm"]


def lattice():
    grid = np.array(list(itertools.product(np.arange(0.5, 7) / 7, repeat=2)))
    jitter = np.random.default_rng(1).uniform(-0.02, 0.02, grid.shape)
    return dpp.Patterns.from_arrays([grid + jitter], cube(2, 1))


@pytest.mark.parametrize("name", ["gaussian", "matern-5", "cauchy-5"])
@pytest.mark.parametrize("d", [1, 2])
def test_the_likelihood_on_a_torus_is_its_fourier_series(name, d):
    model = model_with(name, d, 0.7, rho=6)
    patterns = dpp.sample(model, 3, periodic=True, rng=1)
    modes = np.array(list(itertools.product(range(-60, 61), repeat=d)))
    phi = model.spectral_density(np.linalg.norm(modes, axis=1))
    for points, found in zip(patterns, dpp.log_likelihood(model, patterns), strict=True):
        waves = np.exp(2j * np.pi * points @ modes.T)
        j = (waves * phi / (1 - phi)) @ waves.conj().T
        assert found == pytest.approx(1 + np.log1p(-phi).sum() + np.linalg.slogdet(j)[1], abs=1e-6)


@pytest.mark.parametrize("periodic", [True, False])
def test_the_likelihood_is_finite_and_continuous_at_the_bound(periodic):
    patterns = dpp.Patterns.from_arrays(lattice(), cube(2, 1), periodic=periodic)
    bound = dpp.Gaussian.alpha_max(49)
    near, at = (dpp.log_likelihood(dpp.Gaussian(49, a), patterns)[0] for a in (bound - 1e-8, bound))
    assert at == pytest.approx(near, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "window", "periodic"),
    [
        (dpp.Gaussian(4, dpp.Gaussian.alpha_max(4)), cube(2, 1), True),
        (dpp.Gaussian(4, 0.25), dpp.Ball([0, 0], 0.6), False),
        (dpp.Bessel(3, 0.15, 0, d=1), cube(1, 1), False),
        (dpp.Ginibre(4, 0.8), cube(2, 1), False),
    ],
)
def test_the_density_integrates_to_1_and_gives_the_void_probability(model, window, periodic):
    rng, rate = np.random.default_rng(1), 4.0
    box = window.bounds
    drawn = [
        box.lower + rng.random((n, window.d)) * box.sides
        for n in rng.poisson(rate * box.volume, 3000)
    ]
    arrays = [np.zeros((0, window.d)), *(x[window.contains(x)] for x in drawn)]
    patterns = dpp.Patterns.from_arrays(arrays, window, periodic=periodic)
    logs = dpp.log_likelihood(model, patterns)
    assert_mean(np.exp(logs - patterns.counts * np.log(rate) + (rate - 1) * window.volume)[1:], 1)
    void = dpp.count_law(model, window, periodic).pmf(0)
    assert np.exp(logs[0] - window.volume) == pytest.approx(void, rel=1e-4, abs=1e-12)


@pytest.mark.parametrize("periodic", [True, False])
def test_the_papangelou_intensity_is_a_ratio_of_densities(periodic):
    patterns, locations = dpp.sample(PAPER, periodic=periodic, rng=1), [[0.01, 0.5], [0.4, 0.6]]
    more = [patterns[0], *(np.vstack([patterns[0], x]) for x in locations)]
    logs = dpp.log_likelihood(PAPER, dpp.Patterns.from_arrays(more, cube(2, 1), periodic=periodic))
    found = dpp.papangelou(PAPER, patterns, [*locations, patterns[0][3]])
    np.testing.assert_allclose(found, [*np.exp(logs[1:] - logs[0]), 0], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("method", ["contrast_k", "composite", "palm"])
def test_the_fits_are_spatstats(method):
    expected = np.genfromtxt(DATA / "spatstat/box_fits.csv", delimiter=",", names=True)[method]
    result = dpp.fit(recorded("box")[0], dpp.Gaussian, method=method)
    assert result.model.alpha == pytest.approx(expected, rel=0.02)
    assert result.aic is None


@pytest.mark.parametrize(
    ("method", "periodic"), [("likelihood", True), *itertools.product(METHODS[1:], [True, False])]
)
def test_replicated_patterns_give_back_their_model(method, periodic):
    """The tests of standard errors have the likelihood off a torus."""
    patterns = dpp.sample(PAPER, 240, periodic=periodic, rng=1)
    fits = [dpp.fit(patterns[i::8], "gaussian", method=method).model.alpha for i in range(8)]
    assert_mean(fits, PAPER.alpha)
    assert np.std(fits) < PAPER.alpha / 4


@pytest.mark.parametrize("method", METHODS)
def test_regular_data_fit_at_the_bound_and_then_simulate(method):
    result = dpp.fit(lattice(), dpp.Gaussian, method=method)
    assert (result.at_bound, result.at_poisson) == (True, False)
    assert result.model.alpha == dpp.Gaussian.alpha_max(49)
    assert_mean(dpp.sample(result.model, 100, rng=1).counts, 49)


def test_poisson_data_do_not_fit_at_the_bound():
    rng = np.random.default_rng(1)
    data = dpp.Patterns.from_arrays(rng.random((20, 100, 2)), cube(2, 1))
    fits = [dpp.fit(data[i : i + 1], dpp.Gaussian) for i in range(20)]
    assert not any(result.at_bound for result in fits)
    assert sum(result.at_poisson for result in fits) > 10
    assert next(f for f in fits if f.at_poisson).interval(replicates=39)["alpha"][0] == 0


@pytest.mark.slow
def test_aic_prefers_the_true_family_and_counts_what_was_fitted():
    model = dpp.Gaussian(40, 0.085)
    patterns = dpp.sample(model, 12, periodic=True, rng=1)
    true, rough = dpp.fit(patterns, dpp.Gaussian), dpp.fit(patterns, dpp.Cauchy, nu=1)
    assert true.aic < rough.aic - 10
    assert list(rough.parameters) == ["rho", "alpha"]
    assert true.aic == pytest.approx(4 - 2 * dpp.log_likelihood(true.model, patterns).sum())


def test_a_fit_follows_the_units():
    (points,) = patterns = dpp.sample(PAPER, rng=3)
    alpha = dpp.fit(patterns, dpp.Gaussian).model.alpha
    for unit, shift in ((1e-9, 1e6), (1e9, -1e6), (0.37, 0)):
        window = dpp.Box([shift * unit] * 2, [(shift + 1) * unit] * 2)
        moved = dpp.fit(dpp.Patterns.from_arrays([(points + shift) * unit], window), dpp.Gaussian)
        assert moved.model.alpha / unit == pytest.approx(alpha, rel=1e-3)


@pytest.mark.slow
def test_an_interval_holds_the_truth_and_narrows_with_data():
    patterns = dpp.sample(PAPER, 16, rng=1)
    few, many = (dpp.fit(patterns[:n], "gaussian").interval(replicates=39) for n in (1, 16))
    for name in ("rho", "alpha"):
        assert many[name][0] < getattr(PAPER, name) < many[name][1]
        assert np.ptp(many[name]) < np.ptp(few[name]) / 2


def test_extreme_rank_lengths_of_a_small_case():
    curves = np.array([[5, 5, 5], [1, 1, 3], [2, 3, 1], [3, 2, 2], [4, 4, 4]], float)
    np.testing.assert_allclose(extremeness(curves), [0.2, 0.4, 0.6, 1, 0.8])


@pytest.mark.slow
def test_the_simple_test_has_its_size_and_its_band_agrees():
    model, r = dpp.Gaussian(20, 0.06), np.linspace(0, 0.25, 20)
    data, rejected = dpp.sample(model, 400, rng=1), []
    for i in range(400):
        test = dpp.envelope(data[i : i + 1], model, replicates=49, level=0.8, r=r, rng=i, workers=1)
        rejected.append(test.p_value <= 0.2)
        assert rejected[-1] or ((test.lower <= test.observed) & (test.observed <= test.upper)).all()
    assert abs(np.mean(rejected) - 0.2) < SIGMAS * np.sqrt(0.2 * 0.8 / 400)


@pytest.mark.parametrize("statistic", ["l", "pcf", "g", dpp.k_function, "structure_factor"])
def test_a_wrong_model_is_rejected(statistic, figures):
    test = dpp.envelope(
        lattice(), dpp.Gaussian(49, 0.01), statistic=statistic, replicates=199, rng=1
    )
    assert test.p_value <= 0.02
    assert "outside" in [line.get_label() for line in test.plot().lines]


def test_the_two_stage_test_refits():
    result = dpp.fit(lattice(), dpp.Gaussian)
    test = dpp.envelope(lattice(), result, outer=19, inner=39, rng=1)
    assert test.p_value <= 0.15
    assert (test.info["outer"], test.info["replicates"]) == (19, 39)
    with pytest.raises(dpp.InputError, match="fitted to other patterns"):
        dpp.envelope(dpp.sample(PAPER, rng=1), result)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: dpp.fit(p, "gausian"), "Did you mean 'gaussian'"),
        (lambda p: dpp.fit(p, dpp.Gaussian, method="mle"), "choose from 'likelihood'"),
        (lambda p: dpp.fit(p, dpp.Gaussian, nu=2), "fixed parameter='nu'"),
        (lambda p: dpp.fit(p[:0], dpp.Gaussian), "two points"),
        (lambda p: dpp.fit(p[0], dpp.Gaussian), "from_arrays"),
        (lambda p: dpp.fit(p.from_arrays([p[0][[0, 0, 1]]], p.window), "gaussian"), "2 points at"),
        (lambda p: dpp.envelope(p, PAPER, outer=19), "for a result of fit"),
        (lambda p: dpp.envelope(p, PAPER, replicates=5), "from 19"),
        (lambda p: dpp.papangelou(PAPER, p, [[2, 2]]), "outside"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call(lattice())
