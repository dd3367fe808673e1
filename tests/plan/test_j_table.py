"""The compiled table, the reference's J and the Fourier series that defines J all agree."""

import itertools

import numpy as np
import pytest
from helpers import FAMILIES, PAPER, boxes, cube, model_with, models
from hypothesis import given, settings, strategies

import gpudpp as dpp
from gpudpp import _native
from gpudpp._engines.job import Job
from gpudpp._engines.packing import pack
from gpudpp._engines.reference.j_kernel import JKernel
from gpudpp._plan.plan import make_plan


def table(plan, separations):
    packed = pack(Job(plan, "sweep", "dense"))
    return _native.j_values(packed.domain.tobytes(), packed.reals, packed.patches, separations)


def separations_on(plan, count=300):
    """Across the whole torus and its edge, and down to the closest that two points can be."""
    rng = np.random.default_rng(1)
    spread = rng.random((count, plan.d)) * plan.sides / 2
    close = np.ceil(2 ** rng.uniform(0, 30, (count, plan.d))) * plan.cell_sides * 2.0**-32
    return np.vstack([np.zeros(plan.d), plan.sides / 2, spread, close])


@settings(max_examples=20)
@given(strategies.data())
def test_the_table_equals_the_reference_within_its_stated_error(data):
    model = data.draw(models(highest=0.8))
    plan = make_plan(model, data.draw(boxes(model, longest=30)), True, 1e-6)
    x = separations_on(plan)
    stated = plan.radial.error + plan.images.error + plan.fit_error
    assert np.abs(table(plan, x) - JKernel(plan)(x)).max() <= stated < 1e-11
    assert (np.diff(plan.reach("screened")) <= 0).all()


@pytest.mark.parametrize("top", [0.25, "limit"])
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("name", ["gaussian", "matern-5", "cauchy-0.5", "cauchy-5"])
def test_j_is_its_fourier_series(name, d, top):
    model = model_with(name, d, top)
    sides = np.array([2.2, 2.0, 2.1][:d])
    plan = make_plan(model, dpp.Box([0] * d, sides), True, 1e-6)
    modes = np.arange({1: 4000, 2: 400, 3: 130}[d])
    k = np.meshgrid(*[modes / side for side in sides], indexing="ij", sparse=True)
    lengths, where = np.unique(np.sqrt(sum(axis**2 for axis in k)), return_inverse=True)
    phi = model.spectral_density(lengths)[where].reshape((len(modes),) * d)

    x = separations_on(plan, count=5)
    for separation, ours, compiled in zip(x, JKernel(plan)(x), table(plan, x), strict=True):
        series = phi / (1 - phi)
        for along, side in zip(separation[::-1], sides[::-1], strict=True):
            series = series @ (np.cos(2 * np.pi * modes * along / side) * (1 + (modes > 0)))
        expected = series / np.prod(sides) / plan.bound
        assert (ours, compiled) == pytest.approx((expected, expected), abs=2e-12)


@pytest.mark.parametrize("top", [0.25, 0.95])
@pytest.mark.parametrize("side", [2, 50])
def test_the_rough_kernel_on_a_line_has_its_closed_form(top, side):
    # For K = rho exp(-r / alpha), J is (rho / g) exp(-g r / alpha) with g = sqrt(1 - q).
    model, g = model_with("matern-0.5", 1, top), np.sqrt(1 - top)
    plan = make_plan(model, cube(1, side), True, 1e-6)
    x, rate = separations_on(plan), g / model.alpha
    expected = model.rho / g * np.cosh(rate * (side / 2 - x[:, 0])) / np.sinh(rate * side / 2)
    np.testing.assert_allclose(table(plan, x), expected / plan.bound, rtol=0, atol=1e-12)


def test_the_planar_gaussian_has_its_closed_form():
    plan = make_plan(PAPER, cube(2, 3), True, 1e-6)
    r, m = np.linspace(0, 0.5, 200)[:, None], np.arange(1, 40)
    width = m * PAPER.alpha**2
    expected = np.sum(PAPER.top_eigenvalue**m / (np.pi * width) * np.exp(-(r**2) / width), axis=1)
    np.testing.assert_allclose(
        table(plan, r * [0.6, 0.8]), expected / plan.bound, atol=1e-12, rtol=0
    )


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("name", FAMILIES)
def test_padding_keeps_the_images_within_the_tolerance_and_is_not_wasteful(name, d, tolerance):
    model, window = model_with(name, d, 0.5), dpp.Box([0] * d, [5, 0.3, 2][:d])
    plan = make_plan(model, window, False, tolerance)
    shifts = np.array([n for n in itertools.product(range(-6, 7), repeat=d) if any(n)]) * plan.sides
    gaps = np.array(list(itertools.product((0, 0.5, 1), repeat=d))) * window.sides
    images = model.kernel(np.linalg.norm(gaps[:, None] + shifts, axis=2)).sum(axis=1) / model.rho
    assert tolerance / 100 < images.max() <= plan.kernel_error * (1 + 1e-6) <= tolerance


@pytest.mark.parametrize("name", ["gaussian", "matern-5"])
def test_the_slack_is_the_formula_of_the_manual(name):
    plan = make_plan(model_with(name, 2, 0.5), cube(2, 60), True, 1e-6)
    r = np.linspace(0, 12, 2401)
    j = JKernel(plan)(np.outer(r, [1, 0]))
    beyond = np.cumsum((2 * np.pi * r * j**2)[::-1])[::-1] * r[1]
    expected = j**2 + plan.bound * beyond + np.interp(0.4 * r, r, j) ** 2.5
    at = np.array([0.3, 1, 2, 4])
    found = np.exp(np.interp(at, plan.slack.r, np.log(plan.slack.values)))
    np.testing.assert_allclose(found, np.interp(at, r, expected), rtol=0.05)
