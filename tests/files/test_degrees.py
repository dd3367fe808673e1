"""Longitude and latitude are noticed, and turned into metres on request."""

import json
from pathlib import Path

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from pyarrow import parquet
from scipy.spatial.distance import pdist

import gpudpp as dpp
from gpudpp._cli.main import main

BRITAIN = np.array([[-5.5, 50.1], [1.3, 51.1], [-3.1, 58.6], [-1.5, 53.8]])
AROUND = "-8,49,3,60"
EARTH = pyproj.Geod(ellps="WGS84")


def frame_of(points, crs):
    return geopandas.GeoDataFrame(geometry=shapely.points(points), crs=crs)


def geojson(path, shape, **more):
    path.write_text(json.dumps(shape.__geo_interface__ | more))
    return path


def test_latitude_first_gives_longitude_as_x():
    with pytest.warns(dpp.DataWarning, match="degrees"):
        found = dpp.read(Path(__file__).parents[1] / "data/users/latitude_first.csv", "10,60,11,61")
    assert found[0][0].tolist() == [10.5125, 60.945]


@pytest.mark.parametrize("crs", [4326, 4269, 4807, "OGC:CRS84"])
def test_any_declared_system_of_degrees_is_warned_of(tmp_path, crs):
    frame, named = frame_of(BRITAIN, crs), pyproj.CRS(crs).to_string()
    frame.to_file(tmp_path / "p.gpkg")
    frame.to_parquet(tmp_path / "p.parquet")
    declared = {"type": "name", "properties": {"name": named}}
    geojson(tmp_path / "p.json", shapely.multipoints(BRITAIN), crs=declared)
    for source in (frame, *tmp_path.iterdir()):
        with pytest.warns(dpp.DataWarning, match="are degrees"):
            dpp.read(source, AROUND)
    with pytest.warns(dpp.DataWarning, match="are degrees"):
        dpp.read(BRITAIN, AROUND, crs=crs)


def test_formats_whose_default_is_degrees(tmp_path):
    frame_of(BRITAIN, None).to_parquet(path := tmp_path / "p.parquet")
    assert len(dpp.read(path, AROUND).points) == 4  # null says that the system is unknown
    table = parquet.read_table(path)
    facts = json.loads(table.schema.metadata[b"geo"])
    del facts["columns"]["geometry"]["crs"]
    parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(facts)}), path)
    for source in (path, geojson(tmp_path / "p.geojson", shapely.multipoints(BRITAIN))):
        with pytest.warns(dpp.DataWarning, match="degrees"):
            dpp.read(source, AROUND)
        assert dpp.read(source, AROUND, crs="local")[0].tolist() == BRITAIN.tolist()


def test_a_window_in_degrees_is_warned_of(tmp_path):
    outline = shapely.box(-8, 49, 3, 60)
    path = geojson(tmp_path / "w.geojson", outline)
    frame = geopandas.GeoSeries([outline], crs=4269)
    for source in (path, frame, f"SRID=4326;{outline.wkt}", "10.1,60.1,10.3,60.2"):
        with pytest.warns(dpp.DataWarning, match="degrees"):
            dpp.read_window(source)
    with pytest.warns(dpp.DataWarning, match="degrees") as caught:
        dpp.read(BRITAIN, path)
    assert len(caught) == 1


@pytest.mark.parametrize("west", [10.0, 179.95, -70.0])
def test_projection_keeps_distances_areas_and_points_on_the_edge(west):
    points = np.vstack([np.random.default_rng(1).random((20, 2)), [[0, 0], [0.37, 0], [0.41, 1]]])
    points = points / 10 + [west, 60]
    window = dpp.Box([west, 60], [west + 0.1, 60.1])
    found = dpp.read(points, window, project="auto")
    i, j = np.triu_indices(len(points), 1)
    np.testing.assert_allclose(pdist(found[0]), EARTH.inv(*points[i].T, *points[j].T)[2], rtol=1e-5)
    area = EARTH.geometry_area_perimeter(
        shapely.box(*window.lower, *window.upper).segmentize(1e-3)
    )[0]
    assert found.window.volume == pytest.approx(area, rel=1e-5)
    assert found.window.contains(found[0]).all()
    np.testing.assert_allclose(found.to_geopandas().to_crs(4326).geometry.y, points[:, 1])


def test_points_across_the_date_line_stay_together():
    found = dpp.read({"lon": [179.99, -179.99, 180], "lat": [0, 0, 0.01]}, "hull", project="auto")
    assert pdist(found[0]).max() == pytest.approx(2226.4, rel=1e-4)


def test_a_named_projection_and_a_window_in_another_system():
    frame = frame_of(BRITAIN, 4326)
    grid, outline = frame.to_crs(27700), geopandas.GeoSeries([shapely.box(-8, 49, 3, 60)], crs=4326)
    expected = shapely.get_coordinates(grid.geometry)
    for found in (
        dpp.read(frame, outline, project="EPSG:27700"),
        dpp.read(grid, outline, project="auto"),
    ):
        np.testing.assert_allclose(found[0], expected)
        assert found.window.volume == pytest.approx(8.7e11, rel=0.02)


@pytest.mark.parametrize(
    ("points", "options", "words"),
    [
        (BRITAIN, {"crs": "EPSG:0"}, "not a coordinate system"),
        (BRITAIN, {"project": "EPSG:4326"}, "is in degrees"),
        (1e4 * BRITAIN, {"project": "auto"}, "give the longitude first, or name their system"),
        (BRITAIN[:, :1], {"project": "auto"}, "has d=1"),
    ],
)
def test_what_cannot_be_projected_is_refused(points, options, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.read(points, **options)


def test_the_commands_project(tmp_path, capsys):
    path = geojson(tmp_path / "p.geojson", shapely.multipoints([*BRITAIN, BRITAIN[0]]))
    options = ["--window", "hull", "--project", "auto", "--duplicates", "merge", "--json"]
    assert main(["summarize", str(path), *options]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["points"], summary["left_out"], summary["volume"] > 1e11) == (4, [1], True)
    model = ["gaussian", "--rho", "1e-6", "--alpha", "100", "--seed", "1"]
    window = ["--window", "10,60,10.1,60.1", "--project", "auto"]
    assert main(["sample", *model, *window, "--out", str(tmp_path / "s.npz")]) == 0
    assert dpp.read(tmp_path / "s.npz").window.volume == pytest.approx(6.2e7, rel=0.01)
