"""Files as other programs write them, and the same files saved again in other ways."""

import bz2
import gzip
from itertools import product
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely
from helpers import PAPER, assert_same, cube
from hypothesis import example, given, strategies
from pyarrow import compute, parquet

import gpudpp as dpp

FILES = Path(__file__).parents[1] / "data" / "users"
PLOT = "0,0,100,100"
SIX = [[51.25, 94.5], [15.5, 83.75], [31.75, 42.5], [82.25, 40.75], [54.5, 12.25], [75.25, 63.5]]
# What each is warned of, if anything.
TEXTS = {
    "geometry_column.csv": None,
    "northing_first.csv": None,
    "summary_rows.csv": "summary in lines 8, 9, 10, 11: left out",
    "numbered_header.csv": "in line 1: left out",
    "commented_header.txt": None,
    "tabs_and_spaces.txt": None,
    "centroids.tsv": None,
    "two_line_note.csv": None,
    "date_and_time.txt": None,
}
SAVED_AGAIN = {
    "as it is": ("", str.encode),
    "Windows": ("", lambda text: text.replace("\n", "\r\n").encode("cp1252")),
    "old Mac": ("", lambda text: text.replace("\n", "\r").encode()),
    "no last line end": ("", lambda text: text.rstrip().encode()),
    "blank lines after": ("", lambda text: (text + "\n\n").encode()),
}
# These give the same bytes to the parser, so one file serves for each.
ENCODED = {
    "a BOM": ("", lambda text: text.encode("utf-8-sig")),
    "UTF-16": ("", lambda text: text.encode("utf-16")),
    "UTF-32": ("", lambda text: text.encode("utf-32")),
    "gzip": (".gz", lambda text: gzip.compress(text.encode())),
    "bzip2": (".bz2", lambda text: bz2.compress(text.encode())),
    "zstd": (".zst", lambda text: pa.compress(text.encode(), "zstd", asbytes=True)),
}


def read(source, window=PLOT, warned=None, **options):
    if warned is None:
        return dpp.read(source, window, **options)
    with pytest.warns(dpp.DataWarning, match=warned):
        return dpp.read(source, window, **options)


def table(tmp_path, header, row, last=""):
    path = tmp_path / "points.csv"
    rows = [row.format(i=i, x=x, y=y) for i, (x, y) in enumerate(SIX, 1)]
    path.write_text("\n".join([header, *rows, last]))
    return path


@pytest.mark.parametrize(
    ("name", "way"), [*product(TEXTS, SAVED_AGAIN), *zip(reversed(TEXTS), ENCODED, strict=False)]
)
def test_text_files_however_they_are_saved_again(tmp_path, name, way):
    ending, encoded = (SAVED_AGAIN | ENCODED)[way]
    (path := tmp_path / f"{name}{ending}").write_bytes(encoded((FILES / name).read_text("utf-8")))
    assert read(path, warned=TEXTS[name])[0].tolist() == SIX


@pytest.mark.parametrize("name", ["centroids.csv.gz", "survey.xlsx"])
def test_binary_files(name):
    assert read(FILES / name)[0].tolist() == SIX


@pytest.mark.parametrize("window", ["0,100", None])
def test_one_coordinate_beside_row_names(window):
    found = read(FILES / "one_dimension.csv", window, None if window else "was guessed")
    assert found[0].tolist() == [[x] for x, _ in SIX]


def test_a_named_encoding():
    path, columns = FILES / "cyrillic_cp1251.csv", ["Восток", "Север"]
    found = read(path, encoding="cp1251", columns=columns)
    assert (found[0].tolist(), found.info["columns"]) == (SIX, columns)
    for encoding in ("utf-8", "cp9999"):
        with pytest.raises(dpp.InputError, match=f"cannot be read with encoding='{encoding}'"):
            read(path, encoding=encoding)


