import csv
import json
from fractions import Fraction
from functools import partial
from pathlib import Path

import coupled
import numpy as np
import pytest
import shapely
from helpers import PAPER, SIGMAS, assert_same_figures, cube
from hypothesis import given, strategies
from scipy import stats
from test_folders import no_figures

import gpudpp as dpp
from gpudpp._statistics.moments import Moments
from gpudpp._statistics.study.totals import FRACTION_BITS, Totals


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("periodic", [True, False])
def test_it_pools_the_patterns_that_sample_gives(periodic):
    options = {"rng": 1, "first": 4, "periodic": periodic, "window": dpp.Box([3, 3], [4, 5])}
    result, patterns = coupled.study(PAPER, 500, **options), coupled.sample(PAPER, 500, **options)
    np.testing.assert_array_equal(result.count_histogram, np.bincount(patterns.counts))
    assert result.count_mean.value == pytest.approx(patterns.counts.mean())
    assert result.count_variance.value == pytest.approx(patterns.counts.var(ddof=1))
    curves = dpp.pcf(patterns, result.pcf.r, bandwidth=result.pcf.bandwidth, intensity=50)
    np.testing.assert_allclose(result.pcf.mean, curves.mean, atol=1e-7)
    np.testing.assert_allclose(result.pcf.stderr, curves.stderr, atol=1e-7)


def test_the_figures_lie_within_their_errors_of_theory():
    result = coupled.study(PAPER, 40_000, rng=2)
    for figure in (result.count_mean, result.count_variance):
        assert abs(figure.value - figure.theory) < SIGMAS * figure.stderr
    assert result.count_mean.stderr == pytest.approx(np.sqrt(43.9157 / 40_000), rel=0.03)
    assert result.count_variance.stderr == pytest.approx(43.9157 * np.sqrt(2 / 40_000), rel=0.05)
    assert (np.abs(result.pcf.mean - result.pcf.theory) < SIGMAS * result.pcf.stderr).all()


@pytest.mark.parametrize("options", [{"workers": 7}, {"method": "sweep"}, {"backend": "numpy"}])
def test_no_bit_depends_on_how_the_work_is_done(options):
    common = {"rng": 3, "window": cube(2, 0.3)}
    ours, other = (
        coupled.study(PAPER, 60, workers=1, **common),
        coupled.study(PAPER, 60, **common | options),
    )
    np.testing.assert_array_equal(ours.count_histogram, other.count_histogram)
    np.testing.assert_array_equal(ours.pcf.mean, other.pcf.mean)
    np.testing.assert_array_equal(ours.pcf.stderr, other.pcf.stderr)


@given(strategies.lists(strategies.floats(0, 1e5) | strategies.floats(0, 1e30), min_size=1))
def test_the_sums_are_exact_at_any_size(values):
    record = Totals.of(np.zeros(len(values), np.int64), np.array(values)[:, None]).as_record()
    whole = [round(Fraction(value) * 2**FRACTION_BITS) for value in values]
    assert record["pcf"] == [[str(sum(whole))], [str(sum(value**2 for value in whole))]]
    assert Totals.from_record(record).as_record() == record


