"""Far plots, points on an edge, outlines that touch themselves, and very many corners."""

import shutil
from functools import partial

import numpy as np
import pytest
import shapely
from helpers import PAPER, RELEASE, SIGMAS, assert_mean, assert_same, cube
from hypothesis import example, given, settings, strategies

import gpudpp as dpp
from gpudpp._plan.plan import Plan
from gpudpp._spaces import cubature
from gpudpp._statistics.edges import geometry
from gpudpp._statistics.summaries import pair_summaries

MODEL = dpp.Gaussian(100, 0.04)


def two_squares(shift):
    return dpp.Polygon(
        shapely.MultiPolygon(
            [shapely.box(0, 0, 1, 1), shapely.box(shift, shift, shift + 1, shift + 1)]
        )
    )


def in_two_squares(patterns, shift):
    """Each two patterns of the unit square as one."""
    arrays = [np.vstack([a, b + shift]) for a, b in zip(patterns[::2], patterns[1::2], strict=True)]
    return dpp.Patterns.from_arrays(arrays, two_squares(shift))


def outline(corners, roughness=0.0):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    radii = 1 + 0.2 * np.sin(5 * angles) + roughness * np.random.default_rng(1).random(corners)
    return dpp.Polygon(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize(
    ("window", "point", "step"),
    [
        ("POLYGON ((0 0, 1 0, 0 1, 0 0))", [0.1, 0.9], [1, 1]),
        ("ball:0.1,0.1,1", [0.7, 0.9], [1, 1]),
        ("0,0,0.3,1", [0.1 + 0.2, 0.5], [1, 0]),
    ],
)
def test_a_point_on_an_edge_is_inside_and_one_beside_it_is_not(window, point, step):
    inside = dpp.read_window(window).contains([point, point + 1e-9 * np.array(step)])
    assert inside.tolist() == [True, False]


@given(seed=strategies.integers(0, 10**6), offset=strategies.sampled_from([0, 500, 6e6]))
def test_rounded_data_lie_in_their_own_hull(seed, offset):
    points = np.unique(np.random.default_rng(seed).normal(size=(300, 2)).round(1), axis=0) + offset
    hull = shapely.multipoints(points).convex_hull.simplify(1e-6)
    patterns = dpp.Patterns.from_arrays([points], hull)
    for correction in ("isotropic", "translation", "border"):
        assert np.isfinite(dpp.k_function(patterns, [0.1, 0.5], correction=correction).mean).all()


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("POLYGON ((0 0,4 0,4 4,0 4,0 0),(1 1,2 1,2 2,3 2,3 3,2 3,2 2,1 2,1 1))", 14),
        ("POLYGON ((0 0,1 0,1 1,2 1,2 2,1 2,1 1,0 1,0 0))", 2),
        ("POLYGON ((0 0,4 0,4 4,2 4,3 2,1 2,2 4,0 4,0 0))", 14),
        ("POLYGON ((0 0,3 0,3 1,5 1,3 1,2 2,0 2,0 0))", 5.5),
    ],
)
def test_an_outline_may_touch_itself(text, area):
    assert dpp.read_window(text).volume == dpp.Polygon(shapely.from_wkt(text)).volume == area
    patterns = dpp.sample(dpp.Gaussian(10, 0.1), 200, window=dpp.read_window(text), rng=1)
    assert_mean(patterns.counts, 10 * area)


def test_k_of_a_lattice_counts_pairs_at_exactly_r_in_any_unit():
    whole = np.indices((19, 19)).reshape(2, -1).T + 1.0
    tenths = dpp.Patterns.from_arrays([whole / 10], cube(2, 2))
    assert dpp.k_function(tenths, [0.1]).mean[0] == pytest.approx(0.0443, abs=5e-5)


SUMMARIES = {
    **{
        f"k {c}": (partial(dpp.k_function, correction=c), 2)
        for c in ("translation", "isotropic", "border")
    },
    "pcf": (dpp.pcf, 0),
    "g": (dpp.g_function, 0),
    "g km": (partial(dpp.g_function, correction="km"), 0),
    "f": (dpp.f_function, 0),
    "j": (dpp.j_function, 0),
}
WINDOWS = {
    "box": shapely.box(0, 0, 24, 20),
    "holed": shapely.Polygon(
        [(0, 0), (24, 0), (24, 10), (14, 20), (0, 20)], [shapely.box(5, 5, 9, 8).exterior.coords]
    ),
    "plots": shapely.MultiPolygon([shapely.box(0, 0, 20, 20), shapely.box(900, 700, 920, 720)]),
}
MOVES = {
    "seed": strategies.integers(0, 10**6),
    "name": strategies.sampled_from(list(WINDOWS)),
    "scale": strategies.sampled_from([1, 0.1, 0.3048, 1e-6, 7e4]),
    "shift": strategies.sampled_from([0, -3.7, 1234.1]),
    "order": strategies.sampled_from([[0, 1], [1, 0]]),
}


