"""Tables that could pass for other points are read rightly, or refused with the cause."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gpudpp as dpp

POINTS = np.random.default_rng(1).uniform(2, 98, (30, 2)).round(2)
MEAN = "{:.2f},{:.2f}".format(*POINTS.mean(0))
DEGREES = np.random.default_rng(2).uniform(-0.5, 0.5, (2, 30))


@pytest.fixture
def read(tmp_path):
    def read(header, row, last="", **options):
        """`row` is a format, or a function of the row's number that gives one."""
        forms = map(row, range(30)) if callable(row) else [row] * 30
        rows = [form.format(*POINTS[i], i=i + 1) for i, form in enumerate(forms)]
        (path := tmp_path / "p.csv").write_text("\n".join([header, *rows, last]), "utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dpp.DataWarning)
            return dpp.read(path, "0,0,100,100", **options)

    return read


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("x1,x2,y", "{},{},3"),
        ("Tree ID  x  y  dbh  species", "{i}  {}  {}  20  Quercus robur"),
        ("Tree ID   x       y       species", "{i:<9} {:<7} {:<7} Quercus robur"),
        ("plot  x  y", "Plot {i}  {}  {}"),
        (" sp     x      y  dbh note", "oak {:5.2f}  {:5.2f}   20    a"),
        ("        x      y  dbh note", "{i:<2}  {:5.2f}  {:5.2f} 20.5  oak"),
        ("30 2", "{} {}"),
        ("2,30", "{},{}"),
        ("tag,x,y", "# {i},{},{}"),
        ("# trees\ntag,x,y", "# T{i},{},{}"),
        ('"X","x","y"', "{i},{},{}"),
        ("x (m),y (metres),z (cm)", "{},{},{i}"),
        ("X,Y,lon,lat", "{},{},10.{i},60.{i}"),
    ],
)
def test_the_right_points_are_read(read, header, row):
    np.testing.assert_array_equal(read(header, row).points, POINTS)


@pytest.mark.parametrize(
    ("header", "row", "last", "words"),
    [
        ("x1,y1,x2,y2", "{0},{1},{0},{1}", "", r"\['x1', 'x2'\] and \['x1', 'y1'\]"),
        ("x1,y1,x2,y2,cx,cy", "{0},{1},{0},{1},{0},{1}", "", "pass their centres"),
        ("x1,x2,lon,lat", "{i},3,{},{}", "", r"and \['lon', 'lat'\]"),
        ("30 0", "{} {}", "", "could count the other 30"),
        ("tag x y", "# {i} {} {}", "", "is a comment"),
        ("x (m),y (dm)", "{},{}", "", "'x .m.' in m and 'y .dm.' in dm"),
        ("x,y\nm,cm", "{},{}", "", "'x' in m and 'y' in cm"),
        ("x,y", "{},{}", MEAN, "Total or Mean in line 32"),
        ("id,x,y", "T{i},{},{}", f"\nMoyenne,{MEAN}\nCV,40,41", "Total or Mean in line 33"),
        ("id,x,y", "T{i},{},{}", "\nSD,{:.2f},{:.2f}".format(*POINTS.std(0)), "Mean in line 33"),
        ("health,x,y", "Good,{},{}", "Average,3,4", "Total or Mean in line 32"),
        ("id,x,y,health", "{i},{},{},Good", f"31,{MEAN},Average", "Total or Mean in line 32"),
    ],
)
def test_what_is_unclear_is_refused(read, header, row, last, words):
    with pytest.raises(dpp.InputError, match=words):
        read(header, row, last)


