"""Lengths on the plane that `read` chooses are true, wherever and however the points came."""

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import assume, given, settings, strategies
from on_earth import EARTH, assert_true_lengths, converted, geojson
from scipy.spatial.distance import pdist

import gpudpp as dpp
from gpudpp._spaces.as_window import check_one_unit
from gpudpp._spaces.systems import unit_size

UNIT = np.vstack([np.random.default_rng(1).random((30, 2)), [[0, 0], [0.37, 0], [0.41, 1], [1, 1]]])
FIJI = np.array([[178.5, -17.5], [-179.5, -18.0], [-178.2, -16.4], [180, -17]])


def in_box(west, south, east, north):
    points = [west, south] + UNIT * [east - west, north - south]
    return points, dpp.Box([west, south], [east, north])


def true_area(*corners):
    return EARTH.geometry_area_perimeter(shapely.box(*corners).segmentize(1e-2))[0]


@pytest.mark.parametrize("west", [10.0, 179.95, -70.0, 350.0])
def test_projection_keeps_distances_areas_and_points_on_the_edge(west):
    points, window = in_box(west, 60, west + 0.1, 60.1)
    found = dpp.read(points, window, crs=4326)
    assert_true_lengths(found, points, 1e-5)
    assert found.window.volume == pytest.approx(true_area(*window.lower, *window.upper), rel=1e-5)
    assert found.info["distortion"] < 1e-5


@pytest.mark.parametrize(
    ("crs", "south", "project"),
    [
        *((crs, south, None) for crs, south in [(3857, 0), (4087, 45), (32629, 20), (6933, 50)]),
        *((crs, south, "auto") for crs, south in [(3857, 60), (3413, 55)]),
    ],
)
def test_a_system_that_is_over_half_a_percent_off_is_left(crs, south, project):
    degrees, _ = in_box(10, south, 10.01, south + 0.01)
    points = converted(degrees, 4326, crs)
    window = dpp.Box(points.min(axis=0), points.max(axis=0))
    assert_true_lengths(dpp.read(points, window, crs=crs, project=project), degrees, 1e-6)
    named = dpp.read(points, window, crs=crs, project=crs)
    assert (named[0].tolist(), named.window) == (points.tolist(), window)
    truth = EARTH.inv(
        *(degrees[index].T[axis] for index in np.triu_indices(len(degrees), 1) for axis in (0, 1))
    )[2]
    error = np.abs(pdist(points) / truth - 1).max()
    assert named.info["distortion"] == pytest.approx(error, rel=0.03)


def test_a_true_system_is_kept_with_its_unit_unless_metres_are_asked_for():
    degrees, _ = in_box(-74, 40.7, -73.99, 40.71)
    points = converted(degrees, 4326, 2263)
    in_feet, in_metres = (dpp.read(points, "hull", crs=2263, project=p) for p in (None, "auto"))
    assert (in_feet[0].tolist(), in_feet.info["unit"]) == (points.tolist(), "US survey foot")
    assert_true_lengths(in_metres, degrees, 1e-6)
    with pytest.raises(dpp.InputError, match="units 'US survey foot' and 'metre'"):
        check_one_unit([in_feet.window, in_metres.window])


def test_what_no_plane_holds_is_refused_unless_a_map_is_named():
    masts = {"lon": [130, 130, -120, 10, 12, 5], "lat": [-20, -19.99, 35, 50, 40, -30]}
    windows = "-125,-35,135,55", "-180,-90,180,90", "hull", None
    for window, project in zip(windows, [None, "auto"] * 2, strict=True):
        with pytest.raises(dpp.InputError, match=r"too much of the Earth.*project="):
            dpp.read(masts, window, project=project)
    found = dpp.read(masts, "-125,-35,135,55", project="EPSG:8857")
    assert (len(found.points), found.info["distortion"] > 0.2) == (6, True)


@pytest.mark.parametrize(
    "corners", [(-76, -55, -66, -17), (95, -10, 141, 6), (-5, 38, 25, 58), (-180, 80, 180, 90)]
)
def test_long_wide_and_polar_windows_get_a_plane_whose_error_is_as_stated(corners):
    points, window = in_box(*corners)
    found = dpp.read(points[:-1], window, crs=4326)
    assert found.info["distortion"] <= 0.01
    assert_true_lengths(found, points[:-1], 1.02 * found.info["distortion"])
    assert found.window.volume == pytest.approx(true_area(*corners), rel=0.01)
    assert found.window.geometry.length < 1.05 * found.window.geometry.convex_hull.length


