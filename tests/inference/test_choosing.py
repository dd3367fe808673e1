"""Poisson, patterns in several windows, and choosing between models."""

import json
from functools import partial

import numpy as np
import pytest
from helpers import (
    HOLED,
    PAPER,
    SIGMAS,
    assert_has_law,
    assert_mean,
    assert_same,
    close_pairs,
    model_with,
)
from hypothesis import given, strategies
from hypothesis.extra.numpy import arrays
from scipy import stats

import gpudpp as dpp
from gpudpp._cli.analysis import Analysis
from gpudpp._cli.main import main
from gpudpp._inference import ranks

DISC, WIDE = dpp.Ball([5, 5], 0.4), dpp.Box([0, 0], [2, 1])
REGULAR = dpp.sample(model_with("gaussian", 2, 0.9, 80), rng=1)
FUNCTIONS = [
    dpp.k_function,
    dpp.l_function,
    dpp.pcf,
    dpp.g_function,
    dpp.f_function,
    dpp.j_function,
    dpp.structure_factor,
    dpp.number_variance,
]


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("periodic", [True, False])
def test_poissons_points_are_independent(d, periodic):
    model = dpp.Poisson(20, d)
    patterns, law = (
        dpp.sample(model, 4000, periodic=periodic, rng=1),
        dpp.count_law(model, periodic=periodic),
    )
    np.testing.assert_allclose(law.pmf(range(60)), stats.poisson(20).pmf(range(60)), atol=1e-12)
    assert_has_law(patterns.counts, law)
    patterns.periodic, r = True, np.array([0.03, 0.2])
    assert_mean(close_pairs(patterns, r), 200 * model.ripley_k(r))


def test_poisson_works_wherever_the_families_do(tmp_path, figures):
    model = dpp.Poisson(5)
    patterns = dpp.sample(model, 3, window=HOLED, rng=1)
    assert_same(dpp.sample(model, 3, window=HOLED, rng=1, backend="numpy"), patterns)
    patterns.save(tmp_path / "p.csv")
    assert dpp.read(tmp_path / "p.csv").info["model"] == model
    expected = HOLED.volume * (1 - 5) + patterns.counts * np.log(5)
    np.testing.assert_allclose(dpp.log_likelihood(model, patterns), expected)
    assert dpp.papangelou(model, patterns[:1], [[2, 1.2]]) == 5
    assert dpp.count_law(dpp.Thinned(model, lambda p: p[:, 0])).var() == pytest.approx(2.5)
    assert_mean(dpp.sample(model, 500, given=[0.5, 0.5], rng=1).counts, 5)
    found = dpp.study([dpp.Poisson(40), PAPER], 300, statistics=["f", "number_variance"], rng=1)
    for curve in (found[0].pcf, *found[0].statistics.values()):
        assert (np.abs(curve.mean - curve.theory) <= SIGMAS * curve.stderr + 1e-3).all()
    assert main(["study", "poisson", "--rho", "9", "--replicates", "9"]) == 0
    with pytest.raises(dpp.InputError, match=r"have eigenfunctions, not Poisson.*method='lazy'"):
        dpp.sample(model, method="spectral")


@pytest.mark.slow
def test_a_gpu_gives_the_cpus_poisson_points(devices):
    assert_same(*(dpp.sample(dpp.Poisson(300), 3, backend=b, rng=1) for b in ("cuda", "cpu")))


@pytest.mark.parametrize("function", [*FUNCTIONS, partial(dpp.j_function, correction="km")])
def test_a_list_in_shifted_windows_gives_the_summary_of_its_patterns_together(function):
    whole = dpp.sample(PAPER, 6, rng=1)
    moved = dpp.Patterns.from_arrays([x + 3 for x in whole[2:]], dpp.Box([3, 3], [4, 4]))
    found, expected = function([whole[:2], moved]), function(whole)
    for name in ("r", "values", "mean"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-6, 1e-7)
    # Each window of a list may have its own intensity, which moves a pair summary's standard error.
    is_of_pairs = function in (dpp.k_function, dpp.l_function, dpp.pcf)
    np.testing.assert_allclose(found.stderr, expected.stderr, 1e-2 if is_of_pairs else 1e-6, 1e-7)


@pytest.mark.parametrize("function", [partial(dpp.k_function, intensity=50), dpp.f_function])
def test_a_window_counts_by_its_area(function):
    full, empty = (
        dpp.sample(PAPER, periodic=True, rng=1),
        dpp.Patterns.from_arrays([[]], WIDE, periodic=True),
    )
    np.testing.assert_allclose(function([full, empty], [0.1]).mean, function(full, [0.1]).mean / 3)


