import json
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from helpers import cube
from hypothesis import given, strategies

import gpudpp as dpp

WINDOW = dpp.Box([-10, 0], [2000, 10])
POINTS = [[1.5, 2.25], [-3.0, 4.0], [1234.5, 0.5]]
TABLES = {
    "plain": "x,y\n1.5,2.25\n-3,4\n1234.5,0.5\n",
    "tabs and Windows line ends": "X\tY\r\n1.5\t2.25\r\n-3\t4\r\n1234.5\t.5",
    "decimal commas": "x;y\n1,5;2,25\n-3;4\n1.234,5;0,5\n",
    "quoted decimal commas": 'x,y\n"1,5","2,25"\n-3,4\n"1234,5","0,5"\n',
    "a BOM and Excel's hint": "\ufeffsep=|\nx|y\n1.5|2.25\n-3|4\n1234.5|0.5\n",
    "title, blanks, total": "Plot 7, 2019\n\nx,y\n1.5,2.25\n,\n-3,4\n1234.5,0.5\nTotal,6.75\n",
    "extra columns, swapped": "tag,Y (m),dbh,X (m)\na,2.25,9,1.5\nb,4,,-3\nc,0.5,7,1234.5\n",
    "no header": "1.5 2.25\n  -3   4\n1.2345e3 0.5\n",
    "write.csv": '"","x","y"\n"1",1.5,2.25\n"2",-3,4\n"3",1234.5,0.5\n',
    "write.table": '"x" "y"\n"1" 1.5 2.25\n"2" -3 4\n"3" 1234.5 0.5\n',
    "a code fence, and no units": "```csv\nx,y\n-,-\n1.5,2.25\n-3,4\n1234.5,0.5\n```\n",
    "decimal commas and no header": "1,5 2,25\n-3,0 4,0\n1234,5 0,5\n",
    "surveyors' names": "Easting,Northing\n1.5,2.25\n\N{MINUS SIGN}3,4\n1 234.5,0.5\n",
}


