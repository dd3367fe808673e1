"""Balls, polygons and thinning."""

import json
import pickle

import numpy as np
import pytest
import shapely
from helpers import PAPER, assert_has_law, assert_mean, assert_same, cube, model_with

import gpudpp as dpp
from gpudpp._cli.main import main

HOLE = [[1, 1], [2, 1], [1.5, 2]]
HOLED = dpp.Polygon([[0, 0], [4, 0], [4, 2], [2.5, 2.2], [2, 3.5], [0, 3]], [HOLE])
ISLANDS = shapely.MultiPolygon([shapely.box(0, 0, 2, 1), shapely.Point(3, 1).buffer(0.8, 4)])
WINDOWS = {
    "holed": HOLED,
    "islands": ISLANDS,
    "disc": dpp.Ball([1, 1], 1.5),
    "ball": dpp.Ball([0, 0, 9], 1),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "name", "top"),
    [
        ("holed", "gaussian", 0.3),
        ("islands", "gaussian", 1),
        ("disc", "matern-0.5", 0.4),
        ("disc", "gaussian", 1),
        ("ball", "gaussian", 0.3),
    ],
)
def test_counts_follow_the_law_in_any_window(shape, name, top):
    window = WINDOWS[shape]
    model = model_with(name, getattr(window, "d", 2), top)
    patterns, law = (
        dpp.sample(model, 3000, window=window, rng=1, tolerance=1e-3),
        dpp.count_law(model, window),
    )
    assert law.mean() == pytest.approx(patterns.window.volume)
    assert patterns.window.contains(patterns.points).all()
    assert law.error < 0.03
    assert_has_law(patterns.counts, law)


@pytest.mark.parametrize("name", ["gaussian", "matern-0.5"])
def test_a_square_polygon_has_the_law_of_the_box(name):
    model = model_with(name, 2, 0.8)
    ours, box = (dpp.count_law(model, w) for w in (shapely.box(0, 0, 3, 3), cube(2, 3)))
    assert ours.var() == pytest.approx(box.var(), rel=1e-5)
    assert np.abs(ours.pmf(range(30)) - box.pmf(range(30))).max() <= ours.error + box.error < 0.03


def test_a_hole_stays_empty_and_is_drawn(figures):
    patterns = dpp.sample(model_with("gaussian", 2, 0.3), 500, window=HOLED, rng=1)
    assert not dpp.Polygon(HOLE).contains(patterns.points).any()
    assert len(patterns.plot().lines) == 3
    assert pickle.loads(pickle.dumps(HOLED)) == HOLED


def test_a_window_and_a_thinning_give_the_same_patterns_on_a_gpu(devices):
    model, options = dpp.Thinned(model_with("gaussian", 2, 0.2), 0.5), {"window": HOLED, "rng": 1}
    expected = dpp.sample(model, 40, **options)
    assert_same(dpp.sample(model, 40, on_device=True, **options).to_host(), expected)
    histogram = dpp.study(model, 40, backend="cuda", **options).count_histogram
    np.testing.assert_array_equal(histogram, np.bincount(expected.counts))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lazy", "spectral"])
def test_thinning_by_a_function(method):
    model = dpp.Thinned(model_with("gaussian", 2, 0.5, 10), lambda x: x[:, 0] ** 2)
    patterns = dpp.sample(model, 5000, method=method, rng=2)
    assert_has_law(patterns.counts, dpp.count_law(model))
    assert_mean([pattern.sum(axis=0) for pattern in patterns], [10 / 4, 10 / 6])
    assert_same(dpp.sample(model, 5, first=4995, method=method, rng=2), patterns[4995:])


