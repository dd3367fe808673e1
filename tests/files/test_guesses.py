"""Windows that `read` takes from the points themselves."""

import json
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import assert_mean

import gpudpp as dpp
from gpudpp._cli.main import main

SHAPES = {
    "a disc": lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.5,
    "an L": lambda x, y: (x < 0.5) | (y < 0.5),
    "a triangle": lambda x, y: x < y,
    "a slanting transect": lambda x, y: np.abs(x - y) < 0.05,
    "a pond": lambda x, y: np.hypot(x - 0.5, y - 0.5) > 0.25,
    "two plots": lambda x, y: np.abs(x - 0.5) > 0.15,
}


def images(rng, count=4, shift=1000.0, sides=100.0, n=100):
    image = np.repeat(range(count), n)
    xy = rng.random((len(image), 2)) * np.broadcast_to(sides, count)[image, None]
    return {"image": image, "x": xy[:, 0] + shift * image, "y": xy[:, 1]}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", [(1, 1), (1e3, 1e-2)])
def test_points_that_leave_their_box_empty_need_a_window(shape, scale):
    points = np.random.default_rng(1).random((5000, 2))
    with pytest.raises(dpp.InputError, match=r"leave \d+% of their box empty.*window="):
        dpp.read(points[SHAPES[shape](*points.T)][:300] * scale)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("n", [50, 100_000])
def test_a_stray_point_does_not_stretch_the_box(d, n):
    points = np.random.default_rng(1).random((n, d))
    points[7] = 5
    with pytest.raises(dpp.InputError, match="box empty"):
        dpp.read(points)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_points_that_fill_a_box_keep_the_guess(d):
    """Under 1% of Poisson patterns are refused, and repulsion makes it rarer."""
    rng, volumes = np.random.default_rng(1), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dpp.DataWarning)
        for n in rng.integers(10, 300, 200):
            with suppress(dpp.InputError):
                volumes.append(dpp.read(rng.random((n, d))).window.volume)
    assert len(volumes) >= 200 - 2 - 4.5 * np.sqrt(2)
    assert_mean(np.array(volumes), 1)


def test_images_side_by_side_get_a_hull_each():
    found = dpp.read(images(np.random.default_rng(1), 40), "hull", replicate="image")
    assert [patterns.counts.tolist() for patterns in found] == [[100]] * 40
    assert found[7].info["label"] == "7"
    assert_mean(np.array([patterns.window.volume for patterns in found]), 1e4)
    curve = dpp.k_function(found, [10])
    assert abs(curve.mean[0] - 100 * np.pi) < 4.5 * curve.stderr[0]


@pytest.mark.parametrize(("shift", "sides"), [(1000, 100), (30, 100), (0, [100, 100, 70, 100])])
def test_replicates_on_different_ground_share_no_window_in_any_order(shift, sides):
    table = pd.DataFrame(images(np.random.default_rng(1), 4, shift, sides))
    with pytest.raises(dpp.InputError, match=r"different ground.*window="):
        dpp.read(table, replicate="image")
    found, backwards = (dpp.read(rows, "hull", replicate="image") for rows in (table, table[::-1]))
    areas = [patterns.window.volume for patterns in found]
    assert areas == pytest.approx([patterns.window.volume for patterns in backwards[::-1]])
    np.testing.assert_allclose(*(dpp.k_function(data, [10]).mean for data in (found, backwards)))


@pytest.mark.parametrize(("count", "n"), [(2, 500), (4, 100), (1000, 2)])
def test_replicates_on_the_same_ground_share_their_hull(count, n):
    rng = np.random.default_rng(1)
    for _ in range(20):
        found = dpp.read(images(rng, count, 0, 100, n), "hull", replicate="image")
        assert found.counts.tolist() == [n] * count


def test_a_window_of_plots_is_not_given_whole_to_the_replicate_in_each():
    table = images(np.random.default_rng(1))
    plots = shapely.multipolygons([shapely.box(x, 0, x + 100, 100) for x in range(0, 4000, 1000)])
    with pytest.raises(dpp.InputError, match="lies in one of the window's 4 parts"):
        dpp.read(table, plots, replicate="image")
    years = dpp.read(table | {"year": [1, 2] * 200}, plots, replicate="year")
    assert (years.counts.tolist(), years.window.volume) == ([200, 200], 4e4)


def test_the_commands_take_a_window_for_each_image(tmp_path, capsys):
    table = pd.DataFrame(images(np.random.default_rng(1))).assign(cell=["on", "off"] * 200)
    table.to_csv(path := tmp_path / "cells.csv", index=False)
    options = [str(path), "--window", "hull", "--replicate", "image", "--marks", "cell", "--json"]
    groups = dpp.read(path, "hull", replicate="image")
    area = sum(patterns.window.volume for patterns in groups)
    assert main(["summarize", *options]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["patterns"], summary["intensity"]) == (4, pytest.approx(400 / area))
    assert summary["curves"]["k"]["mean"] == dpp.k_function(groups).mean.tolist()

    command = ["fit", *options, "--family", "poisson", "--bootstrap", "0"]
    assert main(command) == 2
    assert "--type 'on', take all types as one with --unmarked" in capsys.readouterr().err
    for choice, count in ((["--type", "off"], 200), (["--unmarked"], 400)):
        assert main([*command, *choice]) == 0
        assert json.loads(capsys.readouterr().out)["model"]["rho"] == pytest.approx(count / area)


def test_a_fit_needs_repeated_points_merged_also_across_types(tmp_path, capsys):
    points = dpp.sample(dpp.Gaussian(50, 0.05), rng=1)[0]
    table = pd.DataFrame(points[[0, *range(len(points))]], columns=["x", "y"]).assign(kind="a")
    table.loc[0, "kind"] = "b"
    table.to_csv(path := tmp_path / "p.csv", index=False)
    command = f"fit {path} --window 0,0,1,1 --marks kind --unmarked --bootstrap 0 --json".split()
    assert main(command) == 2
    assert "merge" in capsys.readouterr().err
    assert main([*command, "--duplicates", "merge"]) == 0
    assert json.loads(capsys.readouterr().out)["points"] == len(points)
