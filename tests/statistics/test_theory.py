"""A study's `theory` is the expectation of its estimate, on a torus and off it."""

from functools import partial

import numpy as np
import pytest
from helpers import HOLED, PAPER, SIGMAS, cube

import gpudpp as dpp
from gpudpp._core.numerics.quadrature import panels, product
from gpudpp._statistics.summaries.blurring import blurred_structure_factor
from gpudpp._statistics.theory import void_probability
from gpudpp._statistics.torus import as_seen_in

BESSEL = dpp.Bessel(10, dpp.Bessel.alpha_max(10, 0), 0)
pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")


def assert_near_theory(curve):
    assert (np.abs(curve.mean - curve.theory) <= SIGMAS * curve.stderr).all()


@pytest.mark.parametrize(
    ("model", "window"),
    [(dpp.Ginibre(1), cube(2, 4)), (dpp.Ginibre(2), HOLED), (dpp.Sine(1), cube(1, 6))],
    ids=["box", "polygon", "line"],
)
def test_the_structure_factor_is_blurred_by_its_window(model, window):
    study = dpp.study(model, 600, window=window, statistics="structure_factor", rng=1)
    curve = study.statistics["structure_factor"]
    assert_near_theory(curve)
    assert abs(curve.mean[0] - model.structure_factor(curve.r[0])) > SIGMAS * curve.stderr[0]


@pytest.mark.parametrize(
    ("model", "sides", "error"),
    [
        (dpp.Ginibre(1), [8, 8], 1e-6),
        (BESSEL, [19, 16], 1e-4),
        (dpp.Sine(1), [1000], 1e-6),
        (dpp.Gaussian(1, 0.5, 3), [3, 2, 3], 1e-5),
    ],
    ids=str,
)
def test_the_blur_in_a_box_is_its_integral_over_the_box(model, sides, error):
    k = np.array([[1, 0, 0], [2, 1, 1], [0.3, 0.2, 0], [2 * sides[0], 0, 0]])[:, : model.d] / sides
    rules = [panels(np.linspace(0, side, 2 + 4 * side), 8) for side in sides]
    apart = product([nodes for nodes, _ in rules])
    weights = product([2 * w * (1 - x / side) for (x, w), side in zip(rules, sides, strict=True)])
    masses = weights.prod(axis=1) * model.kernel(np.linalg.norm(apart, axis=1)) ** 2 / model.rho
    expected = [1 - masses @ np.cos(2 * np.pi * apart * row).prod(axis=1) for row in k]
    found = blurred_structure_factor(model, dpp.Box([0] * model.d, sides), k)
    np.testing.assert_allclose(found, expected, rtol=0, atol=error)


@pytest.mark.parametrize("window", [dpp.Ball([0, 0], 2), HOLED], ids=["disc", "polygon"])
def test_a_plot_allows_for_an_intensity_that_is_estimated(figures, window):
    model = dpp.Ginibre(2)
    patterns = dpp.sample(model, 2000, window=window, rng=1)
    found = dpp.structure_factor(patterns, wave_vectors=[[0.1, 0], [0, 0.25], [0.3, 0.3]])
    lines = {line.get_label(): line.get_ydata() for line in found.plot(model=model).lines}
    assert (np.abs(lines["theory, smoothed"] - found.mean) < SIGMAS * found.stderr).all()
    known = found._summary.theory(model)["theory, smoothed"]
    assert (np.abs(known - found.mean) > SIGMAS * found.stderr).any()


def test_a_plot_of_several_windows_weighs_their_blurs_as_the_estimate_does(figures):
    model = dpp.Ginibre(1)
    groups = [dpp.sample(model, 200, window=cube(2, side), rng=1) for side in (2, 4)]
    found = dpp.structure_factor(groups, [0.25], bandwidth=0.3)
    lines = {line.get_label(): line.get_ydata() for line in found.plot(model=model).lines}
    assert abs(lines["theory, smoothed"] - found.mean) < SIGMAS * found.stderr
    assert abs(lines["theory"] - found.mean) > SIGMAS * found.stderr
    with pytest.raises(dpp.InputError, match="has no structure factor"):
        found.plot(model=dpp.Thinned(model, 0.5))


