"""The spectral sampler: its reference, its laws, and how it is chosen."""

from itertools import cycle

import numpy as np
import pytest
from helpers import (
    COUNT_LAWS,
    FAMILIES,
    PAPER,
    SIGMAS,
    assert_has_law,
    assert_mean,
    assert_same,
    close_pairs,
    cube,
    harmonics,
)
from scipy import integrate

import gpudpp as dpp
from gpudpp._engines.cpu import spectral as engine
from gpudpp._engines.reference.spectral import Sampler
from gpudpp._plan.methods.numerical import numerical_offers

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

ALL = FAMILIES | {
    "bessel-0": (dpp.Bessel, (0,)),
    "bessel-4": (dpp.Bessel, (4,)),
    "power-4": (dpp.PowerExponential, (4,)),
}


def model_of(name, d, top, rho=1.0):
    family, shape = ALL[name]
    return family(rho, family.alpha_max(rho, *shape, d) * top ** (1 / d), *shape, d)


CASES = {
    "torus": (model_of("matern-0.5", 2, 1, 60), {"periodic": True}),
    "padded": (model_of("gaussian", 3, 1), {"window": dpp.Ball([5, 5, 5], 1), "tolerance": 1e-3}),
    "nystrom": (dpp.Sine(1), {"window": cube(1, 10)}),
    "complex": (dpp.Ginibre(150), {}),
    "sphere": (dpp.Expansion([0.9, 1, 0.5, 0.5], harmonics, dpp.Sphere()), {}),
    "conditioned": (PAPER, {"periodic": True, "given": [[0.5, 0.5], [0.5, 0.6]], "count": 30}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_reference_threads_splits_and_blocks_give_one_pattern(monkeypatch, case):
    model, options = CASES[case]
    options = options | {"method": "spectral", "rng": 1}
    whole = dpp.sample(model, 5, workers=1, **options)
    assert len(whole.points) > 5
    assert whole.window.contains(whole.points).all()
    assert_same(dpp.sample(model, 5, backend="numpy", **options), whole)
    monkeypatch.setattr(Sampler, "_wanted", lambda *_: 7)
    monkeypatch.setattr(engine, "LEAST_FOR_BLAS", (0, 0))
    assert_same(dpp.sample(model, 3, first=2, workers=3, **options), whole[2:])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "d"), [*zip(ALL, cycle([2, 3, 1])), *zip(ALL, cycle([1, 2, 3]))])
def test_both_methods_agree_with_theory_and_each_other(name, d):
    model, side = model_of(name, d, 0.35), 4 ** (1 / d)
    window, r = cube(d, side), side * np.array([0.1, 0.2, 0.35])
    options = {"window": window, "periodic": True, "r": r, "bandwidth": side / 8, "tolerance": 1e-4}
    other = ("lazy", 5000) if name in FAMILIES else ("sweep", 700)
    found = [
        dpp.study(model, n, method=m, rng=2, **options) for m, n in (("spectral", 3000), other)
    ]
    for result in found:
        histogram = result.count_histogram
        assert_has_law(np.repeat(np.arange(len(histogram)), histogram), result.count_law)
        assert (np.abs(result.pcf.mean - result.pcf.theory) < SIGMAS * result.pcf.stderr).all()
    a, b = (result.pcf for result in found)
    assert (np.abs(a.mean - b.mean) < SIGMAS * np.hypot(a.stderr, b.stderr)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "matern-0.5", "cauchy-5", "bessel-0", "power-4"])
def test_the_largest_alpha_follows_the_law_in_a_window(name):
    result = dpp.study(
        model_of(name, 2, 1, 6),
        2000,
        r=[0.1, 0.3],
        bandwidth=0.1,
        rng=3,
        tolerance=1e-4,
        method="spectral",
    )
    assert result.info["kernel_error"] <= 1.01e-4
    histogram = result.count_histogram
    assert_has_law(np.repeat(np.arange(len(histogram)), histogram), result.count_law)
    assert (np.abs(result.pcf.mean - result.pcf.theory) < SIGMAS * result.pcf.stderr).all()


