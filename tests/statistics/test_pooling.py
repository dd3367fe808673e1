"""A curve pooled over many small patterns tends to the truth, with no intensity given."""

from functools import partial

import numpy as np
import pytest
import shapely
from helpers import SIGMAS, cube
from hypothesis import given, settings, strategies

import gpudpp as dpp
from gpudpp._statistics.summaries.groups import renormalized_together
from gpudpp._statistics.theory import void_probability

SMALL = dpp.Gaussian(6, 0.8 * dpp.Gaussian.alpha_max(6))
R = np.array([0.2, 0.25])
CORNER = dpp.Polygon(shapely.box(0, 0, 3, 0.5) | shapely.box(0, 0, 0.5, 3))
ISLANDS = dpp.Polygon(
    shapely.MultiPolygon(
        [shapely.box(0, 0, 2, 2), *(shapely.box(x, 5, x + 0.2, 5.2) for x in range(0, 60, 3))]
    )
)
TWO_SQUARES = dpp.Polygon(shapely.box(0, 0, 1, 1) | shapely.box(5, 3, 6, 4))


@pytest.fixture(scope="module")
def small():
    return dpp.sample(SMALL, 8000, rng=1)


def assert_near(curves, expected):
    assert (np.abs(curves.mean - expected) <= SIGMAS * curves.stderr).all()


def assert_near_theory(curves, model):
    assert_near(curves, next(iter(curves._summary.theory(model).values())))


@pytest.mark.parametrize(
    "function",
    [
        dpp.k_function,
        partial(dpp.k_function, correction="isotropic"),
        partial(dpp.k_function, correction="border"),
        dpp.l_function,
        partial(dpp.pcf, bandwidth=0.1),
        dpp.g_function,
        partial(dpp.g_function, correction="km"),
        partial(dpp.f_function, grid=50),
        partial(dpp.j_function, grid=50),
        partial(dpp.number_variance, grid=20),
    ],
)
def test_every_summary_of_patterns_of_six_points_tends_to_the_truth(small, function):
    assert_near_theory(function(small, R), SMALL)


def test_rows_weighted_by_their_own_pairs_do_not(small):
    found, pairs = dpp.k_function(small, R), small.counts * (small.counts - 1)
    by_rows = pairs @ np.nan_to_num(found.values) / pairs.sum()
    assert (by_rows - SMALL.ripley_k(R) > SIGMAS * found.stderr).all()


def test_quadrats_that_each_have_a_window_pool_as_replicates_do(small):
    quadrats = [
        dpp.Patterns.from_arrays([points + i], dpp.Box([i, i], [i + 1, i + 1]))
        for i, points in enumerate(small[:60])
    ]
    found, expected = dpp.k_function(quadrats, R), dpp.k_function(small[:60], R)
    np.testing.assert_allclose(found.mean, expected.mean, 1e-9)
    np.testing.assert_allclose(found.stderr, expected.stderr, 1e-3)


def test_windows_may_differ_in_size_and_in_intensity(small):
    """Thinning changes the intensity, and leaves K as it was."""
    thinned = dpp.sample(dpp.Thinned(SMALL, 0.3), 3000, window=dpp.Ball([0, 0], 0.8), rng=2)
    assert_near(dpp.k_function([small, thinned], R), SMALL.ripley_k(R))


def test_replicates_of_different_intensities_do_not_look_clustered():
    rng = np.random.default_rng(1)
    arrays = [rng.random((rng.poisson(rho), 2)) for rho in rng.uniform(5, 50, 1000)]
    patterns = dpp.Patterns.from_arrays(arrays, cube(2, 1))
    for correction in ("translation", "border"):
        assert_near(dpp.k_function(patterns, R, correction=correction), np.pi * R**2)


def test_the_standard_error_of_a_list_is_the_spread_of_its_mean(small):
    other = dpp.sample(dpp.Poisson(2), 4000, window=cube(2, 1.5), rng=2)
    found = [dpp.k_function([small[i::100], other[i::100]], [0.4]) for i in range(100)]
    ratio = np.std([x.mean for x in found], ddof=1) / np.mean([x.stderr for x in found])
    assert abs(ratio - 1) < SIGMAS / np.sqrt(2 * 100)


