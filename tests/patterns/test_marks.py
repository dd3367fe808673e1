"""Points of several types: their files, their summaries and their tests."""

import json
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import DATA, HOLED, PAPER, SIGMAS, assert_same, cube
from hypothesis import given, strategies
from scipy.spatial.distance import cdist

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._statistics.theory import void_probability

SQUARE = cube(2, 1)
ODD = ["=1+1", "'=1+1", "nan", 'a,"b"', "two\nlines", "Érable", "NA", "007", "$x$", "_own"]


def marked(points, marks, window=SQUARE):
    return dpp.Patterns.from_arrays(points, window, marks=marks)


def overlaid(first, second):
    pairs = list(zip(first, second, strict=True))
    return marked(
        [np.vstack(pair) for pair in pairs],
        [["a"] * len(a) + ["b"] * len(b) for a, b in pairs],
        first.window,
    )


def with_odd_labels():
    points = np.random.default_rng(1).random((12, 2))
    return marked([points[:10], [], points[10:]], [ODD, [], ODD[:2]])


@pytest.mark.parametrize("suffix", [".parquet", ".npz", ".csv"])
def test_marks_go_through_files(tmp_path, suffix):
    expected = with_odd_labels()
    expected.save(path := tmp_path / f"p{suffix}")
    for found in (
        dpp.read(path),
        dpp.read(path, cube(2, 2)),
        dpp.read(path, marks="species"),
        dpp.read(expected.to_pandas()),
        dpp.read(DATA / f"format-2/patterns{suffix}"),
    ):
        assert_same(found, expected)
        assert found.marks.tolist() == ODD + ODD[:2]
    if suffix == ".csv":
        assert ",=" not in path.read_text()


def test_marks_follow_slices_and_split_by_type(figures):
    patterns = with_odd_labels()
    assert patterns[2:].marks.tolist() == ODD[:2]
    assert patterns[::-1].marks.tolist() == ODD[:2] + ODD
    types = patterns.split()
    assert (sorted(types), types["=1+1"].counts.tolist()) == (sorted(ODD), [1, 0, 1])
    np.testing.assert_array_equal(types["nan"].points, patterns[0][2:3])
    ax = patterns.plot()
    assert len({line.get_color() for line in ax.lines}) == len(ax.get_legend().texts) == 10
    ax.figure.canvas.draw()


@pytest.mark.parametrize("labels", [["oak", "Ash tree", "oak"], [1, 20, 1]])
def test_every_kind_of_table_gives_the_same_marks(tmp_path, labels):
    frame = pd.DataFrame(
        {"Species": labels, "replicate": [2, 1, 2], "x": [0.1, 0.2, 0.3], "y": [0.5] * 3}
    )
    frame.to_csv(tmp_path / "a.csv", sep=";", decimal=",", encoding="utf-16")
    frame.assign(Species=[f" {label} " for label in labels]).to_csv(tmp_path / "b.csv", index=False)
    frame.to_parquet(tmp_path / "c.parquet")
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.to_numpy(object).tolist()]:
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    for source in (*tmp_path.iterdir(), frame, frame.astype({"Species": "category"})):
        assert dpp.read(source, SQUARE, marks="species").marks.tolist() == [
            str(labels[i]) for i in (0, 2, 1)
        ]


def test_a_missing_mark_is_refused_or_dropped_and_a_second_spelling_is_noted():
    table = {"kind": ["oak", None, "Oak", "NA"], "x": [0.1, 0.2, 0.3, 0.4], "y": [0.5] * 4}
    with pytest.raises(dpp.InputError, match="lacks a mark in rows 1, 3"):
        dpp.read(table, SQUARE, marks="kind")
    with pytest.warns(dpp.DataWarning) as caught:
        assert dpp.read(table, SQUARE, marks="kind", drop=True).marks.tolist() == ["oak", "Oak"]
    assert "count as two types" in str(caught[1].message)


