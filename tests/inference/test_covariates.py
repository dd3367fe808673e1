"""Covariates are integrated on their own pixels, with their classes and their gaps."""

import numpy as np
import pytest
import shapely
from helpers import HOLED, cube
from hypothesis import given, settings, strategies

import gpudpp as dpp
from gpudpp._inference.trends import intensity
from gpudpp._models.trends import trend as trend_module

SQUARE = cube(2, 1)
RAMP = np.repeat(np.linspace(0, 1, 100)[:, None], 100, 1)
ON_RAMP = dpp.sample(dpp.Thinned(dpp.Poisson(1000), np.exp(RAMP - 1)), rng=1)


def poisson(patterns, trend, shared=None, intensity=None, **covariates):
    options = {"shared": shared, "intensity": intensity, "covariates": covariates}
    return dpp.fit(patterns, dpp.Poisson, trend=trend, **options)


@pytest.fixture(scope="module")
def strips():
    """A class in five strips of one pixel, its points, and the logarithm of its relative rate."""
    cover = np.ones((1000, 1000))
    cover[[101, 302, 519, 701, 908]] = 2
    data = dpp.sample(dpp.Thinned(dpp.Poisson(20_000), np.where(cover == 2, 1, 0.05)), rng=1)
    on = cover[(data.points[:, 0] * 1000).astype(int), 0] == 2
    return cover, data, np.log(on.sum() / 0.005 / ((~on).sum() / 0.995))


def test_a_class_one_pixel_wide_has_its_own_area(strips):
    cover, data, expected = strips
    fit = poisson(data, "C(z)", z=cover)
    assert fit.coefficients["C(z)[2]"] == pytest.approx(expected, abs=1e-9)
    assert (round(expected, 2), fit.trend_error) == (2.95, 0)


@pytest.mark.parametrize("kind", ["function", "raster of too many pixels"])
def test_other_nodes_are_refined_until_their_error_is_small(strips, kind, monkeypatch):
    cover, data, expected = strips
    monkeypatch.setattr(trend_module, "MOST_NODES", 10**5)
    raster = dpp.Raster(cover, SQUARE)
    fit = poisson(data, "C(z)", z=(lambda p: raster(p)) if kind == "function" else raster)
    # The coefficient's standard error is 0.1.
    assert fit.coefficients["C(z)[2]"] == pytest.approx(expected, abs=0.01)
    assert 0 < fit.trend_error <= 0.03


def test_a_quadrature_that_stays_too_rough_is_refused(monkeypatch):
    monkeypatch.setattr(intensity, "MOST_NODES", 2**10)
    monkeypatch.setattr(intensity, "_USUAL_NODES", 2**10)
    data = dpp.sample(dpp.Poisson(100), rng=1)
    crowded = dpp.Patterns.from_arrays([np.vstack([data[0], [0.5, 0.5] + data[0] / 50])], SQUARE)
    with pytest.raises(dpp.InputError, match="varies too finely"):
        poisson(crowded, "log((x - 0.51)^2 + (y - 0.51)^2)")


@pytest.mark.parametrize(
    "window",
    [
        HOLED,
        dpp.Box([0.13, 0.2], [3.3, 1.1]),
        dpp.Ball([1.5, 1.2], 1.1),
        dpp.Polygon([(0, 0), (0.04, 0), (3.4, 2.5), (3.36, 2.5)]),
        dpp.Polygon(shapely.box(0, 0, 0.5, 0.5) | shapely.box(2.9, 1.7, 3.4, 2.5)),
    ],
    ids=["holed", "box", "disc", "transect", "plots"],
)
def test_each_class_gets_its_count_over_its_area_in_any_window(window):
    """Two rasters with different grids, whose areas in the window come from shapely."""
    box, generator = dpp.Box([0, 0], [3.4, 2.5]), np.random.default_rng(1)
    rasters = [dpp.Raster(generator.random(shape) < 0.5, box) for shape in [(31, 17), (23, 29)]]
    data = dpp.sample(dpp.Poisson(400 / window.volume), window=window, rng=1)
    fit = poisson(data, "a * b", a=rasters[0], b=rasters[1])

    def region(raster):
        step = box.sides / raster.values.shape
        corners = np.argwhere(raster.values)
        return shapely.union_all(shapely.box(*(corners * step).T, *((corners + 1) * step).T))

    shape = shapely.box(*window.bounds.lower, *window.bounds.upper)
    if isinstance(window, dpp.Ball):
        shape = shapely.Point(window.center).buffer(window.radius, quad_segs=4096)
    both = getattr(window, "geometry", shape) & region(rasters[0]) & region(rasters[1])
    count = shapely.contains_xy(both, *data.points.T).sum()
    assert list(fit.coefficients) == ["Intercept", "a", "b", "a:b"]
    assert sum(fit.coefficients.values()) == pytest.approx(np.log(count / both.area), abs=2e-6)


