"""The number variance, and the structure factor by wave vector and in any window."""

from functools import partial

import numpy as np
import pytest
from helpers import HOLED, PAPER, SIGMAS, cube, model_with
from hypothesis import given, strategies
from scipy import special
from scipy.special import i0e, i1e, j1

import gpudpp as dpp
from gpudpp._spaces.transforms import mean_waves

WINDOWS = [
    HOLED,
    dpp.Ball([1, 2], 1.5),
    dpp.Ball([0, 0, 1], 1),
    dpp.Box([2, 1], [4, 4]),
    cube(1, 9),
]


def assert_near(curves, expected):
    assert (np.abs(curves.mean - expected) <= SIGMAS * curves.stderr).all()


def test_the_models_have_the_known_closed_forms():
    k, r = np.array([0, 0.001, 0.3, 0.7, 2]), np.array([0.5, 3, 20])
    np.testing.assert_allclose(dpp.Sine(1).structure_factor(k), np.minimum(k, 1), atol=2e-4)
    np.testing.assert_allclose(
        dpp.Ginibre(1).structure_factor(np.c_[0.6 * k, 0.8 * k]),
        -np.expm1(-np.pi * k**2),
        atol=1e-9,
    )
    x = 2 * np.pi * r**2
    np.testing.assert_allclose(dpp.Ginibre(1).number_variance(r), x / 2 * (i0e(x) + i1e(x)), 1e-6)
    dyson = (np.log(80 * np.pi) + np.euler_gamma + 1) / np.pi**2
    assert dpp.Sine(1).number_variance(20) == pytest.approx(dyson, abs=1e-4)
    assert PAPER.number_variance(0) == 0


@pytest.mark.parametrize("intensity", [None, 4])
@pytest.mark.parametrize("window", WINDOWS, ids=str)
def test_the_number_variance_follows_theory(window, intensity):
    model, r = model_with("gaussian", window.d, 0.3, 4), [0.45, 0.1, 0.3]
    patterns = dpp.sample(model, 1500, window=window, rng=1)
    found = dpp.number_variance(patterns, r, intensity=intensity, grid=60)
    assert_near(found, model.number_variance(r))
    if window.d < 3:
        with pytest.raises(AssertionError):
            assert_near(found, found._summary.poisson())


@given(strategies.integers(0, 30), strategies.booleans())
def test_the_number_variance_is_that_of_the_balls_counts(count, periodic):
    points, r = np.random.default_rng(count).random((count, 2)), np.array([0.3, 0, 0.11])
    patterns = dpp.Patterns.from_arrays([points + 5], dpp.Box([5, 5], [6, 6]), periodic=periodic)
    found = dpp.number_variance(patterns, r, grid=36, intensity=9)
    centres = found._summary.centres
    assert len(np.unique(np.floor(6 * centres), axis=0)) == len(centres) == 36
    apart = np.abs(centres[:, None] - points)
    distances = np.linalg.norm(np.minimum(apart, 1 - apart) if periodic else apart, axis=2)
    room = np.minimum(centres, 1 - centres).min(axis=1) + periodic
    excesses = [(distances[room >= x] < x).sum(axis=1) - 9 * np.pi * x**2 for x in r]
    np.testing.assert_allclose(found.values[0], [np.mean(x**2) for x in excesses], atol=1e-9)


@pytest.mark.parametrize("window", WINDOWS, ids=str)
def test_a_windows_transform_is_its_integral(window):
    k = np.random.default_rng(1).normal(size=(20, window.d)) * np.linspace(0, 0.5, 20)[:, None]
    nodes, weights = window._quadrature(20_000 if window.d > 1 else 200)
    waves = np.exp(2j * np.pi * k @ (nodes - window.bounds.lower).T)
    np.testing.assert_allclose(mean_waves(window, k), waves @ weights / window.volume, atol=1e-6)


@pytest.mark.parametrize("window", WINDOWS, ids=str)
def test_uniform_points_have_a_structure_factor_of_1_in_any_window(window):
    patterns = dpp.sample(model_with("gaussian", window.d, 1e-6, 9), 1000, window=window, rng=1)
    k = np.random.default_rng(1).normal(size=(6, window.d)) * np.linspace(0, 1, 6)[:, None]
    assert_near(dpp.structure_factor(patterns, wave_vectors=k, intensity=9), 1)
    assert_near(dpp.structure_factor(patterns[:200], [0.5, 1], intensity=9), 1)


def test_a_study_gives_them_beside_theory():
    model, k = model_with("gaussian", 2, 1, 50), np.array([[1, 0], [2, -3], [0, 7]])
    wanted = {"s": partial(dpp.structure_factor, wave_vectors=k), "v": "number_variance"}
    found = dpp.study(model, 1000, statistics=wanted, periodic=True, rng=1).statistics
    np.testing.assert_allclose(found["s"].theory, model.structure_factor(k))
    for curve in found.values():
        assert_near(curve, curve.theory)


def test_a_large_patterns_transform_equals_its_sums():
    patterns = dpp.sample(model_with("gaussian", 2, 0.2), window=dpp.Ball([9, 9], 30), rng=1)
    k = np.random.default_rng(1).uniform(-1, 1, (600, 2))
    found, exact = (dpp.structure_factor(patterns, wave_vectors=some) for some in (k, k[:20]))
    assert (found.error, exact.error) == (1e-6, 0)
    np.testing.assert_allclose(found.mean[:20], exact.mean, atol=1e-5)