def before_and_after(seed, name, scale, shift, order):
    """Whole coordinates make distances tie with each other, with r and with the edge."""

    def moved(points):
        return (points[:, order] + shift) * scale

    shape = WINDOWS[name]
    points = dpp.sample(dpp.Gaussian(0.15, 1), window=shape, rng=seed)[0].round()
    points = np.unique(points[dpp.Polygon(shape).contains(points)], axis=0)
    pairs = (points, shape), (moved(points), shapely.transform(shape, moved))
    return [
        dpp.Patterns.from_arrays([x], dpp.Polygon(w).bounds if name == "box" else w)
        for x, w in pairs
    ]


@settings(max_examples=25)
@given(**MOVES)
def test_shifting_scaling_and_swapping_axes_change_no_statistic(seed, name, scale, shift, order):
    before, after = before_and_after(seed, name, scale, shift, order)
    r = np.arange(1.0, 4.5, 0.5)
    for label, (function, power) in SUMMARIES.items():
        found = function(after, r * scale).mean / scale**power
        np.testing.assert_allclose(found, function(before, r).mean, 1e-6, 1e-9, err_msg=label)
        np.testing.assert_allclose(function(after).r / scale, function(before).r, 1e-9)
    if name == "box":
        found = dpp.structure_factor(after).mean
        np.testing.assert_allclose(found, dpp.structure_factor(before).mean, 1e-6)


@pytest.mark.filterwarnings("ignore::gpudpp.DataWarning")
@pytest.mark.parametrize(
    "method", ["likelihood", "contrast_k", "contrast_pcf", "composite", "palm"]
)
@settings(max_examples=4)
@given(**MOVES)
@example(seed=1, name="holed", scale=0.1, shift=0, order=[0, 1])  # points on the cells' edges
def test_shifting_scaling_and_swapping_axes_change_no_fit(method, seed, name, scale, shift, order):
    before, after = (
        dpp.fit(each, "gaussian", method=method).model
        for each in before_and_after(seed, name, scale, shift, order)
    )
    assert after.rho * scale**2 == pytest.approx(before.rho, rel=1e-9)
    assert after.alpha / scale == pytest.approx(before.alpha, rel=1e-3)


@pytest.mark.parametrize("shift", [3, 10, 1000, 10**5])
@settings(max_examples=4)
@given(seed=strategies.integers(0, 10**6))
def test_far_plots_give_the_statistics_of_the_plots_pooled(seed, shift):
    pooled = dpp.sample(dpp.Gaussian(200, 0.02), 2, rng=seed)
    joined = in_two_squares(pooled, shift)
    calls = [
        (partial(dpp.k_function, intensity=200, correction=c),) * 2
        for c in ("translation", "isotropic", "border")
    ]
    calls += [
        (partial(dpp.pcf, intensity=200, bandwidth=0.01, correction="isotropic"),) * 2,
        (dpp.g_function,) * 2,
    ]
    calls += [(partial(dpp.f_function, grid=2 * 64**2), partial(dpp.f_function, grid=64**2))]
    for of_joined, of_pooled in calls:
        found, expected = of_joined(joined), of_pooled(pooled)
        np.testing.assert_allclose([found.r, found.mean], [expected.r, expected.mean], 1e-5, 1e-9)


@pytest.mark.parametrize(
    ("method", "shift"),
    [("likelihood", 1000), ("contrast_k", 10), ("composite", 10), ("palm", 1000)],
)
def test_far_plots_give_the_fit_of_the_plots_pooled(method, shift):
    pooled = dpp.sample(MODEL, 40, rng=1)
    found = dpp.fit(in_two_squares(pooled, shift), "gaussian", method=method).model.alpha
    assert found == pytest.approx(dpp.fit(pooled, "gaussian", method=method).model.alpha, rel=0.02)


def test_far_plots_give_the_likelihood_and_the_counts_law_of_the_plots():
    pooled = dpp.sample(MODEL, 2, rng=1)
    found = dpp.log_likelihood(MODEL, in_two_squares(pooled, 1000))
    expected = dpp.log_likelihood(MODEL, pooled, method="tiles").sum()
    assert abs(found[0] - expected) <= found.error < 0.01
    variance = dpp.count_law(MODEL, two_squares(1000)).var()
    assert variance == pytest.approx(2 * dpp.count_law(MODEL).var(), rel=1e-6)


def test_a_circle_round_a_small_island_is_outside_the_window():
    """The Palm likelihood weighs each point by the share of its circles that is seen."""
    shares = geometry(two_squares(10)).sphere_shares(np.array([[0.5, 0.5]]), np.array([0.4, 2]))
    assert shares.tolist() == [1, 0]


BAND = dpp.Polygon([(0, 0), (0.2, 0), (40.2, 40), (40, 40)])