@pytest.mark.parametrize("window", [cube(1, 1), cube(3, 1), dpp.Ball([0.5] * 3, 0.5)], ids=str)
def test_a_raster_serves_on_a_line_and_in_space(window):
    layers = np.arange(7).reshape(7, *[1] * (window.d - 1)) == 3
    data = dpp.sample(dpp.Poisson(2000, window.d), window=window, rng=1)
    volume = np.pi * (1 / 28 - 1 / 4116) if isinstance(window, dpp.Ball) else 1 / 7
    count = np.sum(np.abs(data.points[:, 0] - 0.5) < 1 / 14)
    found = sum(poisson(data, "a", a=layers).coefficients.values())
    assert found == pytest.approx(np.log(count / volume), abs=0.03 / count**0.5)


def test_codes_of_many_digits_keep_a_coefficient_each():
    data = dpp.sample(dpp.Thinned(dpp.Poisson(3000), np.array([[0.3], [0.1], [1.0]])), rng=1)
    found = poisson(data, "C(unit)", unit=2494700 + np.array([[1], [2], [3]])).coefficients
    counts = np.bincount((3 * data.points[:, 0]).astype(int))
    assert list(found)[1:] == ["C(unit)[2494702]", "C(unit)[2494703]"]
    assert list(found.values())[1:] == pytest.approx(np.log(counts[1:] / counts[0]))


CODES = strategies.one_of(
    strategies.lists(strategies.integers(-(2**53), 2**53), min_size=4, max_size=4, unique=True),
    strategies.lists(strategies.floats(-1e9, 1e9), min_size=4, max_size=4, unique=True),
    strategies.permutations([1, 255, 9999, -9999]),
    strategies.permutations([0.1, 0.10000001, 0.10000002, 7]),
    strategies.permutations(["grass", "Marsh", "wood", "é 2"]),
)


@settings(max_examples=12)
@given(CODES)
def test_the_codes_of_classes_change_nothing(codes):
    plain, recoded = (
        poisson(ON_RAMP, "C(soil)", soil=np.reshape(each, (2, 2))) for each in ([1, 2, 3, 4], codes)
    )
    assert len(recoded.coefficients) == 4
    assert recoded.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-6)


@settings(max_examples=12)
@given(CODES, strategies.sampled_from(["C(soil)", "C(soil) + x"]))
def test_a_class_with_no_points_is_named_whatever_its_code(codes, trend):
    data = dpp.Patterns.from_arrays([ON_RAMP[0][(ON_RAMP[0] > 0.5).any(axis=1)]], SQUARE)
    soil = np.reshape(codes, (2, 2))
    with pytest.raises(dpp.InputError, match=r"C\(soil\)\[.*\] has no points") as refusal:
        poisson(data, trend, soil=soil)
    label = str(refusal.value).partition("[")[2].partition("]")[0]
    assert label == codes[0] or float(label) == pytest.approx(codes[0], rel=1e-5)
    # The message's advice works.
    assert len(poisson(data, "C(soil)", intensity=soil != codes[0], soil=soil).coefficients) == 3


