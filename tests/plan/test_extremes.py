"""Any scale from 1e-9 to 1e9, far offsets, and points that all but coincide."""

import numpy as np
import pytest
from helpers import assert_mean, assert_same, boxes, cube, model_with, models
from hypothesis import example, given, settings, strategies

import gpudpp as dpp
from gpudpp._plan.plan import make_plan

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

SQUARE = cube(2, 1)
OTHERS = [[0.2, 0.3], [0.55, 0.45], [0.9, 0.8]]
gaps = strategies.floats(-6, -3).map(lambda power: 10**power)


@given(strategies.data())
def test_the_prefilter_lies_above_j_everywhere(data):
    model = data.draw(models(highest=0.8))
    plan = make_plan(model, data.draw(boxes(model, longest=12)), True, 1e-6)
    rng, prefilter = np.random.default_rng(1), plan.prefilter
    apart = plan.sides / 2 * rng.random((300, model.d)) * rng.random((300, 1)) ** 3
    r2 = np.sum((apart * prefilter.per_length) ** 2, axis=1)
    above = (1 + prefilter.linear * r2 + prefilter.quadratic * r2**2) ** -2 + prefilter.floor
    assert np.all(np.abs(plan.j.on_torus(apart, plan.sides)) < above)


@settings(max_examples=15)
@given(power=strategies.floats(-9, 9), offset=strategies.floats(-1e7, 1e7))
def test_units_and_offsets_only_move_the_pattern_and_its_statistics(power, offset):
    unit, r = 10**power, np.array([0.05, 0.2])
    window = dpp.Box([offset * unit] * 2, [(offset + 1) * unit] * 2)
    options = {"rng": 1, "periodic": True}
    plain = dpp.sample(dpp.Gaussian(50, 0.04), 5, **options)
    moved = dpp.sample(dpp.Gaussian(50 / unit**2, 0.04 * unit), 5, window=window, **options)
    # Doubles resolve 2e-9 units at this offset.
    np.testing.assert_allclose(moved.points / unit - offset, plain.points, rtol=0, atol=2e-8)
    np.testing.assert_allclose(
        dpp.pcf(moved, r * unit).values, dpp.pcf(plain, r).values, rtol=0, atol=1e-5
    )


@settings(max_examples=12)
@example(name="gaussian", d=3, side=1e-5)
@given(
    name=strategies.sampled_from(["gaussian", "matern-5", "cauchy-5"]),
    d=strategies.integers(1, 3),
    side=strategies.floats(-5.9, -1).map(lambda power: 10**power),
)
def test_on_a_tiny_torus_all_events_nearly_coincide_and_one_at_most_is_kept(name, d, side):
    model, options = model_with(name, d, 0.5), {"window": cube(d, side), "periodic": True, "rng": 1}
    patterns = dpp.sample(model, 2000, method="lazy", **options)
    assert patterns.counts.max() == 1
    assert_mean(patterns.counts, 0.5)
    assert_same(dpp.sample(model, 20, backend="numpy", method="sweep", **options), patterns[:20])


@settings(max_examples=10)
@given(gap=gaps, periodic=strategies.booleans())
def test_the_density_vanishes_as_the_square_of_a_gap(gap, periodic):
    pairs = [[[0.5, 0.5], [0.5 + apart, 0.5], *OTHERS] for apart in (gap, gap / 2)]
    patterns = dpp.Patterns.from_arrays(pairs, SQUARE, periodic=periodic)
    wide, narrow = dpp.log_likelihood(dpp.Gaussian(10, 0.1), patterns)
    assert wide - narrow == pytest.approx(np.log(4), abs=0.01)


@given(gap=strategies.floats(-14, -3).map(lambda power: 10**power))
def test_the_summaries_tell_a_close_pair_from_none(gap):
    """Closer to r than the coordinates' rounding, 2e-15 here, a distance counts as equal to it."""
    points = np.array([[0.5, 0.5], [0.5 + gap, 0.5], *OTHERS])
    patterns = dpp.Patterns.from_arrays([points], SQUARE, periodic=True)
    r = [gap / 2, 2 * gap, 0.01]
    np.testing.assert_allclose(dpp.k_function(patterns, r).mean, [0, 0.1, 0.1])
    np.testing.assert_allclose(dpp.g_function(patterns, r).mean, [0, 0.4, 0.4])


@given(gap=gaps)
def test_given_points_that_nearly_coincide_are_refused(gap):
    with pytest.raises(dpp.InputError, match="nearly coincide"):
        dpp.sample(dpp.Gaussian(10, 0.1), periodic=True, given=[[0.5, 0.5], [0.5 + gap / 100, 0.5]])