def test_thinning_by_a_raster_and_twice():
    model = dpp.Thinned(dpp.Thinned(PAPER, [[1, 0.5, 0], [0.2, 0, 1]]), 0.5)
    patterns = dpp.sample(model, 2000, window=dpp.Box([1, 1], [3, 2]), rng=3)
    cells = [np.histogram2d(*x.T, (2, 3), [[1, 3], [1, 2]])[0].ravel() for x in patterns]
    assert_mean(cells, np.array([1, 0.5, 0, 0.2, 0, 1]) * 50 / 6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: dpp.Polygon([[0, 0], [2, 2], [2, 0], [0, 2]]), r"Self-intersection\[1 1\]"),
        (lambda: dpp.Polygon(HOLE, [np.add(HOLE, 9)]), "Hole lies outside"),
        (lambda: dpp.Polygon([[0, 0], [1, 1]]), "three or more"),
        (lambda: dpp.sample(PAPER, window=shapely.Point(0, 0)), "Point is not a window"),
        (lambda: dpp.Ball([0, 0], -1), "radius=-1"),
        (lambda: dpp.FiniteSet([1, 2, 1]), r"\[1\.0\] twice"),
        (lambda: dpp.sample(PAPER, window=HOLED, periodic=True), "needs a Box"),
        (lambda: dpp.Thinned(PAPER, [[0, 1.5]]), r"retention is 1\.5 at \[0, 1\]"),
        (lambda: dpp.Thinned(PAPER, [0.5, 0.5]), "2 axes"),
        (lambda: dpp.sample(dpp.Thinned(PAPER, lambda x: -x[:, 0]), rng=1), r"retention is -0\.9"),
        (
            lambda: dpp.study(dpp.Thinned(PAPER, 0.5), 5, r=[0.1]),
            "need a stationary model in a Box",
        ),
        (lambda: dpp.trace(PAPER, window=dpp.Ball([0, 0], 0.2)), "in a Box"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(dpp.InputError, match=words):
        make()


@pytest.mark.parametrize("form", ["typed", "utf-8-sig", "utf-16"])
def test_the_command_takes_a_polygon(tmp_path, capsys, form):
    window = HOLED.geometry.wkt
    if form != "typed":
        feature = {
            "type": "Feature",
            "properties": {},
            "geometry": HOLED.geometry.__geo_interface__,
        }
        (window := tmp_path / "plot.geojson").write_text(
            json.dumps({"type": "FeatureCollection", "features": [feature]}), form
        )
    command = [
        "study",
        "gaussian",
        "--rho",
        "1",
        "--alpha",
        "0.2",
        "--replicates",
        "20",
        "--seed",
        "1",
        "--json",
    ]
    assert main([*command, "--window", str(window), "--out", str(tmp_path / "out")]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["count_mean"]["theory"] == pytest.approx(HOLED.volume)
    assert len(record["pcf"]["r"]) == 101
    assert (tmp_path / "out/pcf.csv").exists()


@pytest.mark.parametrize(
    ("words", "model", "options"),
    [
        (
            "ginibre --rho 2 --beta 0.5 --window ball:0,0,0.5",
            dpp.Ginibre(2, 0.5),
            {"window": dpp.Ball([0, 0], 0.5)},
        ),
        ("sine --rho 3 --retention 0.5", dpp.Thinned(dpp.Sine(3), 0.5), {}),
        (
            "bessel --rho 40 --alpha max --sigma 8 --periodic --given 0.5,0.5 --count 30",
            dpp.Bessel(40, dpp.Bessel.alpha_max(40, 8), 8),
            {"periodic": True, "given": [0.5, 0.5], "count": 30},
        ),
        (
            "power-exponential --rho 5 --alpha 0.2 --nu 2 --d 1",
            dpp.PowerExponential(5, 0.2, 2, 1),
            {},
        ),
    ],
)
def test_the_command_prints_the_patterns_of_any_family(capsys, words, model, options):
    command, expected = (
        f"sample {words} --replicates 12 --seed 1".split(),
        dpp.sample(model, 12, rng=1, **options),
    )
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["patterns"] == [x.tolist() for x in expected]
    assert main(command) == 0
    table = np.genfromtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")
    assert set(table[:, 0]) == set(range(12))
    np.testing.assert_array_equal(table[~np.isnan(table[:, 1]), 1:], expected.points)


def test_map_coordinates_leave_the_count_law_alone():
    model = dpp.Ginibre(3)
    near, far = (dpp.count_law(model, dpp.Box([x, x], [x + 1, x + 1])) for x in (0, 5e6))
    assert far.var() == pytest.approx(near.var(), rel=1e-6)


def test_large_windows_have_the_variance_of_their_shape():
    model = model_with("gaussian", 2, 1)
    ours, box = (dpp.count_law(model, w) for w in (shapely.box(0, 0, 30, 30), cube(2, 30)))
    assert ours.var() == pytest.approx(box.var(), rel=1e-5)
    k = np.arange(800, 1000)
    assert np.abs(ours.pmf(k) - box.pmf(k)).max() <= ours.error < 1e-3


def test_a_thinned_torus_has_its_law():
    model = dpp.Thinned(model_with("gaussian", 2, 0.5, 12), lambda x: x[:, 1])
    counts = dpp.sample(model, 5000, periodic=True, rng=1).counts
    assert_has_law(counts, dpp.count_law(model, periodic=True))