def test_classes_in_words_are_categories_as_they_are():
    names = np.array([["grass", "wood"], ["wood", "Marsh"]])
    expected = list(poisson(ON_RAMP, "C(a)", a=[[1, 3], [3, 2]]).coefficients.values())
    for cover in (names, lambda p: names[tuple((p > 0.5).astype(int).T)].astype(object)):
        found = poisson(ON_RAMP, "cover", cover=cover).coefficients
        assert list(found) == ["Intercept", "cover[Marsh]", "cover[wood]"]
        assert list(found.values()) == pytest.approx(expected)


@settings(max_examples=10)
@given(strategies.floats(-1e6, 1e6), strategies.floats(-3, 3), strategies.floats(-1e6, 1e6))
def test_the_origin_and_the_units_change_only_the_intercept(shift, log_unit, level):
    """The points are rounded, so that many lie on the edges of pixels."""
    points, unit = np.unique(ON_RAMP[0].round(2), axis=0), 10**log_unit

    def slope(place, heights):
        window = dpp.Polygon(place(np.array([(0, 0), (1, 0), (1, 1), (0.5, 1.001), (0, 1)])))
        raster = dpp.Raster(heights, dpp.Box(*place(np.array([[0, 0], [1, 1]]))))
        data = dpp.Patterns.from_arrays([place(points)], window)
        return poisson(data, "h + I(h^2) + I(h^3)", h=raster).coefficients["I(h^3)"]

    moved = slope(lambda p: unit * (p + shift), 2 * RAMP + level)
    assert 8 * moved == pytest.approx(slope(lambda p: p, RAMP), rel=1e-5)


def test_a_small_gap_is_filled_and_recorded():
    gappy = RAMP.copy()
    gappy[40:43, 40:43] = np.nan
    whole, fit = poisson(ON_RAMP, "h", h=RAMP), poisson(ON_RAMP, "h", h=gappy)
    assert fit.coefficients == pytest.approx(whole.coefficients, abs=1e-4)
    assert (whole.filled, fit.filled) == ({}, {"h": pytest.approx(9e-4)})


@pytest.mark.parametrize(
    ("pixels", "share"), [(np.s_[:99], 0.01), (np.s_[1:99, 1:99], 1 - 0.98**2)], ids=["side", "rim"]
)
def test_an_outline_may_overshoot_by_a_pixel(pixels, share):
    lower, upper = (np.indices((100, 100))[:, *np.index_exp[pixels]][:, i, i] for i in (0, -1))
    raster = dpp.Raster(RAMP[pixels], dpp.Box(lower / 100, (upper + 1) / 100))
    fit = poisson(ON_RAMP, "h", h=raster)
    assert fit.coefficients == pytest.approx(poisson(ON_RAMP, "h", h=RAMP).coefficients, abs=0.005)
    assert fit.filled == {"h": pytest.approx(share)}


@pytest.mark.parametrize("gap", [np.s_[40:51, 40:50], np.s_[3::7, 3::7], np.s_[:3]], ids=str)
def test_larger_gaps_are_refused_with_their_share(gap):
    gappy = RAMP.copy()
    gappy[gap] = np.nan
    with pytest.raises(dpp.InputError, match=f" {100 * np.isnan(gappy).mean():.3g}% .* is empty"):
        poisson(ON_RAMP, "h", h=gappy)


def test_a_raster_needs_no_value_where_the_intensity_is_known_to_be_0():
    is_land = RAMP.T < 0.8
    points, land = ON_RAMP[0][ON_RAMP[0][:, 1] < 0.8], dpp.Box([0, 0], [1, 0.8])
    masked = np.where(is_land, RAMP, np.nan)
    plots = [dpp.Patterns.from_arrays([each], SQUARE) for each in (points, points[:0])]
    fit = poisson(plots, "h", intensity=is_land, h=masked)
    cut = poisson(dpp.Patterns.from_arrays([points, points[:0]], land), "h", h=RAMP[:, :80])
    assert (fit.coefficients, fit.filled) == (pytest.approx(cut.coefficients), {})