def written(tmp_path, text, encoding="utf-8", name="points.csv"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize(("name", "encoding"), list(zip(TABLES, cycle(["utf-8", "utf-16"]))))
def test_tables_as_people_save_them(tmp_path, name, encoding):
    (points,) = dpp.read(written(tmp_path, TABLES[name], encoding), WINDOW)
    assert points.tolist() == POINTS


@given(
    points=strategies.lists(
        strategies.tuples(*[strategies.floats(-1e9, 1e9)] * 2), min_size=1, unique=True
    ),
    separator=strategies.sampled_from(",;\t| "),
    header=strategies.booleans(),
)
@pytest.mark.filterwarnings("ignore::gpudpp.DataWarning")
def test_any_numbers_come_back_exactly(tmp_path_factory, points, separator, header):
    rows = [("x", "y")] * header + [tuple(map(repr, point)) for point in points]
    path = written(tmp_path_factory.mktemp("any"), "\n".join(map(separator.join, rows)))
    found = dpp.read(path, dpp.Box([-1e9] * 2, [1e9] * 2), decimal=".", crs="local")
    np.testing.assert_array_equal(found[0], points)


def test_arrays_frames_and_their_files(tmp_path):
    frame = pd.DataFrame(POINTS, columns=["X", "Y"]).assign(species="oak")
    np.save(tmp_path / "a.npy", POINTS)
    np.savez(tmp_path / "b.npz", y=frame["Y"], x=frame["X"])
    frame.to_parquet(tmp_path / "c.parquet")
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": p}} for p in POINTS
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    geo = dpp.Patterns.from_arrays([POINTS], WINDOW).to_geopandas()
    written(tmp_path, text, name="d.geojson")
    for source in (*tmp_path.iterdir(), frame, geo, np.array(POINTS), frame.to_dict("list")):
        assert dpp.read(source, WINDOW)[0].tolist() == POINTS


def collection(kind, *coordinates):
    features = [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": each}} for each in coordinates
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def test_geojson_may_have_measures_after_z_and_points_with_no_place(tmp_path):
    text = collection("Point", *([*point, 7, 99] for point in POINTS), [None, None], None, [])
    with pytest.warns(dpp.DataWarning, match="features 4, 5, 6: left out"):
        assert dpp.read(written(tmp_path, text), WINDOW, drop=True)[0].tolist() == POINTS


@pytest.mark.parametrize("rings", [None, [[[0, 0], [9, 0], [None, 9], [0, 9]]], [[0, 0], [9, 9]]])
def test_a_broken_polygon_is_not_left_out_of_a_window(rings):
    with pytest.raises(dpp.InputError, match=r"feature 2 .* is not a polygon"):
        dpp.read_window(collection("Polygon", [[[0, 0], [400, 0], [0, 9]]], rings))


def test_a_column_tells_replicates_apart(tmp_path):
    path = written(tmp_path, "plot,x,y\nb,1,1\na,2,2\nb,3,3\n")
    assert [p.tolist() for p in dpp.read(path, WINDOW, replicate="plot")] == [
        [[1, 1], [3, 3]],
        [[2, 2]],
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n1,2\n3,\n5,NA\n", "lacks a finite coordinate in lines 3, 4"),
        ("x,y\n1,2\n3,44\n", r"outside .*\[3.0, 44.0\], in line 3"),
        ("x,y\n1,2\n3,4 m?\n", "line 3 .* not a number"),
        ("x;y\n1.234;2\n3;4\n", "line 2 .* thousands or a fraction"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 2 .* 4 values.* decimal"),
        ("x,y\n1.5,2.5,3\n3.5,4.5,5\n", "line 2 .* 3 values"),
        ("a,b,c\n5,2,3\n1,5,6\n", "coordinates are not clear"),
        ("x,X,y\n1,2,3\n", "either could be x"),
        ('x,y\n1,"2\n3,4\n5,6\n', "line 2 .* not closed"),
        ("", "is empty"),
        ('{"type": "FeatureCollection", "features": [', "cut short"),
        ('{"type": "GeometryCollection", "geometries": [{"type": "Piont"}]}', "type 'Piont'"),
        (collection("Point", [1, 2], [True, 2]), "feature 2 .* is not a point"),
        (collection("LineString", POINTS), "has no Point"),
    ],
)
def test_what_is_wrong_is_refused_with_its_rows(tmp_path, text, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.read(written(tmp_path, text), WINDOW)


@pytest.mark.parametrize(
    ("text", "options", "words", "kept"),
    [
        ("x,y\n1,2\n3,4\n1,2\n", {}, "same point twice, in lines 2, 4", 3),
        ("x,y\n1,2\n3,4\n", {"window": None}, "box -1,0,5,6 was guessed", 2),
        ("replicate,x,y\na,1,2\nb,,\n", {}, "line 3, which counts as an empty pattern", 1),
        ("x,y\n1,2\n3,44\n", {"drop": True}, "line 3: left out", 1),
    ],
)
def test_what_is_doubtful_gets_a_warning(tmp_path, text, options, words, kept):
    with pytest.warns(dpp.DataWarning, match=words) as caught:
        patterns = dpp.read(written(tmp_path, text), **{"window": WINDOW} | options)
    assert (len(patterns.points), caught[0].filename) == (kept, __file__)


def test_windows_from_every_kind_of_file(tmp_path):
    shell, hole = [[0, 0], [4, 0], [4, 3], [0, 5]], [[1, 1], [1, 2], [2, 1]]
    expected = dpp.Polygon(shell, [hole]).geometry
    rows = [f"{ring};{x},0;{y}" for ring, each in enumerate((shell, hole)) for x, y in each]
    for text in (
        expected.wkt,
        json.dumps(expected.__geo_interface__),
        "\n".join(["Ring;X;Y", *rows]),
    ):
        assert dpp.read_window(written(tmp_path, text)).geometry.equals(expected)
    assert dpp.read_window(written(tmp_path, "x,y\n0,0\n2,0\n2,2\n0,2\n")) == cube(2, 2)
    with pytest.raises(dpp.InputError, match="line 2"):
        dpp.read_window(written(tmp_path, "x,y\n0,0\n2,2\n2,0\n0,2\n"))
