"""Which coordinate system points and windows are in, and that it stays with them."""

import json
import pickle
from pathlib import Path

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from helpers import assert_same
from on_earth import assert_true_lengths, converted, frame_of, geojson
from pyarrow import parquet

import gpudpp as dpp
from gpudpp._cli.main import main

BRITAIN = np.array([[-5.5, 50.1], [1.3, 51.1], [-3.1, 58.6], [-1.5, 53.8]])
AROUND = "-8,49,3,60"
PLOT = np.random.default_rng(1).random((20, 2)) / 1000 + [10, 60]
ROUND_PLOT = "10,60,10.001,60.001"
MODEL = dpp.Gaussian(0.01, 3)


def test_latitude_first_gives_longitude_as_x():
    found = dpp.read(Path(__file__).parents[1] / "data/users/latitude_first.csv", "10,60,11,61")
    place = converted(found[0][:1], found.window.crs, 4326)
    np.testing.assert_allclose(place, [[10.5125, 60.945]])


@pytest.mark.parametrize("crs", [4326, 4269, "OGC:CRS84"])
def test_declared_degrees_become_metres(tmp_path, crs):
    frame, named = frame_of(BRITAIN, crs), pyproj.CRS(crs).to_string()
    frame.to_file(tmp_path / "p.gpkg")
    frame.to_parquet(tmp_path / "p.parquet")
    declared = {"type": "name", "properties": {"name": named}}
    geojson(tmp_path / "p.json", shapely.multipoints(BRITAIN), crs=declared)
    for source in (frame, *tmp_path.iterdir()):
        assert_true_lengths(dpp.read(source, AROUND), BRITAIN, 2e-3)
    assert_true_lengths(dpp.read(BRITAIN, AROUND, crs=crs), BRITAIN, 2e-3)


def test_degrees_by_the_names_of_columns_or_a_formats_default(tmp_path):
    frame_of(BRITAIN, None).to_parquet(path := tmp_path / "p.parquet")
    assert dpp.read(path, AROUND).window.crs is None  # null says that the system is unknown
    table = parquet.read_table(path)
    facts = json.loads(table.schema.metadata[b"geo"])
    del facts["columns"]["geometry"]["crs"]
    parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(facts)}), path)
    named = {"lat": BRITAIN[:, 1], "lon": BRITAIN[:, 0]}
    for source in (path, geojson(tmp_path / "p.geojson", shapely.multipoints(BRITAIN)), named):
        assert_true_lengths(dpp.read(source, AROUND), BRITAIN, 2e-3)
        for project in (None, "auto"):
            plain = dpp.read(source, AROUND, crs="local", project=project)
            assert (plain[0].tolist(), plain.window.crs) == (BRITAIN.tolist(), None)


def test_a_window_in_degrees_says_so_for_its_points(tmp_path):
    outline = shapely.box(-8, 49, 3, 60)
    (tmp_path / "w.csv").write_text("lon,lat\n-8,49\n3,49\n3,60\n-8,60\n")
    path, frame = geojson(tmp_path / "w.geojson", outline), geopandas.GeoSeries([outline], crs=4269)
    for source in (path, frame, f"SRID=4326;{outline.wkt}", tmp_path / "w.csv"):
        window = dpp.read_window(source)
        assert (window.unit, window.volume) == ("metre", pytest.approx(8.7e11, rel=0.01))
        assert_true_lengths(dpp.read(BRITAIN, source), BRITAIN, 2e-3)


def test_bare_degrees_are_not_taken_for_metres_in_a_projected_window():
    # The window reaches 78 m each way, so it holds (10, 60) as metres too.
    window = dpp.read_window("9.999,59.9997,10.002,60.0017", crs=4326)
    assert window.contains(PLOT).all()
    found = dpp.read(PLOT, window)
    assert_true_lengths(found, PLOT, 1e-6)
    assert (found.window, found.window.crs) == (window, window.crs)
    assert_same(dpp.read(found[0], window), found)
    with pytest.raises(dpp.InputError, match="are degrees"):
        dpp.Patterns.from_arrays([PLOT], window)


def test_what_may_be_degrees_or_lengths_is_refused(tmp_path):
    nigeria = np.random.default_rng(1).uniform([3, 4], [14, 13], (50, 2))
    points = geojson(tmp_path / "p.json", shapely.multipoints(nigeria))
    outline = geojson(tmp_path / "w.json", shapely.box(3, 4, 14, 13))
    for call in (
        lambda **options: dpp.read(PLOT, ROUND_PLOT, **options).window,
        lambda **options: dpp.read_window(ROUND_PLOT, **options),
        lambda **options: dpp.read(points, "hull", **options).window,
        lambda **options: dpp.read(nigeria, outline, **options).window,
        lambda **options: dpp.read_window(outline, **options),
    ):
        with pytest.raises(dpp.InputError, match=r"may be degrees.*crs='EPSG:4326'.*crs='local'"):
            call()
        assert call(crs="local").volume < 150 < 5000 < (area := call(crs=4326).volume)
        assert call(project="auto").volume == pytest.approx(area)


