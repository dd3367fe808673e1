import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import PAPER, SIGMAS, cube
from hypothesis import given, strategies

import gpudpp as dpp
from gpudpp._files import studies
from gpudpp._statistics.tally import FRACTION_BITS, Tally

pytestmark = pytest.mark.usefixtures("coupling")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("periodic", [True, False])
def test_it_pools_the_patterns_that_sample_gives(periodic):
    options = {"rng": 1, "first": 4, "periodic": periodic, "window": dpp.Box([3, 3], [4, 5])}
    result, patterns = dpp.study(PAPER, 500, **options), dpp.sample(PAPER, 500, **options)
    np.testing.assert_array_equal(result.count_histogram, np.bincount(patterns.counts))
    assert result.count_mean.value == pytest.approx(patterns.counts.mean())
    assert result.count_variance.value == pytest.approx(patterns.counts.var(ddof=1))
    curves = dpp.pcf(patterns, result.pcf.r, bandwidth=result.pcf.bandwidth, intensity=50)
    np.testing.assert_allclose(result.pcf.mean, curves.mean, atol=1e-7)
    np.testing.assert_allclose(result.pcf.stderr, curves.stderr, atol=1e-7)


def test_the_figures_lie_within_their_errors_of_theory():
    result = dpp.study(PAPER, 40_000, rng=2)
    for figure in (result.count_mean, result.count_variance):
        assert abs(figure.value - figure.theory) < SIGMAS * figure.stderr
    assert result.count_mean.stderr == pytest.approx(np.sqrt(43.9157 / 40_000), rel=0.03)
    assert result.count_variance.stderr == pytest.approx(43.9157 * np.sqrt(2 / 40_000), rel=0.05)
    assert (np.abs(result.pcf.mean - result.pcf.theory) < SIGMAS * result.pcf.stderr).all()


@pytest.mark.parametrize("options", [{"workers": 7}, {"method": "sweep"}, {"backend": "numpy"}])
def test_no_bit_depends_on_how_the_work_is_done(options):
    common = {"rng": 3, "window": cube(2, 0.3)}
    ours, other = (
        dpp.study(PAPER, 60, workers=1, **common),
        dpp.study(PAPER, 60, **common | options),
    )
    np.testing.assert_array_equal(ours.count_histogram, other.count_histogram)
    np.testing.assert_array_equal(ours.pcf.mean, other.pcf.mean)
    np.testing.assert_array_equal(ours.pcf.stderr, other.pcf.stderr)


@given(strategies.lists(strategies.floats(0, 1e5) | strategies.floats(0, 1e30), min_size=1))
def test_the_sums_are_exact_at_any_size(values):
    tally = Tally.of(np.zeros(len(values), np.int64), np.array(values)[:, None])
    whole = [round(Fraction(value) * 2**FRACTION_BITS) for value in values]
    assert (tally.sums[0], tally.squares[0]) == (sum(whole), sum(value**2 for value in whole))


def test_the_folder_holds_the_result(tmp_path):
    folder = tmp_path / "new" / "résultats"
    result = dpp.study(PAPER, 300, rng=2**70, out=folder)
    assert sorted(contents(folder)) == sorted(set(studies.FILES) - {"statistics.csv"})
    counts = np.genfromtxt(folder / "counts.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(counts["theory"], result.count_law.pmf(counts["count"]))
    assert counts["patterns"] @ counts["count"] / 300 == pytest.approx(result.count_mean.value)
    curve = np.genfromtxt(folder / "pcf.csv", delimiter=",", names=True)
    for name in ("r", "mean", "stderr", "theory"):
        np.testing.assert_array_equal(curve[name], getattr(result.pcf, name))
    record = json.loads((folder / "study.json").read_text())
    assert (record["format_version"], record["stream_version"]) == (1, 1)
    assert record["settings"]["seed"] == str(2**70)
    assert record["settings"]["model"] == {"family": "Gaussian", "rho": 50, "alpha": 0.04, "d": 2}
    assert all((folder / f"{name}.png").read_bytes()[1:4] == b"PNG" for name in ("counts", "pcf"))


def test_one_empty_pattern_makes_a_study_with_nulls(tmp_path):
    result = dpp.study(PAPER, 1, window=cube(2, 0.001), rng=1, out=tmp_path)
    assert result.count_histogram.tolist() == [1]
    record = json.loads((tmp_path / "study.json").read_text(), parse_constant=pytest.fail)
    assert record["count_variance"]["value"] is None


def test_only_the_same_study_replaces_files_unasked(tmp_path):
    dpp.study(PAPER, 10, rng=1, out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    dpp.study(PAPER, 10, rng=1, out=tmp_path, workers=1)
    with pytest.raises(dpp.InputError, match=r"already holds counts\.csv.* overwrite"):
        dpp.study(PAPER, 10**9, rng=1, out=tmp_path)
    assert contents(tmp_path) == before
    dpp.study(PAPER, 10, rng=2, out=tmp_path, overwrite=True)
    assert contents(tmp_path)["pcf.csv"] != before["pcf.csv"]
    assert contents(tmp_path)["notes.txt"] == b"mine"


@pytest.mark.parametrize(("out", "words"), [("pcf.csv", "it is a file"), (".", "already holds")])
def test_a_users_file_is_never_lost(tmp_path, out, words):
    (tmp_path / "pcf.csv").write_text("mine")
    with pytest.raises(dpp.InputError, match=words):
        dpp.study(PAPER, 10**9, out=tmp_path / out)
    assert contents(tmp_path) == {"pcf.csv": b"mine"}


def test_a_full_disk_leaves_the_old_files_whole(tmp_path, monkeypatch):
    dpp.study(PAPER, 10, rng=1, out=tmp_path)
    before, write = contents(tmp_path), Path.write_bytes

    def fills_up(path, data):
        write(path, data)
        if path.name == "pcf.png":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fills_up)
    with pytest.raises(OSError, match="No space"):
        dpp.study(PAPER, 10, rng=2, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_the_plot_has_both_panels(figures):
    result = dpp.study(PAPER, 50, rng=1)
    counts, curve = result.plot().axes
    np.testing.assert_array_equal(counts.lines[0].get_ydata(), result._count_table()[2])
    np.testing.assert_array_equal(curve.lines[-1].get_ydata(), result.pcf.theory)