@given(strategies.integers(2, 20), strategies.integers(2, 20))
def test_the_cross_summaries_equal_their_definitions(m, n):
    points, r = np.random.default_rng([m, n]).random((m + n + 5, 2)), np.array([0.3, 0.1])
    a, b, patterns = points[:m], points[m : m + n], marked([points], [[1] * m + [2] * n + [3] * 5])
    distances, weights = cdist(a, b), 1 / (1 - np.abs(a[:, None] - b)).prod(axis=2) / (m * n)
    k = np.array([weights[distances <= each].sum() for each in r])
    np.testing.assert_allclose(dpp.k_function(patterns, r, between=(1, 2)).mean, k, atol=1e-9)
    np.testing.assert_allclose(
        dpp.l_function(patterns, r, between=("2", "1")).mean, np.sqrt(k / np.pi), atol=1e-9
    )
    known = dpp.k_function(
        patterns, r, between=(1, 2), intensity={1: m, 2: lambda p: 2 * n + 0 * p[:, 0]}
    )
    np.testing.assert_allclose(known.mean, k / 2, atol=1e-9)
    bumps = 15 * np.maximum(1 - ((distances - 0.2) / 0.05) ** 2, 0) / (2 * np.pi * distances)
    assert dpp.pcf(patterns, 0.2, bandwidth=0.05, between=(1, 2)).mean == pytest.approx(
        np.sum(bumps * weights), abs=1e-7
    )
    far = np.minimum(a, 1 - a).min(axis=1) > 0.1
    expected = (distances.min(axis=1) <= 0.1)[far].mean() if far.any() else np.nan
    np.testing.assert_allclose(dpp.g_function(patterns, [0.1], between=(1, 2)).mean, expected)
    alone = patterns.split()["1"]
    for function in (dpp.k_function, dpp.g_function):
        np.testing.assert_allclose(
            function(patterns, r, between=(1, 1)).mean, function(alone, r).mean
        )


@pytest.mark.parametrize("function", [dpp.k_function, dpp.pcf, dpp.g_function])
def test_independent_types_follow_theory_in_any_windows(function):
    groups = [
        overlaid(*(dpp.sample(dpp.Gaussian(rho, 0.05), 60, window=w, rng=rho) for rho in (20, 60)))
        for w in (HOLED, SQUARE)
    ]
    found = function(groups, [0.03, 0.08], between=("a", "b"))
    expected = found._summary.poisson()
    if function is dpp.g_function:  # the second type is seen as from any location
        expected = 1 - void_probability(dpp.Gaussian(60, 0.05), found.r, False)
    assert (np.abs(found.mean - expected) <= SIGMAS * found.stderr).all()


def test_the_two_hypotheses_are_told_apart():
    model = dpp.Gaussian(150, 0.045)
    apart, (whole,) = (
        overlaid(*(dpp.sample(model, rng=seed) for seed in (1, 2))),
        dpp.sample(model, rng=3),
    )
    dealt = marked([whole], [np.where(np.random.default_rng(1).random(len(whole)) < 0.5, "a", "b")])

    def rejects(data, hypothesis):
        return dpp.envelope(data, hypothesis, r=[0.02, 0.04], replicates=199, rng=1).p_value <= 0.05

    for data, is_independent in ((apart, True), (dealt, False)):
        fits = {label: dpp.fit(part, "gaussian") for label, part in data.split().items()}
        assert rejects(data, "independence") == rejects(data, fits) != is_independent
        assert rejects(data, "random_labelling") == is_independent


@pytest.mark.slow
def test_the_commands_take_marks(tmp_path, capsys):
    overlaid(*(dpp.sample(PAPER, rng=seed) for seed in (1, 2))).to_pandas().to_csv(
        tmp_path / "p.csv"
    )
    points = [str(tmp_path / "p.csv"), "--window", "0,0,1,1", "--marks", "mark"]
    assert main(["summarize", *points, "--out", str(tmp_path)]) == 0
    assert "of type b" in capsys.readouterr().out
    assert "l between" in (tmp_path / "summary.csv").read_text()
    assert main(["fit", *points, "--type", "b", "--bootstrap", "0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["points"] == len(dpp.sample(PAPER, rng=2).points)
    assert main(["fit", *points, "--type", "c"]) == 2


THREE = marked([np.random.default_rng(1).random((5, 2))], [list("aabbc")])
IN_POLYGON = marked([0.4 + np.random.default_rng(1).random((4, 2)) / 9], [list("aabb")], HOLED)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (partial(dpp.pcf, THREE, between=("a", "c")), "'c' has only one point"),
        (partial(dpp.pcf, THREE, between=("a", "d")), "no point has the type 'd'"),
        (partial(dpp.pcf, THREE, between="ab"), "does not name two types"),
        (partial(dpp.pcf, dpp.sample(PAPER), between=("a", "b")), "have no types"),
        (partial(dpp.k_function, THREE, between=("a", "b"), correction="border"), "no correction="),
        (partial(dpp.fit, THREE.split()["c"], "gaussian"), "two points of the type 'c'"),
        (partial(dpp.envelope, THREE, "independence"), "choose them from 'a', 'b', 'c'"),
        (partial(dpp.envelope, IN_POLYGON, "independence"), "a fit for each type"),
        (partial(dpp.envelope, IN_POLYGON, "random_labelling", statistic="f"), "only K, L"),
        (partial(dpp.envelope, IN_POLYGON, PAPER, between=("a", "b")), "a test of two types"),
        (partial(marked, THREE, list("aabbc")), "does not match the points"),
        (partial(dpp.read, THREE.to_pandas(), marks="x"), "is a coordinate"),
        (dpp.sample(PAPER).split, "have no marks"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call()