@pytest.mark.parametrize("corners", [(0, 0, 10, 8), (-5, -4, 5, 4), (0, 0, 500, 400)])
def test_geojson_that_starts_or_centres_at_0_holds_lengths(tmp_path, corners):
    points = np.random.default_rng(1).uniform(corners[:2], corners[2:], (50, 2))
    path = geojson(tmp_path / "p.json", shapely.multipoints(points))
    for window in ("hull", geojson(tmp_path / "w.json", shapely.box(*corners))):
        assert dpp.read(path, window)[0].tolist() == points.tolist()


def test_a_window_is_converted_by_its_own_system_even_if_it_holds_the_points():
    points = np.random.default_rng(1).random((50, 2)) * 400 + [500300, 5500300]
    outline = shapely.box(500000, 5500000, 501000, 5501000)
    found = dpp.read(points, f"SRID=23032;{outline.wkt}", crs="EPSG:25832")
    corner = converted(np.array([[500000, 5500000]]), 23032, 25832)[0]
    np.testing.assert_allclose(found.window.bounds.lower, corner, atol=0.05, rtol=0)
    assert np.linalg.norm(corner - [500000, 5500000]) > 200
    assert found[0].tolist() == points.tolist()


def test_a_named_projection_and_a_window_in_another_system():
    frame = frame_of(BRITAIN, 4326)
    grid, outline = frame.to_crs(27700), geopandas.GeoSeries([shapely.box(-8, 49, 3, 60)], crs=4326)
    expected = shapely.get_coordinates(grid.geometry)
    for found in (dpp.read(frame, outline, project="EPSG:27700"), dpp.read(grid, outline)):
        np.testing.assert_allclose(found[0], expected)
        assert found.window.volume == pytest.approx(8.7e11, rel=0.02)
    in_grid = dpp.read(frame, "SRID=27700;" + shapely.box(0, 0, 7e5, 11e5).wkt)
    assert in_grid.window == dpp.Box([0, 0], [7e5, 11e5])
    np.testing.assert_allclose(in_grid[0], expected)


@pytest.mark.parametrize("name", ["p.parquet", "p.npz", "p.csv"])
def test_the_system_and_its_unit_are_saved_and_simulated(tmp_path, name):
    data = dpp.read(PLOT, ROUND_PLOT, crs=4326)
    drawn = dpp.sample(MODEL, 2, window=data.window, rng=1)
    for patterns in (data, drawn):
        patterns.save(path := tmp_path / name, overwrite=True)
        for back in (
            dpp.read(path),
            dpp.read(path, project="auto"),
            dpp.read(patterns.to_pandas()),
        ):
            assert_same(back, patterns)
            assert back.window == data.window
            assert (back.info["crs"], back.info["unit"]) == (data.info["crs"], "metre")
    assert dpp.read(path, project="auto").info["seed"] == drawn.info["seed"]
    assert "crs" not in dpp.read(path, crs="local").info


def test_every_way_to_draw_keeps_the_system():
    window = dpp.read_window("1e6,2e5,1000100,200100", crs="EPSG:2263")
    assert (window, window.unit) == (dpp.Box([1e6, 2e5], [1000100, 200100]), "US survey foot")
    dpp.sample(MODEL, window=dpp.Box(window.lower, window.upper), rng=1)  # fills the caches
    for patterns in (
        dpp.sample(MODEL, window=window, method="spectral", rng=1),
        dpp.sample([MODEL, dpp.Gaussian(0.01, 2)], window=window, rng=1),
        dpp.sample(MODEL, window=window, region=dpp.Box([1e6, 2e5], [1000050, 200050]), rng=1),
        pickle.loads(pickle.dumps(dpp.sample(MODEL, window=window, rng=1))),
    ):
        assert (patterns.info["crs"], patterns.info["unit"]) == (window.crs, window.unit)


def test_a_frame_is_converted_to_the_system_that_is_named():
    data = dpp.read(PLOT, ROUND_PLOT, crs=4326)
    frame = data.to_geopandas("EPSG:4326")
    np.testing.assert_allclose(shapely.get_coordinates(frame.geometry), PLOT, atol=1e-7, rtol=0)
    back = dpp.read(frame)
    assert back.window == data.window
    np.testing.assert_allclose(back[0], data[0], atol=0.01)


def test_saved_lengths_are_not_taken_for_degrees(tmp_path):
    dpp.sample(dpp.Gaussian(50, 0.04), rng=1).save(path := tmp_path / "p.npz")
    with pytest.raises(dpp.InputError, match="no coordinate system"):
        dpp.read(path, project="auto")
    assert dpp.read(path, crs=4326).window.volume == pytest.approx(1.2309e10, rel=1e-4)