@pytest.mark.parametrize("function", FUNCTIONS[:5])
def test_unlike_windows_pool_to_the_theory(function):
    groups = [dpp.sample(PAPER, 60, window=w, rng=i) for i, w in enumerate((WIDE, DISC, HOLED))]
    found = function(groups, **({"intensity": 50} if function in FUNCTIONS[:3] else {}))
    expected = next(iter(found._summary.theory(PAPER).values()))
    assert (np.abs(found.mean - expected) <= SIGMAS * found.stderr + 2e-3)[16:100].all()
    assert len(found.values) == 180


@pytest.mark.parametrize("method", ["likelihood", "contrast_k", "composite", "palm"])
def test_what_is_not_shared_is_each_windows_own_fit(method):
    models = dpp.Gaussian(100, 0.04), dpp.Gaussian(160, 0.04)
    groups = [dpp.sample(m, 12, window=w, rng=1) for m, w in zip(models, (WIDE, DISC), strict=True)]
    fit = partial(dpp.fit, family=dpp.Gaussian, method=method, r_max=0.2)
    for found, group in zip(fit(groups, shared=[]).models, groups, strict=True):
        alone = fit(group)
        # Each search for the likelihood's top stops within about 0.06 standard errors of it.
        precision = 0.15 * alone.stderr["alpha"] if method == "likelihood" else 0
        assert vars(found) == pytest.approx(vars(alone.model), rel=1e-4, abs=precision)
    common = fit(groups, shared=["alpha"])
    assert list(common.parameters) == ["rho[0]", "rho[1]", "alpha"]
    assert common.models[0].alpha == common.models[1].alpha == pytest.approx(0.04, rel=0.1)


def test_a_shared_rho_is_the_count_over_all_the_windows():
    groups = [REGULAR, dpp.sample(PAPER, 2, window=DISC, rng=1)]
    points = sum(len(group.points) for group in groups)
    found = dpp.fit(groups, dpp.Gaussian, method="palm").parameters["rho"]
    assert found == pytest.approx(points / (1 + 2 * DISC.volume))


def test_a_trends_slope_may_be_shared_and_a_covariate_may_be_a_plots_own():
    model = dpp.Thinned(
        dpp.Poisson(900), lambda p: np.exp(-p[:, 1]) * np.where(p[:, 0] > 2, 0.5, 1)
    )
    groups = [
        dpp.sample(model, window=w, rng=i) for i, w in enumerate((WIDE, dpp.Box([3, 0], [4, 2])))
    ]
    apart = dpp.fit(groups, dpp.Poisson, trend="y", shared=["y"]).coefficients
    common = dpp.fit(
        groups, dpp.Poisson, trend="y + far", covariates={"far": lambda p: p[:, 0] > 2.5}
    ).coefficients
    assert apart == pytest.approx(
        {
            "Intercept[0]": common["Intercept"],
            "Intercept[1]": common["Intercept"] + common["far"],
            "y": common["y"],
        },
        abs=1e-3,
    )
    assert abs(apart["y"] + 1) < SIGMAS * 0.06


@pytest.mark.slow
def test_a_list_has_intervals_and_tests():
    groups = [REGULAR, dpp.sample(model_with("gaussian", 2, 0.9, 150), 2, window=DISC, rng=2)]
    fit = dpp.fit(groups, dpp.Gaussian, shared=[], method="palm")
    for name, (low, high) in fit.interval(replicates=39).items():
        assert low <= fit.parameters[name] <= high
    assert dpp.envelope(groups, fit, outer=19, inner=19, rng=1).p_value > 0.05
    for statistic in ("l", partial(dpp.l_function, r=[0.03]), lambda x: len(x) * x.std()):
        assert (
            dpp.envelope(
                groups, dpp.Poisson(300), statistic=statistic, replicates=19, rng=1
            ).p_value
            <= 0.1
        )


def test_fits_are_ranked_by_aic_and_the_ratio_tells_repulsion_from_chance():
    poisson, gaussian = (dpp.fit(REGULAR, family) for family in ("poisson", "gaussian"))
    ranked = dpp.compare([poisson, gaussian])
    table = ranked.to_pandas()
    assert (ranked.best, table.model.tolist()) == (gaussian, ["Gaussian", "Poisson"])
    assert (table.delta[1], table.weight.sum()) == pytest.approx((poisson.aic - gaussian.aic, 1))
    assert "Poisson" in repr(ranked)
    test = dpp.likelihood_ratio(poisson, gaussian, replicates=19, rng=1)
    assert test.statistic == pytest.approx(2 * (gaussian.log_likelihood - poisson.log_likelihood))
    assert (test.p_value, len(test.simulated)) == (0.05, 19)
    plain = dpp.sample(dpp.Poisson(80), rng=1)
    fits = dpp.fit(plain, "poisson"), dpp.fit(plain, "poisson", trend="x")
    chance = dpp.likelihood_ratio(*fits, replicates=199, rng=1)
    assert_mean(chance.simulated, 1)
    assert abs(chance.p_value - stats.chi2(1).sf(chance.statistic)) < SIGMAS * 0.5 / 199**0.5