@given(
    word=strategies.lists(
        strategies.sampled_from("aZéÉüßñµ°€ÅŒ\N{RIGHT SINGLE QUOTATION MARK}±"),
        min_size=1,
        max_size=8,
    ),
    encoding=strategies.sampled_from(["utf-8", "cp1252", "utf-16", "utf-32"]),
    header=strategies.sampled_from([["name,x,y"], []]),
    rows=strategies.integers(1, 6),
)
@example(word=["€"], encoding="utf-8", header=["name,x,y"], rows=2)
@example(word=["é"], encoding="cp1252", header=["name,x,y"], rows=1)
def test_any_label_in_any_usual_encoding_is_read(tmp_path_factory, word, encoding, header, rows):
    path, label = tmp_path_factory.mktemp("any") / "points.csv", "".join(word)
    lines = [*header, *(f"{label},{x},{y}" for x, y in SIX[:rows])]
    path.write_bytes("\n".join(lines).encode(encoding))
    found = read(path, columns=[2, 3], marks=1)
    assert (found[0].tolist(), found.marks.tolist()) == (SIX[:rows], [label] * rows)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_with_no_byte_order_mark_must_be_named(tmp_path, encoding):
    (path := tmp_path / "p.csv").write_text("x,y,kind\n1,2,Hêtre\n3,4,杉\n", encoding)
    with pytest.raises(dpp.InputError, match=f"encoding=.*'{encoding}'"):
        read(path)
    assert read(path, encoding=encoding, marks="kind").marks.tolist() == ["Hêtre", "杉"]


@pytest.mark.parametrize(
    ("header", "row", "warned"),
    [
        ("Hochwert;Rechtswert", "{y};{x}", None),
        ("id,Location_Center_Y,Location_Center_X,area", "{i},{y},{x},3", None),
        ("tag,gy,gx,dbh", "{i},{y},{x},3", "took column 'gx' as x and 'gy' as y"),
        ("across,along", "{x},{y}", "took column 'across' as x and 'along' as y"),
        ("", "{i},{x},{y}", "took column 2 as x and 3 as y"),
        (",0,1", "{i},{x},{y}", "took column '0' as x"),
        ("# x,y", "{x} {y}", None),
        ("# y x", "{y},{x}", None),
        ("WKT,girth,height", '"POINT Z ({x} {y} 7)",1,2', None),
        ("id;geom", "{i};POINT({x} {y})", None),
        ("geometry", "MULTIPOINT (({x} {y}))", None),
        ("date time x y", "2001-05-01 14:30 {x} {y}", None),
        ("seen dbh x y", '"{i}" 2001-05-01 14:30 3 {x} {y}', None),
        ("Kind\tCell X Position\tCell Y Position", "a\t{x}\t{y}", "'Cell X Position' as x"),
        ("Spot X\tSpot Y\tName", "{x}\t{y}\tspot 1 of 2", "'Spot X' as x"),
        ("Kind;Spot X mm;Spot Y mm", "a {i} 7;{x};{y}", "'Spot X mm' as x"),
        ("observer,x,y", "Max,{x},{y}", None),
    ],
)
def test_more_of_each_kind(tmp_path, header, row, warned):
    assert read(table(tmp_path, header, row), warned=warned)[0].tolist() == SIX


@pytest.mark.parametrize("text", ["0,1\n5,7\n2,9\n4,4\n", "0,1\n"])
def test_a_first_row_that_may_number_the_columns_is_refused(tmp_path, text):
    (path := tmp_path / "p.csv").write_text(text)
    with pytest.raises(dpp.InputError, match=r"first row .* could be a point"):
        read(path)


def test_a_last_label_that_could_be_a_figure_is_a_point(tmp_path):
    assert len(read(table(tmp_path, "who,x,y", "Ann,{x},{y}", "Max,1,2")).points) == 7


def test_info_says_what_was_taken_and_left_out(tmp_path):
    found = read(table(tmp_path, "Plot 7\nX (m),Y (m)", "{x},{y}", "Total,"))
    assert (found.info["columns"], found.info["left_out"]) == (["X (m)", "Y (m)"], [1, 9])