@pytest.mark.parametrize("seed", range(4))
def test_the_error_of_a_strip_is_measured_along_its_sides(seed):
    rng = np.random.default_rng(seed)
    east, north, bearing = rng.uniform([-180, -45, -89], [180, 45, 89])
    strip = f"+proj=omerc +lonc={east} +lat_0={north} +alpha={bearing} +gamma=90 +ellps=WGS84"
    angles, radii = rng.uniform(0, 2 * np.pi, 200), np.sqrt(rng.random(200))
    flat = np.column_stack([4e6 * radii * np.cos(angles), 8e5 * radii * np.sin(angles)])
    points = converted(flat, strip, 4326)
    found = dpp.read(points, "hull", crs=4326)
    assert found.info["distortion"] < 0.005
    assert_true_lengths(found, points, 1.05 * found.info["distortion"])


def test_a_rotated_pole():
    rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +datum=WGS84"
    points, _ = in_box(10, 50, 10.1, 50.1)
    assert_true_lengths(
        dpp.read(converted(points, 4326, rotated), "hull", crs=rotated), points, 1e-5
    )


def test_windows_across_the_date_line(tmp_path):
    halves = shapely.multipolygons(
        [shapely.box(177, -19, 180, -16), shapely.box(-180, -19, -177, -16)]
    )
    ring = shapely.Polygon([(177, -19), (-177, -19), (-177, -16), (177, -16)])
    (tmp_path / "w.csv").write_text("lon,lat\n177,-19\n-177,-19\n-177,-16\n177,-16\n")
    typed = ["177,-19,183,-16", "177,-19,-177,-16", "-183,-19,-177,-16", ring.wkt]
    for window in (*typed, geojson(tmp_path / "w.json", halves), tmp_path / "w.csv"):
        found = dpp.read({"lon": FIJI[:, 0], "lat": FIJI[:, 1]}, window)
        assert_true_lengths(found, FIJI, 1e-3)
        assert found.window.volume == pytest.approx(true_area(177, -19, 183, -16), rel=1e-5)
        assert found.window.geometry.geom_type == "Polygon"
    assert_true_lengths(dpp.read(FIJI, "hull", crs=4326), FIJI, 1e-3)
    assert dpp.read_window(typed[1]).volume == pytest.approx(found.window.volume)


def test_longitudes_from_0_to_360_meet_a_window_from_minus_180():
    points, window = in_box(-1, 50, 1, 51)
    assert_true_lengths(dpp.read(points % 360, window, crs=4326), points, 1e-4)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    east=strategies.floats(-180, 180),
    north=strategies.floats(-80, 80),
    systems=strategies.tuples(
        *[strategies.sampled_from(["EPSG:4326", "EPSG:3857", "EPSG:4087", "us-ft", "km", "m"])] * 2
    ),
    origin=strategies.floats(-1e6, 1e6),
)
def test_no_system_unit_or_origin_changes_a_result(east, north, systems, origin):
    """The points and the window each come in a system of their own."""
    local = f"+proj=tmerc +lat_0={north} +lon_0={east} +datum=WGS84"
    outline = shapely.Polygon([(-1, -1), (101, -1), (120, 101), (-1, 110)])
    points, (first, second) = (
        100 * UNIT,
        (name if ":" in name else f"{local} +x_0={origin} +units={name}" for name in systems),
    )
    assume(second not in ("EPSG:3857", "EPSG:4087") or abs(east) < 179.9)  # which cut the outline
    window = shapely.transform(outline, lambda corners: converted(corners, local, second))
    found = dpp.read(
        converted(points, local, first), geopandas.GeoSeries([window], crs=second), crs=first
    )
    metres, error = unit_size(found.window.crs), found.info["distortion"] + 1e-4
    assert error < 0.0051
    np.testing.assert_allclose(metres * pdist(found[0]), pdist(points), rtol=error)
    assert metres**2 * found.window.volume == pytest.approx(outline.area, rel=2.01 * error)
    if error < 2e-4:
        r, plain = np.array([20.3, 30.3]), dpp.Patterns.from_arrays([points], outline)
        ours, theirs = dpp.k_function(found, r / metres).mean, dpp.k_function(plain, r).mean
        np.testing.assert_allclose(metres**2 * ours, theirs, rtol=1e-3)