@pytest.mark.parametrize(
    ("points", "options", "words"),
    [
        (BRITAIN, {"crs": "EPSG:0"}, "not a coordinate system"),
        (BRITAIN, {"window": f"SRID=99;{shapely.box(-8, 49, 3, 60).wkt}"}, "declared system"),
        (BRITAIN, {"project": "EPSG:4326"}, "is in degrees"),
        (BRITAIN, {"crs": "local", "project": "EPSG:27700"}, "plain lengths"),
        (1e4 * BRITAIN, {"project": "auto"}, "give the longitude first, or name their system"),
        ({"lon": [10, 11, 12], "lat": [95, 96, 94]}, {}, "give the longitude first"),
        (BRITAIN[:, :1], {"project": "auto"}, "has d=1"),
        (np.c_[BRITAIN, range(4)], {"crs": 4326}, "has d=3.*columns="),
        (PLOT, {"window": "ball:10,60,8", "crs": 4326}, "radius .* counts in degrees"),
        ({"geom": ["SRID=4326;POINT (1 2)", "SRID=3857;POINT (3 4)"]}, {}, "mixes the coordinate"),
        (BRITAIN, {"window": "3,49,-8,60", "crs": 4326}, "negative along axis 0"),
    ],
)
def test_what_cannot_be_projected_is_refused(points, options, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.read(points, **options)


def test_features_that_are_no_points_are_named(tmp_path):
    parts = [shapely.Point(200, 1), shapely.box(0, 0, 300, 9), shapely.MultiPoint()]
    path = geojson(tmp_path / "p.json", shapely.GeometryCollection(parts))
    with pytest.warns(dpp.DataWarning, match="feature 3"):
        assert dpp.read(path, path, drop=True).info["left_out"] == [2, 3]


def test_the_commands_project_and_name_the_unit(tmp_path, capsys):
    path = geojson(tmp_path / "p.geojson", shapely.multipoints([*BRITAIN, BRITAIN[0]]))
    command = ["summarize", str(path), "--window", "hull", "--duplicates", "merge"]
    assert main([*command, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["points"], summary["unit"], summary["volume"] > 1e11) == (4, "metre", True)
    assert main(command) == 0
    assert "per m\N{SUPERSCRIPT TWO}" in capsys.readouterr().out
    command = "sample gaussian --rho 1e-6 --alpha 100 --window 10,60,10.1,60.1 --crs EPSG:4326"
    assert main([*command.split(), "--out", str(tmp_path / "s.npz")]) == 0
    window = dpp.read(tmp_path / "s.npz").window
    assert (window.volume, window.unit) == (pytest.approx(6.2e7, rel=0.01), "metre")
    assert main([*command.split(), "--given", "10.05,60.05"]) == 2
    assert "--project" in capsys.readouterr().err


def test_a_system_that_each_geometry_declares(tmp_path):
    crs = {"type": "name", "properties": {"name": "EPSG:3857"}}
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "crs": crs, "coordinates": place}}
        for place in converted(PLOT, 4326, 3857).tolist()
    ]
    (path := tmp_path / "p.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    assert_true_lengths(dpp.read(path, "hull"), PLOT, 1e-6)


@pytest.mark.parametrize("step", [1, -1])
def test_rings_that_overlap_are_joined_and_those_inside_are_holes(tmp_path, step):
    boxes = [(0, 0, 6, 6), (5, 0, 9, 6), (1, 1, 4, 4), (2, 2, 3, 3)][::step]
    rows = [
        f"{ring},{x},{y}"
        for ring, corners in enumerate(boxes)
        for x, y in shapely.box(*corners).exterior.coords
    ]
    (tmp_path / "w.csv").write_text("\n".join(["ring,x,y", *rows]))
    assert dpp.read_window(tmp_path / "w.csv").volume == 54 - 9 + 1


def test_a_point_that_is_nowhere_on_earth_is_outside_a_projected_window():
    window = dpp.read_window(ROUND_PLOT, crs=4326)
    with pytest.warns(dpp.DataWarning, match="outside .* row 20: left out"):
        found = dpp.read(np.vstack([PLOT, [999, 999]]), window, crs=4326, drop=True)
    assert_true_lengths(found, PLOT, 1e-6)


def test_degrees_and_minutes_in_points_and_vertices(tmp_path):
    rows = ["51°30'10\"N,0°07'40\"W", "51°30'20\"N,0°07'10\"W"]
    corners = ["51°30'N,0°08'W", "51°30'N,0°07'W", "51°31'N,0°07'W", "51°31'N,0°08'W"]
    for name, lines in (("p.csv", rows), ("w.csv", corners)):
        (tmp_path / name).write_text("\n".join(["lat,lon", *lines]), "utf-8")
    degrees = [0, 51.5] + np.array([[-460, 10], [-430, 20]]) / 3600
    for window in ("-1,51,0,52", tmp_path / "w.csv"):
        assert_true_lengths(dpp.read(tmp_path / "p.csv", window), degrees, 1e-5)


def test_names_with_a_unit_of_length_settle_the_doubt():
    found = dpp.read({"x (mm)": PLOT[:, 0], "y (mm)": PLOT[:, 1]}, ROUND_PLOT)
    assert found[0].tolist() == PLOT.tolist()