@pytest.mark.slow
def test_the_papers_model_has_its_reference_counts_and_pairs():
    patterns = dpp.sample(PAPER, 10_000, periodic=True, method="spectral", rng=4)
    assert_has_law(patterns.counts, dpp.count_law(PAPER, periodic=True))
    assert_mean(close_pairs(patterns, (0.02, 0.04, 0.08)), (0.334676, 3.566761, 21.992202))


@pytest.mark.slow
def test_very_many_patterns_at_the_largest_alpha_follow_the_law():
    options = {"periodic": True, "r": [0.03, 0.1, 0.2, 0.35], "bandwidth": 0.03, "rng": 9}
    result = dpp.study(model_of("gaussian", 2, 1, 12), 250_000, **options)
    assert result.info["method"] == "spectral"
    histogram = result.count_histogram
    assert_has_law(np.repeat(np.arange(len(histogram)), histogram), result.count_law)
    assert (np.abs(result.pcf.mean - result.pcf.theory) < SIGMAS * result.pcf.stderr).all()


def test_the_sine_process_has_its_law_and_gaps():
    law, known = dpp.count_law(dpp.Sine(1), cube(1, 10)), COUNT_LAWS["sine_rho1_length10"]
    np.testing.assert_allclose(law.pmf(range(len(known["pmf"]))), known["pmf"], atol=1e-8)
    assert (law.mean(), law.var()) == pytest.approx((10, 0.5793), abs=1e-4)
    gaps = {0.1: 0.9000272718, 1: 0.1702174214, 2: 0.0034973251}
    for length, chance in gaps.items():
        assert dpp.count_law(dpp.Sine(1), cube(1, length)).pmf(0) == pytest.approx(chance, abs=1e-9)
    patterns = dpp.sample(dpp.Sine(1), 8000, window=cube(1, 10), rng=5)
    assert_has_law(patterns.counts, law)
    nearest = np.array([np.abs(pattern - 4).min() for pattern in patterns])
    assert_mean(2 * nearest[:, None] > list(gaps), list(gaps.values()))


@pytest.mark.slow
@pytest.mark.parametrize(("method", "replicates"), [("spectral", 8000), ("sweep", 1500)])
def test_ginibre_on_a_disc_has_its_law_and_pairs(method, replicates):
    model, disc = dpp.Ginibre(1 / np.pi, beta=0.5), dpp.Ball([7, -2], 1.5)
    law = dpp.count_law(model, disc)
    assert (law.mean(), law.var(), law.pmf(0)) == pytest.approx((2.25, 1.419957572, 0.058329163))
    patterns = dpp.sample(model, replicates, window=disc, method=method, rng=6)
    assert_has_law(patterns.counts, law)

    def pairs(r):
        overlap = 4.5 * np.arccos(r / 3) - r / 2 * np.sqrt(9 - r**2)
        return model.rho**2 * model.pcf(r) * overlap * np.pi * r

    assert_mean(close_pairs(patterns, [0.7]), integrate.quad(pairs, 0, 0.7)[0])


def test_ginibre_in_a_box_has_its_counts_and_pair_correlation():
    result = dpp.study(dpp.Ginibre(10), 3000, r=[0.1, 0.2, 0.4], bandwidth=0.05, rng=7)
    assert (
        abs(result.count_variance.value - result.count_law.var())
        < SIGMAS * result.count_variance.stderr
    )
    assert (np.abs(result.pcf.mean - result.pcf.theory) < SIGMAS * result.pcf.stderr).all()


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_users_spectrum_gives_the_family_that_it_copies(d):
    for known in (model_of("gaussian", d, 0.9, 20), model_of("bessel-0", d, 0.9, 20)):
        model, r = dpp.Stationary(known.spectral_density, d), np.linspace(0, 1, 3000)
        assert (model.rho, model.top_eigenvalue) == pytest.approx((20, 0.9), rel=1e-9)
        np.testing.assert_allclose(model.kernel(r), known.kernel(r), atol=1e-7)
        options = {"periodic": True, "method": "spectral", "rng": 1}
        assert_same(dpp.sample(model, 3, **options), dpp.sample(known, 3, **options))


