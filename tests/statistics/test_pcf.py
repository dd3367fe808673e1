import numpy as np
import pytest
from helpers import PAPER, SIGMAS, cube
from hypothesis import given, strategies

import gpudpp as dpp

SPHERE = {1: 2, 2: 2 * np.pi, 3: 4 * np.pi}


def by_definition(points, sides, r, bandwidth, divisor, correction):
    n, d = points.shape
    i, j = np.triu_indices(n, 1)
    apart = np.abs(points[i] - points[j])
    if correction == "periodic":
        apart = np.minimum(apart, sides - apart)
    apart = apart[np.linalg.norm(apart, axis=1) <= r.max() + bandwidth]
    overlap = np.prod(sides) if correction == "periodic" else np.prod(sides - apart, axis=1)
    distance, r = np.linalg.norm(apart, axis=1), r[:, None]
    kernel = 0.75 / bandwidth * np.maximum(0, 1 - ((r - distance) / bandwidth) ** 2)
    area = SPHERE[d] * (distance if divisor == "d" else r) ** (d - 1)
    return 2 * (kernel / area / overlap).sum(axis=1) / (n * (n - 1) / np.prod(sides) ** 2)


@pytest.mark.parametrize("correction", ["translation", "periodic"])
@pytest.mark.parametrize("divisor", ["d", "r"])
@given(
    d=strategies.integers(1, 3),
    n=strategies.sampled_from([2, 30, 600]),
    reach=strategies.floats(0.02, 0.4),
    seed=strategies.integers(0, 99),
)
def test_it_equals_its_definition(correction, divisor, d, n, reach, seed):
    rng = np.random.default_rng(seed)
    sides, lower = rng.uniform(1, 3, d), rng.uniform(-50, 50, d)
    points, r = rng.random((n, d)) * sides, rng.uniform(0.01, reach, rng.integers(1, 20))
    patterns = dpp.Patterns.from_arrays([points + lower], dpp.Box(lower, lower + sides))
    curves = dpp.pcf(patterns, r, bandwidth=0.05, divisor=divisor, correction=correction)
    expected = by_definition(points, sides, r, 0.05, divisor, correction)
    np.testing.assert_allclose(curves.values[0], expected, rtol=1e-7, atol=1e-7)
    np.testing.assert_array_equal(curves.r, r)


@given(
    d=strategies.integers(1, 3),
    n=strategies.sampled_from([2, 9, 300]),
    size=strategies.integers(100, 600),
    bandwidth=strategies.floats(0.003, 0.2),
    gap=strategies.floats(-9, -1).map(lambda power: 10**power),
)
def test_a_kernel_over_many_radii_equals_its_definition_too(d, n, size, bandwidth, gap):
    points, r = np.random.default_rng(size).random((n, d)) * 0.9, np.linspace(0, 0.3, size)
    points[1] = points[0] + gap
    values = dpp.pcf(
        dpp.Patterns.from_arrays([points] * 2, cube(d, 1)), r, bandwidth=bandwidth
    ).values
    expected = by_definition(points, np.ones(d), r, bandwidth, "d", "translation")
    np.testing.assert_allclose(values[0], expected, rtol=1e-8, atol=1e-8)
    np.testing.assert_array_equal(values[0], values[1])
    assert not values[0, expected == 0].any()


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("divisor", ["d", "r"])
def test_it_is_unbiased_for_the_smoothed_theory_and_not_for_g(periodic, divisor):
    patterns, r = dpp.sample(PAPER, 20_000, periodic=periodic, rng=1), np.linspace(0.005, 0.2, 14)
    curves = dpp.pcf(patterns, r, intensity=50, divisor=divisor, bandwidth=0.02)
    limit, expected = SIGMAS * curves.stderr, curves._summary.theory(PAPER)["theory, smoothed"]
    assert (np.abs(curves.mean - expected) < limit).all()
    assert (np.abs(curves.mean - PAPER.pcf(r)) > limit).any()
    assert dpp.pcf(patterns[:1], r).bandwidth == pytest.approx(0.15 / np.sqrt(len(patterns[0])))


def test_small_patterns_have_no_row_and_the_mean_is_a_ratio_of_sums():
    rng = np.random.default_rng(1)
    patterns = dpp.Patterns.from_arrays([rng.random((n, 2)) for n in (0, 1, 5, 20)], cube(2, 1))
    curves = dpp.pcf(patterns, [0.2, 0.4])
    assert np.isnan(curves.values[:2]).all()
    np.testing.assert_allclose(curves.mean, np.average(curves.values[2:], 0, weights=[20, 380]))
    assert (dpp.pcf(patterns, [0.2], intensity=6).values[:2] == 0).all()
    assert np.isnan(dpp.pcf(patterns[:2], [0.2]).mean).all()
    assert np.isnan(dpp.pcf(patterns[3:], [0.2]).stderr).all()
    assert dpp.pcf(patterns[:0], [0.2]).values.shape == (0, 1)
    assert np.isnan(dpp.pcf(patterns, [0, 0.2], divisor="r").mean).tolist() == [True, False]


def test_the_standard_error_is_the_spread_of_the_mean():
    patterns = dpp.sample(dpp.Gaussian(8.5, 0.1), 40_000, rng=2)
    parts = [dpp.pcf(patterns[i::200], [0.2], bandwidth=0.05) for i in range(200)]
    ratio = np.std([part.mean for part in parts], ddof=1) / np.mean([part.stderr for part in parts])
    assert abs(ratio - 1) < SIGMAS / np.sqrt(2 * 200)


def test_the_plot_shows_the_estimate_and_the_theory(figures):
    curves = dpp.pcf(dpp.sample(PAPER, 50, rng=1), [0.1, 0.02, 0.05])
    lines = {line.get_label(): line.get_ydata() for line in curves.plot(model=PAPER).lines}
    np.testing.assert_array_equal(lines["theory"], PAPER.pcf([0.02, 0.05, 0.1]))
    assert any(np.array_equal(y, curves.mean[[1, 2, 0]]) for y in lines.values())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"r": [0.1, np.nan]}, "r holds nan"),
        ({"r": [-0.1]}, r"r holds -0\.1"),
        ({"r": []}, "one or more"),
        ({"r": 0.49, "correction": "periodic"}, r"r=0\.49 .* past 0\.5.* r up to 0\.4"),
        ({"bandwidth": 0}, "bandwidth=0"),
        ({"intensity": -1}, "intensity=-1"),
        ({"divisor": "x"}, "'x' is not known: choose from 'd', 'r'"),
        ({"correction": "translate"}, "Did you mean 'translation'"),
        ({"patterns": np.zeros((3, 2))}, "from_arrays"),
        (
            {"patterns": dpp.Patterns.from_arrays([[], [[0.5, 0.5]] * 2], cube(2, 1))},
            "pattern 1 has two points in the same place",
        ),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.pcf(**{"patterns": dpp.sample(PAPER, 2, rng=1), "r": [0.1]} | options)