def test_the_folder_holds_the_result(tmp_path):
    folder = tmp_path / "new" / "résultats"
    result = coupled.study(PAPER, 300, rng=2**70, out=folder)
    assert sorted(contents(folder)) == [
        "counts.csv",
        "counts.png",
        "pcf.csv",
        "pcf.png",
        "study.json",
    ]
    counts = np.genfromtxt(folder / "counts.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(counts["theory"], result.count_law.pmf(counts["count"]))
    assert counts["patterns"] @ counts["count"] / 300 == pytest.approx(result.count_mean.value)
    curve = np.genfromtxt(folder / "pcf.csv", delimiter=",", names=True)
    for name in ("r", "mean", "stderr", "theory"):
        np.testing.assert_array_equal(curve[name], getattr(result.pcf, name))
    record = json.loads((folder / "study.json").read_text())
    assert (record["format_version"], record["run"]["method"]) == (3, "lazy")
    assert record["settings"]["seed"] == str(2**70)
    assert record["settings"]["model"] == {"family": "Gaussian", "rho": 50, "alpha": 0.04, "d": 2}
    assert all((folder / f"{name}.png").read_bytes()[1:4] == b"PNG" for name in ("counts", "pcf"))


def test_one_empty_pattern_makes_a_study_with_nulls(tmp_path):
    result = coupled.study(PAPER, 1, window=cube(2, 0.001), rng=1, out=tmp_path)
    assert result.count_histogram.tolist() == [1]
    record = json.loads((tmp_path / "study.json").read_text(), parse_constant=pytest.fail)
    assert record["count_variance"]["value"] is None


@pytest.mark.usefixtures(no_figures.__name__)
def test_only_the_same_study_replaces_files_unasked(tmp_path):
    coupled.study(PAPER, 10, rng=1, out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    coupled.study(PAPER, 10, rng=1, out=tmp_path, workers=1)
    with pytest.raises(dpp.InputError, match=r"already holds counts\.csv.* overwrite"):
        coupled.study(PAPER, 10**9, rng=1, out=tmp_path)
    assert contents(tmp_path) == before
    coupled.study(PAPER, 10, rng=2, out=tmp_path, overwrite=True)
    assert contents(tmp_path)["pcf.csv"] != before["pcf.csv"]
    assert contents(tmp_path)["notes.txt"] == b"mine"


@pytest.mark.parametrize(("out", "words"), [("pcf.csv", "it is a file"), (".", "already holds")])
def test_a_users_file_is_never_lost(tmp_path, out, words):
    (tmp_path / "pcf.csv").write_text("mine")
    with pytest.raises(dpp.InputError, match=words):
        coupled.study(PAPER, 10**9, out=tmp_path / out)
    assert contents(tmp_path) == {"pcf.csv": b"mine"}


@pytest.mark.usefixtures(no_figures.__name__)
def test_a_full_disk_leaves_the_old_files_whole(tmp_path, monkeypatch):
    coupled.study(PAPER, 10, rng=1, out=tmp_path)
    before, write = contents(tmp_path), Path.write_bytes

    def fills_up(path, data):
        write(path, data)
        if path.name == "pcf.png":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fills_up)
    with pytest.raises(OSError, match="No space"):
        coupled.study(PAPER, 10, rng=2, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_the_plot_has_both_panels(figures):
    result = coupled.study(PAPER, 50, rng=1)
    counts, curve = result.plot().axes
    np.testing.assert_array_equal(counts.lines[0].get_ydata(), result._count_table()[2])
    np.testing.assert_array_equal(curve.lines[-1].get_ydata(), result.pcf.theory)


def extent(points):
    return np.ptp(points, axis=0) + 6e6 if len(points) else [np.nan, np.nan]


MANY = ["k", "l", "g", "j", "structure_factor", partial(dpp.pcf, r=[0.05, 0.1]), extent, len]


def test_statistics_are_those_of_the_patterns():
    options = {"window": cube(2, 0.25), "rng": 1}
    found, patterns = (
        coupled.study(PAPER, 300, statistics=MANY, **options).statistics,
        coupled.sample(PAPER, 300, **options),
    )
    for name, function in (("l", partial(dpp.l_function, intensity=50)), ("g", dpp.g_function)):
        curves = function(patterns, found[name].r)
        np.testing.assert_allclose(found[name].mean, curves.mean, rtol=1e-12)
        np.testing.assert_allclose(found[name].stderr, curves.stderr, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(found["k"].theory, PAPER.ripley_k(found["k"].r))
    values = np.array([extent(x) for x in patterns if len(x)]) - 6e6
    assert found["extent"].patterns.tolist() == [len(values)] * 2 != [300] * 2
    np.testing.assert_allclose(found["extent"].stderr, stats.sem(values), rtol=1e-12)
    assert found["len"].mean == pytest.approx(patterns.counts.mean())


@pytest.mark.slow
@pytest.mark.usefixtures(no_figures.__name__)
def test_parts_pool_to_the_whole_and_no_bit_of_any_statistic_depends_on_the_split(tmp_path):
    options = {"window": cube(2, 0.25), "statistics": MANY, "rng": 1}
    for first, size in ((7, 1), (0, 7), (8, 52)):
        coupled.study(PAPER, size, first=first, out=tmp_path / str(first), workers=size, **options)
    merged = dpp.read_study(*tmp_path.iterdir(), out=tmp_path / "merged")
    assert_same_figures(
        merged, coupled.study(PAPER, 60, workers=1, out=tmp_path / "whole", **options)
    )
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    coupled.study(PAPER, 1, first=7, out=tmp_path / "other", **options | {"rng": 2})
    for name, words in (("8", "7 to 7 are missing"), ("0", "both hold"), ("other", "in seed")):
        with pytest.raises(dpp.InputError, match=words):
            dpp.read_study(tmp_path / "0", tmp_path / name)


@given(strategies.lists(strategies.floats(-1e100, 1e100), min_size=1))
def test_sums_of_any_numbers_are_exact(values):
    record = Moments.of([np.array(values)[:, None]]).as_record()
    assert Fraction(record["sums"][0][0]) == sum(map(Fraction, values))
    squares = Fraction(record["products"][0][0][0]) - sum(Fraction(x) ** 2 for x in values)
    assert abs(squares) < 1e-300
    assert Moments.from_record(record).as_record() == record


def test_conditions_and_regions_have_theory_only_where_it_is_known():
    given_one = coupled.study(PAPER, 5, given=[[0.5, 0.5]], count=30, periodic=True, rng=1)
    assert (given_one.count_law, given_one.count_mean.value) == (None, 30)
    region = coupled.study(PAPER, 5, window=cube(2, 1e4), region=cube(2, 1), rng=1)
    assert region.count_variance.theory == pytest.approx(43.9157, abs=1e-4)


@pytest.mark.usefixtures(no_figures.__name__)
def test_a_users_name_stays_text(tmp_path):
    coupled.study(PAPER, 2, statistics={"=1+1": len, "../a,b": len}, rng=1, out=tmp_path)
    rows = list(csv.reader((tmp_path / "statistics.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["statistic", "'=1+1", "../a,b"]


@pytest.mark.parametrize(
    ("statistics", "words"),
    [
        ("ll", "Did you mean 'l'"),
        ([len, len], "two statistics are called 'len'"),
        (lambda x: x[:, 0], "return as many for every pattern"),
        (lambda x: None, "gave None for replicate 0"),
        (lambda x: np.inf, "gave inf for replicate 0"),
        (partial(dpp.g_function, correction="km"), "use 'border'"),
        (partial(dpp.k_function, intensity=3), "'intensity' is not known"),
    ],
)
def test_bad_statistics_are_named(statistics, words):
    with pytest.raises(dpp.InputError, match=words):
        coupled.study(PAPER, 9, statistics=statistics, rng=1)


@pytest.mark.parametrize(
    "window",
    [
        dpp.Ball([2, 2], 0.5),
        dpp.Polygon([[0, 0], [1.5, 0], [0.2, 1]]),
        dpp.Polygon(shapely.box(0, 0, 1, 0.6) | shapely.box(1.5, 1, 1.6, 1.1)),
    ],
    ids=["disc", "triangle", "a large plot and a small one"],
)
def test_the_pair_correlation_is_unbiased_outside_a_box(window):
    curve = dpp.study(PAPER, 20_000, window=window, rng=1).pcf
    assert (np.abs(curve.mean - curve.theory) < SIGMAS * curve.stderr)[curve.r > 0.01].all()