def test_one_test_of_several_statistics_rejects_just_when_a_band_is_left(figures):
    def spread(points):
        return points.std(axis=0)

    wanted, left = ["l", "g", spread, dpp.batched(lambda p: p.counts)], []
    for rho, alpha in ((80, 0.06), (120, 0.005), (40, 0.06)):
        test = dpp.envelope(
            REGULAR, dpp.Gaussian(rho, alpha), statistic=wanted, replicates=199, rng=1
        )
        left.append(((test.observed < test.lower) | (test.observed > test.upper)).any())
        assert left[-1] == (test.p_value <= 0.05)
    assert left == [False, True, True]
    assert list(test.parts) == ["l", "g", "spread", "<lambda>"]
    np.testing.assert_array_equal(test.parts["spread"].observed, spread(REGULAR[0]))
    assert len(test.plot()) == 4


def test_a_function_of_patterns_may_return_an_array_too():
    each = (
        dpp.envelope(REGULAR, PAPER, statistic=f, replicates=19, rng=1)
        for f in (len, lambda p: p.counts)
    )
    np.testing.assert_array_equal(*(test.upper for test in each))


@given(arrays(float, (9, 3), elements=strategies.sampled_from([0.0, 1.0, 2.5, -1.0])))
def test_ranks_are_scipys(values):
    np.testing.assert_array_equal(ranks._ranks(values), stats.rankdata(values, axis=0))


@pytest.mark.slow
def test_the_command_compares_all_families_and_tests_the_best(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Analysis, "pictures", lambda *_: {})  # the tests of reports draw those
    dpp.sample(model_with("gaussian", 2, 0.9, 30), rng=1).save(tmp_path / "p.npz")
    options = (
        "--family all --nu 2 --sigma 2 --bootstrap 0 --outer 19 --inner 19 --statistic l,g --json"
    )
    assert main(["fit", str(tmp_path / "p.npz"), *options.split(), "--out", str(tmp_path)]) == 0
    found = json.loads(capsys.readouterr().out)
    aics = [fit["aic"] for fit in (found, *found["others"])]
    assert (len(aics), aics) == (7, sorted(aics))
    assert set(found["envelope"]["statistic"]) == {"l", "g"}
    assert len((tmp_path / "families.csv").read_text().splitlines()) == 8
    assert "Poisson" in (tmp_path / "fit.html").read_text()


def fitted(patterns=REGULAR, **options):
    return dpp.fit(patterns, "poisson", **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: dpp.compare([fitted(), fitted(dpp.sample(PAPER, rng=1))]),
            "fits 0 and 1 are of different data",
        ),
        (lambda: dpp.compare([fitted(), fitted(method="palm")]), "no likelihood to compare"),
        (lambda: dpp.compare([fitted(), PAPER]), "item 1 is a Gaussian"),
        (lambda: dpp.likelihood_ratio(fitted(trend="x"), fitted()), "the smaller one first"),
        (lambda: dpp.fit([REGULAR] * 2, "matern", shared=["alpha"]), "shared only with nu"),
        (lambda: dpp.fit([REGULAR] * 2, "gaussian", shared=["alpah"]), "Did you mean 'alpha'"),
        (
            lambda: fitted([REGULAR, dpp.Patterns.from_arrays([[]], DISC)], shared=[]),
            "item 1 .* 0 point",
        ),
        (lambda: dpp.pcf([REGULAR, dpp.sample(dpp.Poisson(9, 1))]), "d=1 and d=2"),
        (lambda: dpp.envelope([REGULAR] * 2, [PAPER] * 3), "3 models for 2"),
        (lambda: dpp.envelope(REGULAR, PAPER, statistic=["l", "L"]), "two statistics are called"),
        (lambda: dpp.envelope(REGULAR, PAPER, statistic=partial(dpp.pcf, divisor="x")), "divisor"),
        (lambda: dpp.log_likelihood(PAPER, [REGULAR] * 2), "one window"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call()