def test_lines_are_counted_past_a_note_of_two(tmp_path):
    (path := tmp_path / "p.csv").write_text('x,y,note\n1,2,"a\nb"\n3,4\n\n5,?!,c\n')
    with pytest.raises(dpp.InputError, match=r"line 6 .* not a number"):
        read(path)


def test_geometry_as_wkb_and_objects(tmp_path):
    points = shapely.points(SIX)
    for geometry in (points, shapely.to_wkb(points), shapely.to_wkb(points, hex=True)):
        frame = pd.DataFrame({"girth": 1.5, "height": 2.5, "geom": geometry})
        assert read(frame)[0].tolist() == SIX
    frame.to_csv(tmp_path / "p.csv")
    assert read(tmp_path / "p.csv")[0].tolist() == SIX
    with pytest.raises(dpp.InputError, match="columns 'geom' and 'other'"):
        read(frame.assign(other=points))
    assert read(frame.assign(other=points), columns=["other"])[0].tolist() == SIX
    with pytest.raises(dpp.InputError, match=r"'POINT \(1\)' in line 8"):
        read(table(tmp_path, "geometry", "POINT ({x} {y})", "POINT (1)"))


def test_sheets(tmp_path):
    frame, path = pd.DataFrame(SIX, columns=["x", "y"]), tmp_path / "b.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"year": [2001], "plots": [2]}).to_excel(book, sheet_name="about")
        frame.to_excel(book, sheet_name="oak", startrow=2, startcol=1, index=False)
    assert read(path)[0].tolist() == SIX
    with pd.ExcelWriter(path, mode="a") as book:
        frame[:2].to_excel(book, sheet_name="ash")
    with pytest.raises(dpp.InputError, match=r"'oak', 'ash'.* layer="):
        read(path)
    assert read(path, layer="ash")[0].tolist() == SIX[:2]
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(dpp.InputError, match="cut short or damaged"):
        read(path)


@pytest.mark.parametrize("ending", ["shp", "gpkg", "fgb", "parquet", "native.parquet"])
def test_maps_as_points_and_windows(tmp_path, ending):
    outline = shapely.Polygon([(0, 0), (100, 0), (90, 100), (0, 100)], [[(1, 1), (2, 1), (1, 2)]])
    for name, shapes in {"points": shapely.points(SIX), "plot": [outline]}.items():
        frame = geopandas.GeoDataFrame(
            {"girth": 1.0}, range(len(shapes)), geometry=shapes, crs=27700
        )
        if "parquet" in ending:
            encoding = "geoarrow" if "native" in ending else "WKB"
            frame.to_parquet(tmp_path / f"{name}.{ending}", geometry_encoding=encoding)
        else:
            frame.to_file(tmp_path / f"{name}.{ending}")
    found = read(tmp_path / f"points.{ending}", tmp_path / f"plot.{ending}")
    assert sorted(found[0].tolist()) == sorted(SIX)
    assert found.window.geometry.equals(outline)
    assert found.to_geopandas().crs == 27700
    with pytest.raises(dpp.InputError, match="Polygon"):
        read(tmp_path / f"plot.{ending}")


def test_one_geopackage_holds_both(tmp_path):
    path = tmp_path / "survey.gpkg"
    geopandas.GeoSeries([shapely.box(0, 0, 100, 100)], crs=27700).to_file(path, layer="plot")
    geopandas.GeoSeries(shapely.points(SIX), crs=27700).to_file(path, layer="trees")
    found = read(path, path)
    assert (found[0].tolist(), found.window) == (SIX, cube(2, 100))


def test_windows_in_a_tables_column_and_as_wkb(tmp_path):
    parts = [shapely.box(0, 0, 1, 1), shapely.box(5, 5, 6, 7)]
    for column in (shapely.to_wkt(parts), shapely.to_wkb(parts, hex=True)):
        pd.DataFrame({"shape": column, "name": ["a (1)", "b"]}).to_csv(
            tmp_path / "w.csv", index=False
        )
        assert dpp.read_window(tmp_path / "w.csv").volume == 3
    (tmp_path / "w.wkb").write_bytes(shapely.multipolygons(parts).wkb)
    assert dpp.read_window(tmp_path / "w.wkb").volume == 3