@pytest.mark.parametrize("window", [two_squares(30), BAND], ids=["plots", "band"])
@pytest.mark.parametrize("region", [None, dpp.Box([0.5, 0.2], [30.5, 35])])
def test_only_the_tiles_that_meet_the_window_are_drawn(monkeypatch, window, region):
    options = {"window": window, "region": region, "first": 5, "rng": 1}
    found = dpp.sample(dpp.Thinned(PAPER, 0.8), 3, **options)
    tiles = list(dpp.stream(dpp.Thinned(PAPER, 0.8), 3, tiles=True, **options))
    np.testing.assert_array_equal(np.concatenate([each.points for each in tiles]), found.points)
    monkeypatch.setattr(Plan, "tiling_of", lambda _, window, whole: whole)
    assert_same(found, dpp.sample(dpp.Thinned(PAPER, 0.8), 3, **options))


def test_a_gpu_draws_those_tiles_too(devices):
    options = {"window": two_squares(30), "first": 5, "tolerance": 0.01, "rng": 1}
    assert_same(
        dpp.sample(PAPER, 7, backend="cuda", **options),
        dpp.sample(PAPER, 7, backend="cpu", **options),
    )
    on_gpu, on_cpu = (dpp.study(PAPER, 7, backend=each, **options) for each in ("cuda", "cpu"))
    assert on_gpu.count_histogram.tolist() == on_cpu.count_histogram.tolist()


def test_plots_whose_box_would_hold_billions_of_points_are_sampled():
    assert_mean(dpp.sample(MODEL, 300, window=two_squares(10**4), rng=1).counts, 200)


def test_the_first_releases_file_in_far_plots_resumes(tmp_path):
    shutil.copytree(RELEASE / "plots/file", tmp_path / ".p.npz.checkpoint")
    dpp.sample_to(tmp_path / "p.npz", PAPER, 4, window=two_squares(30))
    expected = dpp.sample(PAPER, 4, window=two_squares(30), method="lazy", rng=1)
    assert_same(dpp.read(tmp_path / "p.npz"), expected)


@pytest.mark.parametrize(
    "window",
    [outline(800), outline(200, 0.1), dpp.Polygon(shapely.box(0, 0, 2, 1).segmentize(0.1))],
    ids=["smooth", "jagged", "straight"],
)
def test_tabulated_overlaps_are_within_their_stated_error(monkeypatch, window):
    patterns = dpp.sample(dpp.Gaussian(0.7, 0.1), 1500, window=window, rng=1)
    estimate = partial(dpp.k_function, patterns, [0.45], correction="translation")
    found = estimate()
    monkeypatch.setattr(pair_summaries, "_MOST_EXACT_CORNERS", 10**6)
    exact = estimate()
    assert (found.error, exact.error) == (1e-3, 0)
    np.testing.assert_allclose(found.values, exact.values, rtol=found.error)
    assert not np.array_equal(found.values, exact.values, equal_nan=True)


def test_the_compact_rule_integrates_as_the_triangles_do():
    shape = outline(600, 0.02).geometry
    (nodes, weights), (fine, more) = (
        cubature.compact(shape, 500),
        cubature.by_triangles(shape, 10**4),
    )
    assert len(nodes) < 560
    assert np.cos(nodes @ [3, 4]) @ weights == pytest.approx(np.cos(fine @ [3, 4]) @ more, abs=1e-4)


@pytest.mark.slow
def test_every_call_takes_ten_thousand_corners(figures, tmp_path):
    window, model = outline(10_000, 2e-4), dpp.Gaussian(10, 0.15)
    patterns, law = dpp.sample(model, 300, window=window, rng=1), dpp.count_law(model, window)
    assert_mean(patterns.counts, law.mean())
    nodes, weights = outline(300)._quadrature(2000)
    variance = 10 * window.volume - weights @ model.matrix(nodes, nodes) ** 2 @ weights
    assert law.var() == pytest.approx(variance, rel=0.01)
    for correction in ("isotropic", "translation"):
        k = dpp.k_function(patterns, [0.2, 0.4], correction=correction, intensity=10)
        assert (np.abs(k.mean - model.ripley_k(k.r)) < SIGMAS * k.stderr).all()
    for method in ("likelihood", "composite", "palm"):
        alpha = dpp.fit(patterns[:100], "gaussian", method=method).model.alpha
        assert alpha == pytest.approx(model.alpha, rel=0.1)
    few = dpp.Patterns.from_arrays([patterns[0][::10]], window)
    assert dpp.log_likelihood(dpp.Ginibre(1, 0.5), few).error < 1e-3
    assert dpp.envelope(patterns[:1], model, statistic="j", replicates=39, rng=1).p_value > 0.01
    assert max(len(line.get_xdata()) for line in patterns.plot().lines) > 10_000
    patterns.save(tmp_path / "p.npz")
    assert dpp.read(tmp_path / "p.npz").window == window