@pytest.mark.parametrize(
    "model", [BESSEL, dpp.Sine(4), dpp.Cauchy(4, dpp.Cauchy.alpha_max(4, 0.5), 0.5)], ids=str
)
def test_every_curve_on_a_small_torus_has_the_toruss_own_theory(model):
    r, k = [0.15, 0.25, 0.4], np.array([[1, 0], [2, -1], [0.5, 0.3], [1.4, 0]])[:, : model.d]
    wanted = {
        "k": partial(dpp.k_function, r=r),
        "far": partial(dpp.l_function, r=[0.7], correction="translation"),
        "pcf": partial(dpp.pcf, r=r),
        "g": partial(dpp.g_function, r=r[:2]),
        "f": partial(dpp.f_function, r=r[:2], grid=30),
        "j": partial(dpp.j_function, r=r[:1], grid=30),
        "variance": partial(dpp.number_variance, r=r, grid=12),
        "rings": partial(dpp.structure_factor, r=[1, 2.5]),
        "waves": partial(dpp.structure_factor, wave_vectors=k),
    }
    study = dpp.study(model, 1500, periodic=True, r=r, statistics=wanted, rng=1)
    for curve in (study.pcf, *study.statistics.values()):
        assert_near_theory(curve)


@pytest.mark.parametrize(("share", "count"), [(1, 97), (0.98, 101)])
def test_g_on_a_torus_levels_off_at_1_whatever_its_intensity(share, count):
    model = dpp.Bessel(100, share * dpp.Bessel.alpha_max(100, 0), 0)
    law, r = as_seen_in(model, cube(2, 1), True), np.linspace(0.3, 0.45, 4)
    assert law.rho == pytest.approx(count * share**2)
    pcf = dpp.study(model, 100, periodic=True, r=r, bandwidth=0.05, rng=1).pcf
    assert_near_theory(pcf)
    np.testing.assert_allclose(pcf.theory, 1, atol=2e-3)
    patterns = dpp.sample(model, 100, periodic=True, rng=1)
    found = dpp.pcf(patterns, r, bandwidth=0.05, intensity=model)
    np.testing.assert_allclose(found.mean, pcf.mean, 1e-6)


@pytest.mark.parametrize("alpha", [0.001, 1e-5])
def test_a_narrow_kernel_leaves_the_toruss_intensity_as_it_is(alpha):
    law = as_seen_in(dpp.Bessel(100, alpha, 0), cube(2, 1), True)
    assert law.rho == pytest.approx(100, rel=1e-4)
    np.testing.assert_allclose(law.pcf([0, 0.1]), [0, 1], atol=1e-3)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("round_a_point", [False, True])
def test_f_and_g_of_a_very_weak_repulsion_are_poissons(d, round_a_point):
    r = np.array([0.3, 0.6, 4 if d == 1 else 0.9])
    found = void_probability(dpp.Gaussian(1, 1e-5, d), r, round_a_point)
    expected = void_probability(dpp.Poisson(1, d), r, False)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4)


def test_a_window_that_is_wrapped_like_a_torus_has_no_theory():
    wrapped = partial(dpp.k_function, correction="periodic")
    assert np.isnan(dpp.study(PAPER, 2, statistics=wrapped, rng=1).statistics["k"].theory).all()


def test_a_study_of_g_divided_by_r_is_nan_at_0():
    wanted = partial(dpp.pcf, r=[0, 0.1], divisor="r", renormalize=False)
    curve = dpp.study(PAPER, 3, statistics=wanted, rng=1).statistics["pcf"]
    assert np.isnan(curve.mean).tolist() == [True, False]