def test_the_summaries_between_two_types_tend_to_the_truth(small):
    """Labels dealt at random leave K and g as they were."""
    rng = np.random.default_rng(1)
    marks = [rng.choice(["a", "b"], len(points)) for points in small]
    dealt = dpp.Patterns.from_arrays(list(small), small.window, marks=marks)
    assert_near(dpp.k_function(dealt, [0.3, 0.5], between=("a", "b")), SMALL.ripley_k([0.3, 0.5]))


def two_types(counts, rng, side=1):
    marks = [["a"] * first + ["b"] * second for first, second in counts]
    arrays = [side * rng.random((len(labels), 2)) for labels in marks]
    return dpp.Patterns.from_arrays(arrays, cube(2, side), marks=marks)


@pytest.mark.parametrize("means", [(60, 10), (60, 30), (6, 2), (20, 0.5)])
@pytest.mark.parametrize("layout", ["one window", "a window for each mix", "fixed counts"])
def test_independent_types_look_so_when_their_mix_differs_between_patterns(means, layout):
    rng = np.random.default_rng(1)
    counts = rng.poisson([means, means[::-1]] * 200)
    if layout == "fixed counts":
        counts = np.ceil([means, means[::-1]] * 200).astype(int)
    data = two_types(counts, rng)
    if layout == "a window for each mix":
        data = [data[::2], two_types(counts[1::2], rng, 1.1)]
    assert_near(dpp.k_function(data, R, between=("a", "b")), np.pi * R**2)
    assert_near(dpp.l_function(data, R, between=("b", "a")), R)
    assert_near(dpp.pcf(data, R, bandwidth=0.05, between=("a", "b")), 1)


def test_the_standard_error_between_types_is_the_spread_of_the_mean(small):
    rng = np.random.default_rng(2)
    marks = [rng.choice(["a", "b"], len(points)) for points in small]
    dealt = dpp.Patterns.from_arrays(list(small), small.window, marks=marks)
    found = [dpp.k_function(dealt[i::100], [0.4], between=("a", "b")) for i in range(100)]
    ratio = np.std([x.mean for x in found], ddof=1) / np.mean([x.stderr for x in found])
    assert abs(ratio - 1) < SIGMAS / np.sqrt(2 * 100)


def test_g_between_types_counts_the_patterns_that_lack_the_second():
    rng = np.random.default_rng(1)
    marks = [["a"] * rng.poisson(4) + ["b"] * rng.poisson(1) for _ in range(1500)]
    arrays = [rng.random((len(labels), 2)) for labels in marks]
    found = dpp.g_function(
        dpp.Patterns.from_arrays(arrays, cube(2, 1), marks=marks), R, between=("a", "b")
    )
    assert_near(found, 1 - void_probability(dpp.Poisson(1), R, False))


def test_an_intensity_known_up_to_a_factor_is_scaled_for_all_patterns_together():
    patterns = dpp.sample(dpp.Thinned(SMALL, lambda x: 0.5 + x[:, 0] / 2), 8000, rng=1)
    groups = [patterns[:5000], patterns[5000:]]
    known = renormalized_together(groups, [1 + group.points[:, 0] for group in groups], 1)
    assert_near(dpp.k_function(groups, R, intensity=known), SMALL.ripley_k(R))


def test_an_envelope_observes_the_pooled_curve(small):
    data = [small[:20], dpp.sample(dpp.Poisson(20), 10, window=cube(2, 0.8), rng=1)]
    found = dpp.envelope(data, SMALL, statistic="k", r=R, replicates=19, rng=1)
    np.testing.assert_allclose(found.observed, dpp.k_function(data, R).mean, 1e-9)


@pytest.mark.parametrize(
    ("window", "correction", "shown", "hidden"),
    [
        (TWO_SQUARES, None, 0.7, 2),
        (TWO_SQUARES, "translation", 0.9, 1.05),
        (CORNER, "translation", 0.45, 1.5),
        (ISLANDS, "isotropic", 0.13, 0.4),
        (ISLANDS, None, 0.4, 2.5),
    ],
    ids=["plots", "plots by translation", "corner", "islands", "islands by default"],
)
def test_k_is_right_or_nan(window, correction, shown, hidden):
    patterns = dpp.sample(dpp.Poisson(12), 150, window=window, rng=1)
    found = dpp.k_function(patterns, [shown, hidden], correction=correction)
    assert abs(found.mean[0] - np.pi * shown**2) < SIGMAS * found.stderr[0]
    assert np.isnan([found.mean[1], found.stderr[1], *found.values[:, 1]]).all()
    assert np.isfinite(dpp.pcf(patterns[:3], correction=correction).mean).all()


