"""The patterns follow the exact law."""

import dataclasses

import coupled
import numpy as np
import pytest
from helpers import (
    COUNT_LAWS,
    FAMILIES,
    PAPER,
    assert_frequencies,
    assert_mean,
    assert_variance,
    close_pairs,
    cube,
    model_with,
    replanned,
)
from scipy import integrate

import gpudpp as dpp
from gpudpp._plan import plan
from gpudpp._plan.methods import coupling

TORUS, SQUARE = COUNT_LAWS["gauss_50_0.04_torus"], COUNT_LAWS["gauss_50_0.04_unit_square"]
RADII, PAIRS_ON_TORUS = (0.02, 0.04, 0.08), (0.334676, 3.566761, 21.992202)


def assert_count_law(counts, law):
    assert_mean(counts, law["mean"])
    assert_variance(counts, law["var"])
    assert_frequencies(counts, law["pmf"])


def pairs_in_square(radius):
    def density(r):
        return PAPER.rho**2 / 2 * PAPER.pcf(r) * r * (2 * np.pi - 8 * r + 2 * r**2)

    return integrate.quad(density, 0, radius)[0]


@pytest.mark.slow
@pytest.mark.parametrize("periodic", [True, False], ids=["torus", "square"])
def test_the_papers_patterns_follow_the_law(periodic):
    patterns = coupled.sample(PAPER, 150_000, periodic=periodic, rng=1)
    counts = patterns.counts
    assert_count_law(counts, TORUS if periodic else SQUARE)
    expected = PAIRS_ON_TORUS if periodic else [pairs_in_square(radius) for radius in RADII]
    assert_mean(close_pairs(patterns[:60_000], RADII), expected)
    assert_mean((counts[1:] - 50) * (counts[:-1] - 50), 0)


@pytest.mark.slow
def test_a_small_torus_is_told_from_a_small_square_beyond_doubt():
    model = dpp.Gaussian(rho=8.5, alpha=0.15)
    for periodic in (True, False):
        counts = coupled.sample(model, 50_000, periodic=periodic, rng=2).counts
        assert_variance(counts, dpp.count_law(model, periodic=periodic).var())
        with pytest.raises(AssertionError):
            assert_variance(counts, dpp.count_law(model, periodic=not periodic).var())


def test_a_birth_rate_one_percent_too_high_fails_the_checks(monkeypatch):
    true = plan.make_plan(PAPER, cube(2, 1), True, 1e-6)
    wrong = dataclasses.replace(true, bound=1.01 * true.bound)
    monkeypatch.setattr(coupling, "make_plan", lambda *_: wrong)
    with replanned():
        patterns = coupled.sample(PAPER, 30_000, periodic=True, rng=1)
    with pytest.raises(AssertionError):
        assert_mean(patterns.counts, TORUS["mean"])
    with pytest.raises(AssertionError):
        assert_frequencies(patterns.counts, TORUS["pmf"])
    with pytest.raises(AssertionError):
        assert_mean(close_pairs(patterns, RADII), PAIRS_ON_TORUS)


def test_sparse_patterns_follow_the_law():
    counts = coupled.sample(dpp.Gaussian(rho=8.5, alpha=0.1), 100_000, rng=3).counts
    assert counts.min() == 0
    assert_count_law(counts, COUNT_LAWS["gauss_8.5_0.1_unit_square"])


@pytest.mark.slow
def test_a_thin_strip_follows_the_law_and_warns_if_periodic():
    model, strip = dpp.Gaussian(rho=50, alpha=0.07), dpp.Box([0, 0], [1, 0.05])
    counts = coupled.sample(model, 5000, window=strip, rng=4).counts
    assert_count_law(counts, COUNT_LAWS["gauss_50_0.07_strip_1x0.05"])
    with pytest.warns(dpp.ThinBoxWarning, match=r"mean count is 6\.2036, not .* 2\.5") as caught:
        patterns = dpp.sample(model, 4000, window=strip, periodic=True, method="lazy", rng=4)
    assert caught[0].filename == __file__
    assert_mean(patterns.counts, 6.2036)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")
@pytest.mark.parametrize(
    ("name", "d", "periodic"),
    [(name, d, (i + d) % 2 == 0) for i, name in enumerate(FAMILIES) for d in (1, 2, 3)],
)
def test_every_family_has_its_counts_and_pair_correlation(name, d, periodic):
    model, window = model_with(name, d, 0.4), cube(d, 12 ** (1 / d))
    options = {"window": window, "periodic": periodic, "rng": 5, "tolerance": 1e-4}
    result = coupled.study(model, 6000, r=[0.3, 0.5, 0.8], bandwidth=0.2, **options)
    counts, law = np.repeat(*zip(*enumerate(result.count_histogram), strict=True)), result.count_law
    assert_count_law(counts, {"mean": law.mean(), "var": law.var(), "pmf": law.pmf(range(60))})
    assert (np.abs(result.pcf.mean - result.pcf.theory) < 4.5 * result.pcf.stderr).all()


def test_the_rough_kernel_on_a_line_has_the_gaps_of_its_renewal_process():
    model = model_with("matern-0.5", 1, 0.7)
    gaps = np.diff(np.sort(coupled.sample(model, window=cube(1, 100_000), rng=6)[0][:, 0]))
    g, limits = np.sqrt(1 - 0.7), np.array([0.05, 0.3, 1, 3])

    def density(s):
        return 2 / g * np.exp(-s / model.alpha) * np.sinh(g * s / model.alpha)

    assert_mean(gaps[:, None] < limits, [integrate.quad(density, 0, s)[0] for s in limits])


def test_stopping_times_have_their_measured_law():
    patterns = coupled.sample(PAPER, 5000, periodic=True, method="sweep", rng=7)
    stops, meets = patterns.stopping_times, patterns.coalescence_times
    assert set(stops) <= {2.0**n for n in range(-1, 6)}
    assert ((meets > 0) & (meets <= stops)).all()
    assert_mean(stops <= 8, 0.951)
    assert np.mean(stops <= 4) <= np.exp(-57.6 * np.exp(-4))