@pytest.mark.parametrize("height", [0, 12.5])
def test_a_level_z_is_no_coordinate(height):
    frame = pd.DataFrame(SIX, columns=["x", "y"]).assign(z=height)
    assert read(frame, None, "was guessed")[0].tolist() == SIX


def test_a_packed_file_that_would_not_fit_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "p.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 10**6))
    monkeypatch.setattr("gpudpp._core.checks.available_bytes", lambda: 10**6)
    with pytest.raises(dpp.InputError, match="would take at least"):
        read(path)


@pytest.mark.parametrize("form", ["to_pandas", "to_geopandas"])
def test_a_filtered_frame_holds_the_replicates_that_are_left(form):
    patterns = dpp.sample(PAPER, 100, rng=1)
    frame = getattr(patterns, form)()
    assert_same(dpp.read(frame[frame.replicate == 3]), patterns[3:4])
    assert_same(dpp.read(frame[frame.replicate % 2 == 0]), patterns[::2])
    assert len(dpp.read(frame[frame.replicate != 7])) == 99


def test_a_frame_keeps_its_empty_patterns():
    patterns = dpp.sample(dpp.Gaussian(1, 0.1), 100, rng=1)
    frame = patterns.to_pandas()
    assert_same(dpp.read(frame), patterns)
    with pytest.raises(dpp.InputError, match="may be empty or filtered out"):
        dpp.read(half := frame[frame.x < 0.5])
    assert len(dpp.read(half, replicate="replicate")) == half.replicate.nunique()


def test_a_filtered_parquet_file(tmp_path):
    patterns, path = dpp.sample(PAPER, 10, periodic=True, rng=1), tmp_path / "p.parquet"
    patterns.save(path)
    whole = parquet.read_table(path)
    parquet.write_table(whole.filter(compute.field("replicate") >= 6), path)
    found = dpp.read(path)
    assert_same(found, patterns[6:])
    assert (found.periodic, "seed" in found.info) == (True, False)
    parquet.write_table(whole.filter(compute.field("replicate") == 2).select(["x", "y"]), path)
    assert_same(dpp.read(path), patterns[2:3])


def test_saved_points_that_were_rescaled_are_outside_their_window(tmp_path):
    dpp.sample(PAPER, 3, rng=1).save(path := tmp_path / "p.parquet")
    whole = parquet.read_table(path)
    parquet.write_table(whole.set_column(1, "x", compute.multiply(whole["x"], 100)), path)
    with pytest.raises(dpp.InputError, match="has points outside"):
        dpp.read(path)
    assert len(dpp.read(path, PLOT)) == 3


def test_copies_of_a_point_are_merged_on_request():
    rows = {"replicate": [0, 0, 0, 1, 0], "x": [1, 2, 1, 1, 1], "y": [3, 4, 3, 3, 3]}
    found = read(rows, warned="repeats a point in rows 2, 4: left out", duplicates="merge")
    assert [each.tolist() for each in found] == [[[1, 3], [2, 4]], [[1, 3]]]


def test_points_of_two_types_may_share_a_place():
    rows = {"kind": list("aba"), "x": [1, 1, 1], "y": [3, 3, 3]}
    found = read(rows, warned="in row 2: left out", marks="kind", duplicates="merge")
    assert found.marks.tolist() == ["a", "b"]


def test_a_hull_has_the_area_of_the_convex_window_it_came_from():
    disc = dpp.Ball([5, 5], 1)
    areas = [
        dpp.read(x, "hull").window.volume
        for x in dpp.sample(dpp.Gaussian(30, 1e-3), 200, window=disc, rng=1)
    ]
    assert abs(np.mean(areas) - disc.volume) < 4.5 * np.std(areas) / np.sqrt(len(areas))
    with pytest.raises(dpp.InputError, match="span no area"):
        dpp.read(np.array([[0, 0], [1, 1], [2, 2]]), "hull")