def test_the_other_curves_are_nan_there_too():
    model, r = dpp.Poisson(10), [0.2, 2]
    patterns = dpp.sample(model, 5, window=TWO_SQUARES, rng=1)
    study = dpp.study(
        model, 5, window=TWO_SQUARES, r=r, statistics=partial(dpp.l_function, r=r), rng=1
    )
    curves = [dpp.pcf(patterns, r), dpp.f_function(patterns, r, correction="km")]
    for curve in (*curves, study.pcf, study.statistics["l"]):
        assert np.isnan(curve.mean).tolist() == [False, True]


def test_a_list_takes_each_distance_from_the_windows_that_show_it():
    plots, square = (
        dpp.sample(dpp.Poisson(5), 3, window=w, rng=1) for w in (TWO_SQUARES, cube(2, 4))
    )
    assert dpp.k_function([plots, square], [2]).mean == dpp.k_function(square, [2]).mean


def test_a_distance_that_is_not_shown_leaves_an_envelope_test_as_it_was():
    model = dpp.Poisson(20)
    data = dpp.sample(model, window=TWO_SQUARES, rng=1)
    test = partial(dpp.envelope, data, model, replicates=39, rng=2)
    assert test(r=[0.1, 0.2, 2]).p_value == test(r=[0.1, 0.2]).p_value


def test_an_intensity_of_0_in_part_of_the_window_is_refused():
    half = dpp.Thinned(SMALL, [[0], [1]])
    with pytest.raises(dpp.InputError, match="intensity is 0 in 50% of the window"):
        dpp.k_function(dpp.sample(half, 5, rng=1), intensity=half)
    with pytest.raises(dpp.InputError, match="intensity is 0 in 50% of the window"):
        dpp.study(half, 5, statistics="k", rng=1)


# Each function, the power of length in its distances, and that in its values.
SUMMARIES = [
    (dpp.k_function, 1, 2),
    (partial(dpp.k_function, correction="border"), 1, 2),
    (dpp.l_function, 1, 1),
    (dpp.pcf, 1, 0),
    (dpp.g_function, 1, 0),
    (partial(dpp.f_function, grid=300), 1, 0),
    (partial(dpp.j_function, grid=300, correction="km"), 1, 0),
    (dpp.number_variance, 1, 0),
    (dpp.structure_factor, -1, 0),
]


@settings(max_examples=4)
@given(
    seed=strategies.integers(0, 10**6),
    scale=strategies.sampled_from([0.3048, 1e-6, 7e4]),
    shift=strategies.floats(-1000, 1000),
    order=strategies.permutations(range(4)),
)
def test_no_curve_depends_on_the_unit_the_origin_or_the_order_of_windows(seed, scale, shift, order):
    def windows(move):
        box = partial(dpp.Box, move([0, 0]))
        corner = dpp.Polygon(shapely.transform(CORNER.geometry, move))
        return (
            box(move([1.3, 2])),
            box(move([2.1, 1.7])),
            dpp.Ball(move([1, 1]), move(1) - move(0)),
            corner,
        )

    def moved(points):
        return (np.add(points, shift)) * scale

    before = [
        dpp.sample(dpp.Poisson(rho), 3, window=window, periodic=rho == 8, rng=seed)
        for rho, window in zip((8, 9, 12, 10), windows(np.asarray), strict=True)
    ]
    after = [
        dpp.Patterns.from_arrays(list(map(moved, group)), window, periodic=group.periodic)
        for group, window in zip(before, windows(moved), strict=True)
    ]
    for function, along, power in SUMMARIES:
        expected, found = function(before), function([after[i] for i in order])
        np.testing.assert_allclose(found.r / scale**along, expected.r, 1e-9)
        for name in ("mean", "stderr"):
            np.testing.assert_allclose(
                getattr(found, name) / scale**power, getattr(expected, name), 1e-5, 1e-6
            )
        assert found.error == expected.error
