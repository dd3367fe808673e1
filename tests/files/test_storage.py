import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, HOLED, PAPER, assert_same, cube
from hypothesis import given, strategies

import gpudpp as dpp
from gpudpp._files.results import writing

SUFFIXES = [".parquet", ".npz", ".csv"]
SPARSE = dpp.Gaussian(2, 0.1)
THREE = dpp.sample(PAPER, 3, rng=1)
SAMPLES = {
    "with empty ones": lambda: dpp.sample(SPARSE, 30, first=2**39, rng=2**70),
    "all empty": lambda: dpp.sample(SPARSE, 3, window=cube(2, 1e-3), rng=1),
    "none": lambda: dpp.sample(SPARSE, 0, rng=1),
    "swept, with a step": lambda: dpp.sample(SPARSE, 9, method="sweep", periodic=True, rng=1)[::-2],
    "polygon": lambda: dpp.sample(dpp.Matern(2, 0.05, 2), 2, window=HOLED, rng=1),
    "line, given": lambda: dpp.sample(dpp.Sine(3), 2, given=[0.5], rng=1),
    "region of a ball": lambda: dpp.sample(
        dpp.Gaussian(30, 0.05, 3), 2, window=dpp.Ball([0] * 3, 1), region=cube(3, 1), rng=1
    ),
    "a user's": lambda: dpp.Patterns.from_arrays([[], [[0.1, 1 / 3]]], cube(2, 1)),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", SAMPLES)
def test_patterns_come_back_whole(tmp_path, name, suffix):
    patterns = SAMPLES[name]()
    patterns.save(tmp_path / f"p{suffix}")
    found = dpp.read(tmp_path / f"p{suffix}")
    assert_same(found, patterns)
    assert (found.window, found.periodic) == (patterns.window, patterns.periodic)
    for key, value in patterns.info.items():
        assert np.array_equal(found.info[key], value), key
    np.testing.assert_equal(found._times, patterns._times)


def test_pandas_reads_the_parquet_and_a_frame_keeps_empty_patterns(tmp_path):
    patterns = dpp.sample(SPARSE, 30, rng=1)
    assert (patterns.counts == 0).any()
    patterns.save(tmp_path / "p.parquet")
    frame = pd.read_parquet(tmp_path / "p.parquet")
    np.testing.assert_array_equal(frame.groupby("replicate")["x"].count(), patterns.counts)
    np.testing.assert_array_equal(frame.dropna()[["x", "y"]], patterns.points)
    assert_same(dpp.read(patterns.to_pandas()), patterns)
    assert_same(dpp.read(patterns.to_geopandas("EPSG:32633")), patterns)


@pytest.mark.parametrize(
    "name", ["patterns.parquet", "patterns.npz", "patterns.csv", "patterns.json"]
)
def test_patterns_of_format_1_open(name):
    found = dpp.read(DATA / "format-1" / name)
    assert found.counts.tolist() == [4, 2, 2, 5, 3, 1, 2, 1]
    assert found.points.sum() == pytest.approx(80.26417175820097, abs=1e-12)
    assert (found.window, found.periodic) == (dpp.Box([1, 2], [2, 3]), True)
    assert (found.info["model"], found.info["seed"]) == (SPARSE, 2**70)
    assert (found.info["replicates"], found.info["stream_version"]) == (range(5, 13), 1)
    assert found.stopping_times.tolist() == [2.0, 2.0, 2.0, 2.0, 2.0, 1.0, 2.0, 8.0]


def test_a_study_of_format_1_opens():
    found = dpp.read_study(DATA / "format-1/study.json")
    kept = json.loads((DATA / "format-1/study.json").read_text())
    assert (found.replicates, found.count_mean.value) == (20, kept["count_mean"]["value"])
    assert found.pcf.mean.tolist() == kept["pcf"]["mean"]
    np.testing.assert_allclose(found.statistics["k"].stderr, kept["statistics"]["k"]["stderr"])
    assert found.statistics["len"].mean == pytest.approx(found.count_mean.value)


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    shutil.copytree(DATA / "format-1/checkpoint", tmp_path / ".p.npz.checkpoint")
    assert dpp.sample_to(tmp_path / "p.npz", SPARSE, 8)["seed"] == 7
    assert_same(dpp.read(tmp_path / "p.npz"), dpp.sample(SPARSE, 8, rng=7, method="lazy"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_file_is_replaced_unasked_or_left_half_written(tmp_path, monkeypatch, suffix):
    path, patterns = tmp_path / f"p{suffix}", dpp.sample(PAPER, 2, rng=1)
    path.write_text("mine")
    with pytest.raises(dpp.InputError, match="overwrite"):
        patterns.save(path)

    def fills_up(patterns):
        yield patterns[:1]
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(writing, "in_pieces", fills_up)
        with pytest.raises(OSError, match="No space"):
            patterns.save(path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
    patterns.save(path, overwrite=True)
    assert_same(dpp.read(path), patterns)


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(where=strategies.integers(0, 10**6), bit=strategies.integers(0, 8))
def test_a_damaged_file_is_refused_or_read_right(tmp_path_factory, suffix, where, bit):
    path, patterns = tmp_path_factory.mktemp("damaged") / f"p{suffix}", THREE
    patterns.save(path)
    data = bytearray(path.read_bytes())
    where = where * 7919 % len(data)
    data[where:] = b"" if bit == 8 else bytes([data[where] ^ 1 << bit]) + data[where + 1 :]
    path.write_bytes(data)
    try:
        found = dpp.read(path)
    except dpp.InputError:
        return
    assert bit < 8
    assert_same(found, patterns)


def test_pickles_later_formats_and_oversized_files_are_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "pickled.npy", np.array([{}], object))
    with pytest.raises(dpp.InputError, match="pickled"):
        dpp.read(tmp_path / "pickled.npy")
    later = json.loads((DATA / "format-1/patterns.json").read_text()) | {"format_version": 99}
    (tmp_path / "later.json").write_text(json.dumps(later))
    with pytest.raises(dpp.InputError, match=r"version 99.* upgrade"):
        dpp.read(tmp_path / "later.json")
    with pytest.raises(dpp.InputError, match=r"end it in \.parquet"):
        dpp.sample(PAPER).save(tmp_path / "p.xlsx")
    monkeypatch.setattr("gpudpp._core.checks.available_bytes", lambda: 100)
    for suffix in [*SUFFIXES, ".json"]:
        with pytest.raises(dpp.InputError, match="would take"):
            dpp.read(DATA / f"format-1/patterns{suffix}")