def test_the_plot_tells_ginibre_from_poisson(figures):
    def slope_and_least(model):
        patterns = dpp.sample(model, 20, window=dpp.Ball([0, 0], 7), rng=1)
        left, right = (
            ax.lines[1].get_xydata() for ax in dpp.plot_hyperuniformity(patterns, model).axes
        )
        return np.polyfit(*np.log(right[-10:]).T, 1)[0], left[0, 1]

    assert np.less(slope_and_least(dpp.Ginibre(1)), (1.3, 0.2)).all()
    assert np.greater(slope_and_least(model_with("gaussian", 2, 1e-4)), (1.7, 0.6)).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (partial(dpp.number_variance, r=[0.6]), "no ball of radius 0.6"),
        (partial(dpp.number_variance, intensity=lambda x: x[:, 0]), "a constant intensity"),
        (partial(dpp.structure_factor, wave_vectors=[[1, 2, 3]]), r"shape \(n, 2\)"),
        (partial(dpp.structure_factor, r=[1], wave_vectors=[1, 2]), "takes the place of r"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call(dpp.sample(PAPER, rng=1))


def lattice(side):
    sites = np.indices((side, side)).reshape(2, -1).T + 0.5
    return dpp.Patterns.from_arrays([sites], cube(2, side), periodic=True)


def test_the_number_variance_of_a_lattice_is_its_mean_over_all_centres():
    """Kendall's formula sums the power of a disc's transform over the reciprocal lattice."""
    r, k = np.array([1.3, 3.7]), np.hypot(*np.mgrid[-300:301, -300:301]).ravel()
    exact = [np.sum((x * j1(2 * np.pi * x * k[k > 0]) / k[k > 0]) ** 2) for x in r]
    np.testing.assert_allclose(exact, [0.85, 1.35], atol=0.01)
    # 16,384 independent centres would give a standard error of 1.1%.
    np.testing.assert_allclose(dpp.number_variance(lattice(32), r).mean, exact, 0.05)


def test_nor_does_f_keep_step_with_a_lattice():
    r = np.linspace(0.1, 0.5, 5)
    found = dpp.f_function(lattice(64), r).mean
    np.testing.assert_allclose(found, np.pi * r**2, atol=SIGMAS * 0.5 / 128)


@pytest.mark.parametrize(
    ("model", "periodic", "r"),
    [
        (dpp.Poisson(200), False, None),
        (dpp.Poisson(200), True, None),
        (dpp.Poisson(200), False, [0.25]),
        (dpp.Ginibre(40), False, None),
        (dpp.Sine(60), False, None),
    ],
    ids=str,
)
def test_one_pattern_gives_the_number_variance_without_its_intensity(model, periodic, r):
    """The estimate with the intensity is unbiased, and takes most of the noise with it."""
    patterns = dpp.sample(model, 300, periodic=periodic, rng=1)
    rows = dpp.number_variance(patterns, r, grid=300)
    known = dpp.number_variance(patterns, r, grid=300, intensity=model)
    errors = (rows.values - known.values)[:, rows.r > 0] / model.number_variance(rows.r[rows.r > 0])
    allowed = 0.02 * (not model.is_poisson) + SIGMAS * errors.std(axis=0) / np.sqrt(len(errors))
    assert (np.abs(errors.mean(axis=0)) < allowed).all()
    assert r or allowed.max() < 0.05


def test_balls_too_large_for_one_patterns_mean_are_nan_until_there_are_more():
    patterns = dpp.sample(dpp.Poisson(50), 400, rng=1)
    found = dpp.number_variance(patterns, [0.4], grid=100)
    assert np.isnan(found.values).all()
    assert_near(found, 50 * np.pi * 0.4**2)


def test_uniform_points_have_a_structure_factor_of_1_without_their_intensity():
    patterns = dpp.sample(dpp.Poisson(9), 500, window=HOLED, rng=1)
    assert_near(dpp.structure_factor(patterns, wave_vectors=[[0.1, 0], [0.1, 0.2]]), 1)


@pytest.mark.parametrize("q", [1e-6, 0.3, 1])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_models_structure_factor_holds_at_any_frequency(q, d):
    smooth, flat = dpp.Gaussian(1, q=q, d=d), dpp.Bessel(1, q=q, sigma=0, d=d)
    k = np.append(0, np.geomspace(1e-6, 1e4, 60)) / q ** (1 / d)
    expected = q * 2 ** (-d / 2) * np.exp(-((np.pi * smooth.alpha * k) ** 2) / 2)
    np.testing.assert_allclose(1 - smooth.structure_factor(k), expected, atol=1e-11)
    # The flat spectrum fills a ball, and that overlaps its copy.
    radius = np.sqrt(d / 2) / (np.pi * flat.alpha)
    overlap = special.betainc((d + 1) / 2, 0.5, np.maximum(1 - (k / (2 * radius)) ** 2, 0))
    np.testing.assert_allclose((1 - flat.structure_factor(k)) / q, overlap, atol=5e-5)


def test_ripleys_k_keeps_the_repulsion_of_a_kernel_that_oscillates():
    r = np.array([0.3, 30, 1000, 1e5])
    missing = 2 * (special.sici(2 * np.pi * r)[0] - np.sin(np.pi * r) ** 2 / (np.pi * r)) / np.pi
    np.testing.assert_allclose(2 * r - dpp.Sine(1).ripley_k(r), missing, atol=1e-7)
