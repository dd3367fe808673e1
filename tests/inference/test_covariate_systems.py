"""A raster is converted to each window by that window's own coordinate system."""

import pickle

import numpy as np
import pytest
from pyproj import Transformer

import gpudpp as dpp

LONGITUDES = 10 + (np.arange(400) + 0.5) / 4000
HEIGHTS = np.repeat(((LONGITUDES > 10.05) + 20 * (LONGITUDES - 10))[:, None], 4, 1)
EXTENT = dpp.Box([10, 49.9], [10.1, 50.1])
RASTER = dpp.Raster(HEIGHTS, EXTENT, crs="EPSG:4326")


def plot(west, project="auto"):
    """Points whose true coefficient of the height is -1."""
    generator = np.random.default_rng(int(west * 100))
    places = generator.uniform([west, 50], [west + 0.01, 50.01], (4000, 2))
    lon, lat = places[generator.random(4000) < np.exp(-RASTER(places))].T
    return dpp.read({"lon": lon, "lat": lat}, f"{west},50,{west + 0.01},50.01", project=project)


def poisson(patterns, raster=RASTER, trend="h", **options):
    return dpp.fit(patterns, dpp.Poisson, trend=trend, covariates={"h": raster}, **options)


@pytest.fixture(scope="module")
def plots():
    return [plot(10.01), plot(10.08)]


@pytest.fixture(scope="module")
def fit(plots):
    return poisson(plots)


def test_two_plots_on_their_own_planes_share_a_raster_in_any_order(plots, fit):
    assert fit.coefficients["h"] == pytest.approx(-1.0085, abs=1e-4)
    assert poisson(plots[::-1]).coefficients == pytest.approx(fit.coefficients, abs=1e-9)
    model = pickle.loads(pickle.dumps(fit)).models[1]
    counts = dpp.sample(model, 20, window=plots[1].window, rng=1).counts
    assert abs(counts.mean() - len(plots[1].points)) < 4.5 * counts.mean() ** 0.5
    with pytest.raises(dpp.InputError, match=r"another coordinate system.*fit\.models"):
        dpp.sample(fit.model, window=plots[1].window)


@pytest.mark.parametrize("systems", [("EPSG:25832", "EPSG:3035"), ("EPSG:31467", "EPSG:23032")])
def test_the_windows_systems_do_not_change_the_fit(fit, systems):
    """A UTM zone's areas are up to 0.08% off, which is all that may differ."""
    found = poisson([plot(10.01, systems[0]), plot(10.08, systems[1])]).coefficients
    assert found == pytest.approx(fit.coefficients, abs=1e-3)


def test_rasters_in_two_systems_are_integrated_together():
    """Stripes of the zone's own grid, which cross the other raster's pixels."""
    data = plot(10.01, "EPSG:25832")
    lower = np.floor(data.window.bounds.lower)
    stripes = dpp.Raster(np.arange(120)[None] % 2, dpp.Box(lower, lower + 1200), crs=25832)
    to_degrees = Transformer.from_crs(25832, 4326, always_xy=True).transform
    heights = {"raster": RASTER, "function": lambda p: RASTER(np.column_stack(to_degrees(*p.T)))}
    fits = [
        dpp.fit(data, dpp.Poisson, trend="h + s", covariates={"h": h, "s": stripes})
        for h in heights.values()
    ]
    assert 0 < fits[0].trend_error <= 0.03
    assert fits[0].coefficients["s"] == pytest.approx(fits[1].coefficients["s"], abs=1e-3)
    assert fits[0].coefficients["h"] == pytest.approx(fits[1].coefficients["h"], abs=0.01)


@pytest.mark.parametrize("west", [-170.01, 179.995])
@pytest.mark.parametrize("start", [0, -180])
def test_a_global_raster_may_start_at_either_meridian(west, start):
    """The window lies half in each of two pixels. The coefficient's standard error is 0.39."""
    lon = (west + np.linspace(0.0005, 0.0095, 40) * (2 if west < 0 else 1))[np.r_[:20, 20:40:2]]
    lat, width = np.random.default_rng(1).uniform(0, 0.01, 30), 0.02 if west < 0 else 0.01
    data = dpp.read({"lon": lon, "lat": lat}, f"{west},0,{west + width},0.01", project="auto")
    raster = dpp.Raster(np.arange(360)[:, None] % 2, dpp.Box([start, -90], [start + 360, 90]), 4326)
    assert poisson(data, raster).coefficients["h"] == pytest.approx(np.log(2), abs=0.03 * 0.39)


def test_a_raster_with_no_system_is_in_the_one_that_the_points_came_in(plots, fit):
    assert poisson(plots, dpp.Raster(HEIGHTS, EXTENT)).coefficients == pytest.approx(
        fit.coefficients
    )
    with pytest.raises(dpp.InputError, match=r"no coordinate system.*crs="):
        poisson(plots[0], dpp.Raster(np.eye(9), dpp.Box([-900, -900], [900, 900])))


def test_what_names_no_system_is_refused_for_windows_in_several(plots):
    with pytest.raises(dpp.InputError, match="'h' does not say in which"):
        poisson(plots, lambda p: p[:, 0])
    with pytest.raises(dpp.InputError, match=r"trend's coordinates .* one project="):
        poisson(plots, trend="x")
    with pytest.raises(dpp.InputError, match="correct its crs="):
        poisson(plots, dpp.Raster(HEIGHTS, EXTENT, crs="no such system"))
    together = [plots[0], plot(10.08, plots[0].window.crs)]
    assert poisson(together, trend="x").coefficients["x"] < 0


def test_a_plain_array_is_refused_once_its_window_is_projected(plots):
    data, array = plots[0], np.array([[0.5], [1]])
    with pytest.raises(dpp.InputError, match=r"'h' is a plain array.*crs='EPSG:4326'"):
        poisson(data, array)
    with pytest.raises(dpp.InputError, match="intensity is a plain array"):
        dpp.fit(data, dpp.Poisson, intensity=array)
    halves = dpp.Raster(array, dpp.Box([10.01, 50], [10.02, 50.01]), crs="EPSG:4326")
    in_east = (data.points[:, 0] > 0).mean()
    for raster in (halves, dpp.Raster(array, data.window.bounds)):
        found = poisson(data, raster).coefficients["h"]
        assert found == pytest.approx(2 * np.log(in_east / (1 - in_east)), abs=1e-4)


def test_a_retention_needs_its_box_in_a_projected_window():
    window, array = dpp.read_window("10,50,10.01,50.01", crs="EPSG:4326"), np.array([[0.0], [1]])
    model = dpp.Poisson(1e-4)
    drawn = dpp.sample(dpp.Thinned(model, dpp.Raster(array, window.bounds)), window=window, rng=1)
    assert drawn.points[:, 0].min() > 0
    assert len(dpp.sample(dpp.Thinned(model, 0.5), window=window, rng=1).points)
    with pytest.raises(dpp.InputError, match=r"retention is a plain array.*window\.bounds"):
        dpp.sample(dpp.Thinned(model, array), window=window)
    with pytest.raises(dpp.InputError, match="retention is a plain array"):
        dpp.k_function(drawn, intensity=dpp.Thinned(model, array))
    with pytest.raises(dpp.InputError, match="'h' is a plain array"):
        poisson(drawn, array)