@pytest.mark.parametrize("code", [-9999, 255, 65535, 3.4e38])
def test_a_code_for_no_value_is_never_taken_for_a_number_unasked(code):
    coded = 100 * RAMP
    coded[40:43, 40:43] = code
    with pytest.raises(dpp.InputError, match="nodata="):
        poisson(ON_RAMP, "h", h=coded)
    fit = poisson(ON_RAMP, "h", h=dpp.Raster(coded, SQUARE, nodata=code))
    assert 100 * fit.coefficients["h"] == pytest.approx(1.0869, abs=1e-4)
    assert poisson(ON_RAMP, "I(h > 50)", h=dpp.Raster(coded, SQUARE, nodata=[])).filled == {}


def test_a_code_among_the_rasters_other_values_is_a_true_value():
    heights = np.linspace(200, 300, 101)
    heights[20] = 255
    raster = dpp.Raster(heights[:, None], dpp.Box([0, 0], [4, 1]))
    assert poisson(ON_RAMP, "h", h=raster).coefficients["h"] > 0


def test_each_window_may_have_its_own_raster():
    fields = list(np.random.default_rng(0).normal(size=(2, 4, 4)))
    plots = [
        dpp.sample(dpp.Thinned(dpp.Poisson(400 * rates.max()), rates / rates.max()), rng=seed)
        for seed, rates in enumerate(np.exp(0.7 * np.array(fields)))
    ]
    side_by_side = dpp.Patterns.from_arrays(
        [np.vstack([plots[0].points, plots[1].points + np.array([1, 0])])], dpp.Box([0, 0], [2, 1])
    )
    expected = poisson(side_by_side, "z", z=np.vstack(fields)).coefficients
    assert expected["z"] == pytest.approx(0.7, abs=0.15)  # its standard error is 0.035
    for order in (1, -1):
        for rasters in (fields, [dpp.Raster(field, SQUARE) for field in fields]):
            fit = poisson(plots[::order], "z", z=rasters[::order])
            assert fit.coefficients == pytest.approx(expected)
    corner = np.array([[0.1, 0.1]])
    rates = [model.base.rho * model.retention(corner)[0] for model in fit.models]
    assert np.log(rates[1] / rates[0]) == pytest.approx(
        expected["z"] * (fields[0] - fields[1])[0, 0]
    )


def test_a_fitted_model_is_refused_where_the_fit_says_nothing():
    soil = dpp.Raster([[1], [2], [3]], dpp.Box([0, 0], [1.5, 1]))
    model = poisson(ON_RAMP, "C(soil)", soil=soil).model
    assert len(dpp.sample(model, window=dpp.Box([0.2, 0], [0.7, 1]), rng=1).points)
    for upper, words in [([1.5, 1], r"C\(soil\) is 3"), ([1, 3], "misses part of the window")]:
        with pytest.raises(dpp.InputError, match=words):
            dpp.sample(model, window=dpp.Box([0, 0], upper))
    triangle = dpp.Polygon([(0, 0), (1, 0), (0, 1)])
    rising = dpp.Thinned(dpp.Poisson(3000), lambda p: np.exp(2 * p.sum(axis=1) - 4))
    with pytest.raises(dpp.InputError, match="times its peak"):
        dpp.sample(poisson(dpp.sample(rising, window=triangle, rng=1), "x + y").model)
    with pytest.raises(dpp.InputError, match="retention misses part"):
        dpp.sample(dpp.Thinned(dpp.Poisson(9), dpp.Raster(RAMP, cube(2, 0.5))))


def test_a_trend_gives_its_quadrature_and_basis():
    """At the estimate, the integral of each column against the intensity is its sum."""
    fit = poisson(ON_RAMP, "h * C(soil)", h=RAMP, soil=[[1, 2]])
    trend = fit.model.retention
    nodes, weights = trend.quadrature(SQUARE)
    rates = fit.model.base.rho * trend(nodes)
    np.testing.assert_allclose(
        weights * rates @ trend.basis(nodes), trend.basis(ON_RAMP[0]).sum(axis=0)
    )
    intercept, h, soil, both = fit.coefficients.values()
    height, is_second = RAMP[(100 * nodes[:, 0]).astype(int), 0], nodes[:, 1] > 0.5
    logs = intercept + h * height + is_second * (soil + both * height)
    np.testing.assert_allclose(rates, np.exp(logs))