def test_a_spectrum_that_peaks_away_from_0():
    model = dpp.Stationary(lambda k: np.exp(-4 * (k - 3) ** 2), d=1)
    for periodic in (True, False):
        counts = dpp.sample(model, 3000, window=cube(1, 3), periodic=periodic, rng=8).counts
        assert_has_law(counts, dpp.count_law(model, cube(1, 3), periodic))


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("name", ALL)
def test_auto_finishes_at_every_top_eigenvalue(name, d):
    windows = [{"periodic": True}, {"window": cube(d, 0.02 ** (1 / d)), "tolerance": 1e-3}]
    for turn, top in enumerate((0.1, 0.5, 0.8, 0.95, 1), d):
        patterns = dpp.sample(model_of(name, d, top, 50), 2, rng=1, **windows[turn % 2])
        assert len(patterns) == 2
        assert patterns.window.contains(patterns.points).all()


def test_auto_picks_by_the_plan_alone():
    near_bound = model_of("gaussian", 2, 0.99**2, 100)
    assert dpp.sample(PAPER, rng=1).info["method"] == "lazy"
    assert dpp.sample(model_of("gaussian", 2, 0.7, 1e5), 0, periodic=True).info["method"] == "lazy"
    chosen = dpp.sample(near_bound, 2, rng=1)
    assert (chosen.info["method"], chosen.info["backend"]) == ("spectral", "cpu")
    assert_same(dpp.sample(near_bound, 1, backend="numpy", rng=1), chosen[:1])


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (dpp.Ginibre(5), {"method": "lazy"}, "use method='spectral'"),
        (dpp.Ginibre(5), {"method": "sweep"}, "too repulsive for a sweep.* method='spectral'"),
        (dpp.Ginibre(5), {"periodic": True}, "needs a Box and a model with a spectral density"),
        (dpp.Ginibre(5, 0.3), {"method": "sweep", "backend": "cpu"}, "use backend='numpy'"),
        (
            dpp.Ginibre(1e6),
            {"method": "spectral"},
            "1,570,796 (points|eigenfunctions) at once in .* GB.* smaller window",
        ),
        (dpp.Ginibre(5, 0.3), {"method": "sweep", "backend": "cuda"}, "backend='cuda' cannot run"),
        (
            PAPER,
            {"method": "spectral", "window": cube(2, 100), "periodic": True},
            "2,000.0 GB.*'lazy'",
        ),
        (model_of("cauchy-0.5", 3, 1, 50), {"method": "lazy"}, "too repulsive.* method='axis'"),
        (model_of("gaussian", 2, 1, 1e5), {"method": "lazy"}, "too repulsive"),
        (model_of("bessel-0", 2, 1, 1e5), {}, "out of reach.* Use a smaller window"),
        (
            dpp.Matern(5, 0.1, 0.05),
            {"method": "spectral", "periodic": True},
            "out of reach.* share of",
        ),
    ],
)
def test_what_a_method_cannot_do_is_refused_with_the_alternatives(model, options, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.sample(model, **options)


def test_bad_models_are_named():
    with pytest.raises(dpp.InputError, match=r"Bessel DPP needs alpha <= 0\.170582"):
        dpp.Bessel(50, 0.3, 0, d=3)
    with pytest.raises(dpp.InputError, match=r"beta=1\.5"):
        dpp.Ginibre(1, beta=1.5)
    with pytest.raises(dpp.InputError, match=r"spectral_density is 1\.2 at"):
        dpp.Stationary(lambda k: 1.2 * np.exp(-k))
    with pytest.raises(dpp.InputError, match="does not fall fast enough"):
        dpp.Stationary(lambda k: 1 / (1 + k))


def test_a_cube_whose_corners_need_weak_modes_has_a_mirrored_basis():
    offers = numerical_offers(model_of("cauchy-0.5", 3, 1, 50), cube(3, 0.1), 1e-6)
    assert next(offer for offer in offers if offer.basis == "mirrored").build().error <= 1e-6