@pytest.mark.parametrize(
    "last",
    [
        *(f"\n{label},{MEAN}" for label in ("Avg", "Plot mean", "Moyenne", "")),
        f",{MEAN}",
        "\nMedian,{:.3f},{:.3f}".format(*np.median(POINTS, 0)),
        "\nSomme,{:.2f},{:.2f}".format(*POINTS.sum(0)),
        f"\nMoyenne,{MEAN}\n" + "Écart-type,{:.1f},{:.1f}".format(*POINTS.std(0, ddof=1)),
    ],
)
@pytest.mark.parametrize("tag", ["T{i}", "{i}"])
def test_closing_figures_are_known_by_their_numbers(read, tag, last):
    found = read("id,x,y", tag + ",{},{}", last)
    np.testing.assert_array_equal(found.points, POINTS)
    assert len(found.info["left_out"]) == len(last.strip().splitlines())


def test_a_point_after_a_blank_line_or_at_the_centre_of_a_layout_stays(read, tmp_path):
    assert read("id,x,y", "T{i},{},{}", "\nExtra,50.5,40.5").counts.tolist() == [31]
    (path := tmp_path / "q.csv").write_text(
        "x,y\n1.25,1.25\n9.25,1.25\n1.25,9.25\n9.25,9.25\n5.25,5.25"
    )
    assert dpp.read(path, "0,0,10,10").counts.tolist() == [5]


@pytest.mark.parametrize("at", [[29], [10], [0], [10, 29], [9, 19, 29]])
@pytest.mark.parametrize("tag", ["T{i}", "{i}"])
def test_average_is_a_class_in_rows_that_have_their_own_tags(read, tag, at):
    health = ["Average" if i in at else ["Good", "Poor"][i % 2] for i in range(30)]
    found = read("id,x,y,health", lambda i: tag + ",{},{}," + health[i], marks="health")
    assert found.marks.tolist() == health


def test_degrees_under_other_names_and_with_their_hemispheres_apart():
    lon, lat = DEGREES
    east, north = np.where(lon < 0, "W", "E"), np.where(lat < 0, "S", "N")
    expected = dpp.read({"lon": lon, "lat": lat}, "-1,-1,1,1").points
    for columns in (
        {"X": lon, "Y": lat, "longitude": lon, "latitude": lat},
        {"X": lat, "Y": lon, "longitude": lon.round(4), "latitude": lat.round(4)},
        {"x_wgs84": lon, "y_wgs84": lat},
        {"lat": abs(lat), "lon": abs(lon), "N/S": north, "EW": east},
        {"lat": abs(lat), "a": north, "lon": abs(lon), "b": east},
        {"lat": lat, "lon": abs(lon), "lat_dir": north, "lon_dir": east},
        {"lon": lon, "lat": lat, "aspect": north[::-1]},
    ):
        found = dpp.read(pd.DataFrame(columns), "-1,-1,1,1")
        np.testing.assert_array_equal(found.points, expected)
    with pytest.raises(dpp.InputError, match="contradicts the sign"):
        dpp.read({"lon": lon, "lat": lat, "NS": ["N"] * 30}, "-1,-1,1,1")
    with pytest.raises(dpp.InputError, match="minutes in the column 'lat_min'"):
        dpp.read({"lat_deg": [1, 2], "lat_min": [5, 9], "lon_deg": [3, 4]}, "0,0,5,5")


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("0,0|10,0|10,10|0,10||2,6|6,6|6,2|2,2", 84),
        ("0,0|10,0|10,10|0,10|# hole|5,5|6,5|6,6|5,6", 99),
        ("0,0|1,0|1,1|0,1|0,0||5,5|7,5|7,7|5,7|5,5", 5),
        ("0,0||10,0||10,10||0,10", 100),
        ("0,0|10,0|10,10||0,10", 100),
        ("0,0|5,-1|10,0||10,10|5,11|0,10", None),
    ],
)
def test_a_gap_among_vertices_starts_a_ring(tmp_path, text, area):
    (path := tmp_path / "w.csv").write_text("x,y\n" + text.replace("|", "\n"))
    if area is None:
        with pytest.raises(dpp.InputError, match="gap before line 6"):
            dpp.read_window(path)
    else:
        assert dpp.read_window(path).volume == area
