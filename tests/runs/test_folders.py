"""gpudpp deletes or replaces only its own unchanged files, and checks those that it reads."""

import json
import os
import shutil
import zlib
from functools import partial

import numpy as np
import pyarrow.compute as pc
import pytest
from helpers import PAPER, assert_same, assert_same_figures
from hypothesis import given, settings, strategies
from pyarrow import parquet
from stored_figures import noise

import gpudpp as dpp
from gpudpp._files.results import studies, study_lists, values, writing
from gpudpp._runs import checkpoint, measuring

pytestmark = pytest.mark.usefixtures("no_figures")
R = [0.05, 0.1]
MODELS = pytest.mark.parametrize("model", [PAPER, [PAPER, PAPER]], ids=["one", "list"])
study = partial(dpp.study, replicates=10, r=R, rng=1)
keeping = partial(study, statistics=noise, keep=True)


@pytest.fixture
def no_figures():
    """Drawing takes most of a short study's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(studies, "pictures", lambda name, *rest: {f"{name}.png": rest[-1].encode()})
        patch.setattr(study_lists, "_pictures", lambda *_: {"models.png": b""})
        yield


def contents(folder):
    return {str(path): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def stopped(call):
    """Run until only the results are left to write."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "before_naming", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            call()


@MODELS
@pytest.mark.parametrize("overwrite", [False, True])
def test_files_that_a_study_does_not_write_are_left_alone(tmp_path, model, overwrite):
    theirs = ".checkpoint/epoch/weights.bin", ".checkpoint/.gpudpp-notes/a", "statistics.csv"
    plant(tmp_path / "a", *theirs, "values.parquet")
    plant(tmp_path / "b", *theirs, "values.parquet")
    before = contents(tmp_path)
    for _ in range(2):
        study(model, out=tmp_path / "a", overwrite=overwrite)
        dpp.read_study(tmp_path / "a", out=tmp_path / "b", overwrite=overwrite)
    assert before.items() <= contents(tmp_path).items()


@pytest.mark.parametrize("name", ["/state.json", "/kept.bin", "/points.bin", "/lock", ""])
def test_a_users_file_with_a_checkpoints_name_is_never_touched(tmp_path, name):
    plant(tmp_path, f".checkpoint{name}", f".p.csv.checkpoint{name}")
    before = contents(tmp_path)
    with pytest.raises(dpp.InputError, match=": move it"):
        study(PAPER, out=tmp_path, overwrite=True)
    with pytest.raises(dpp.InputError, match=": move it"):
        dpp.sample_to(tmp_path / "p.csv", PAPER, overwrite=True)
    assert contents(tmp_path) == before


@MODELS
def test_a_change_to_any_file_is_refused_before_any_work(tmp_path, model, monkeypatch):
    study(model, statistics="k", out=tmp_path / "a")
    dpp.read_study(tmp_path / "a", out=tmp_path / "b")
    monkeypatch.setattr(measuring, "_totals", None)
    for name in set(os.listdir(tmp_path / "a")) - {"study.json"}:
        written = (tmp_path / "a" / name).read_bytes()
        plant(tmp_path, f"a/{name}", f"b/{name}")
        before = contents(tmp_path)
        with pytest.raises(dpp.InputError, match=f"holds {name}, changed since"):
            study(model, statistics="k", out=tmp_path / "a")
        with pytest.raises(dpp.InputError, match=f"holds {name}, changed since"):
            dpp.read_study(tmp_path / "a", out=tmp_path / "b")
        assert contents(tmp_path) == before
        for folder in "ab":
            (tmp_path / folder / name).write_bytes(written)
    record = json.loads((tmp_path / "a/study.json").read_text())
    (tmp_path / "a/study.json").write_text(json.dumps(record | {"note": "mine"}))
    with pytest.raises(dpp.InputError, match="already holds"):
        study(model, statistics="k", out=tmp_path / "a")


def test_a_replaced_result_takes_only_its_unchanged_files_with_it(tmp_path):
    keeping([PAPER], out=tmp_path)
    plant(tmp_path, "models.csv")
    study(PAPER, out=tmp_path, overwrite=True)
    files = json.loads((tmp_path / "study.json").read_text())["files"]
    assert set(os.listdir(tmp_path)) == {*files, "study.json", "models.csv"}
    assert files == {name: zlib.crc32((tmp_path / name).read_bytes()) for name in files}


def test_a_file_edited_after_a_stop_among_the_last_steps_is_kept(tmp_path, monkeypatch):
    def dies_at_record(source, target, replace=os.replace):
        return 1 / 0 if target.name == "study.json" else replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", dies_at_record)
        with pytest.raises(ZeroDivisionError):
            study(PAPER, out=tmp_path)
    plant(tmp_path, "counts.csv")
    with pytest.raises(dpp.InputError, match=r"holds counts\.csv, changed"):
        study(PAPER, out=tmp_path)
    (tmp_path / "counts.csv").unlink()
    assert_same_figures(study(PAPER, out=tmp_path), study(PAPER))


@pytest.mark.parametrize("suffix", [".parquet", ".npz", ".csv"])
def test_a_damaged_file_does_not_pass_for_a_finished_run(tmp_path, suffix):
    dpp.sample_to(path := tmp_path / f"p{suffix}", PAPER, 50, rng=1)
    written = path.stat().st_ino
    dpp.sample_to(path, PAPER, 50, rng=1)
    assert path.stat().st_ino == written
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)
    with pytest.raises(dpp.InputError, match="already holds"):
        dpp.sample_to(path, PAPER, 50, rng=1)
    assert path.read_bytes() == data


def test_moved_points_no_longer_claim_their_model_or_pass_for_its_run(tmp_path):
    dpp.sample_to(path := tmp_path / "p.parquet", PAPER, 2, rng=1)
    table = parquet.read_table(path)
    parquet.write_table(table.set_column(1, "x", pc.subtract(1, table["x"])), path)
    found = dpp.read(path)
    assert "seed" not in found.info
    np.testing.assert_array_equal(found.points[:, 0], 1 - table["x"].to_numpy())
    with pytest.raises(dpp.InputError, match="already holds"):
        dpp.sample_to(path, PAPER, 2, rng=1)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path, patterns = tmp_path_factory.mktemp("footer") / "p.parquet", dpp.sample(PAPER, 3, rng=1)
    patterns.save(path)
    return path, patterns, path.read_bytes()


@settings(max_examples=100)
@given(where=strategies.integers(0, 10**6), bit=strategies.integers(0, 7))
def test_a_flipped_bit_in_a_parquet_footer_is_refused_or_harmless(saved, where, bit):
    path, patterns, data = *saved[:2], bytearray(saved[2])
    data[-9 - where * 7919 % int.from_bytes(data[-8:-4], "little")] ^= 1 << bit
    path.write_bytes(data)
    try:
        found = dpp.read(path)
    except dpp.InputError:
        return
    assert_same(found, patterns)
    assert found.window == patterns.window


def test_printed_patterns_have_a_checksum(tmp_path):
    text = writing.as_json(patterns := dpp.sample(PAPER, rng=1))
    (path := tmp_path / "p.json").write_text(text)
    assert_same(dpp.read(path), patterns)
    for changed in (text.replace(repr(patterns[0].tolist()[0][0]), "0.5"), text.replace("crc", "")):
        path.write_text(changed)
        with pytest.raises(dpp.InputError, match="fails its checksum"):
            dpp.read(path)


@MODELS
def test_values_that_are_damaged_or_another_seeds_are_refused(tmp_path, model):
    keeping(model, out=tmp_path / "a")
    keeping(model, out=tmp_path / "b", rng=2)
    path = tmp_path / "a/values.parquet"
    data = path.read_bytes()
    flipped = [data[:i] + bytes([data[i] ^ 16]) + data[i + 1 :] for i in range(0, len(data), 199)]
    for wrong in (*flipped, (tmp_path / "b/values.parquet").read_bytes()):
        path.unlink()
        path.write_bytes(wrong)
        with pytest.raises(dpp.InputError, match="damaged, edited, or from another study"):
            dpp.read_study(tmp_path / "a")


def test_values_that_stay_on_disk_are_checked_when_they_are_used(tmp_path, monkeypatch):
    monkeypatch.setattr(values, "MOST_LOADED", 0)
    first = keeping(PAPER, out=tmp_path).statistics["noise"]
    assert first.quantile(0.5).shape == (2,)
    keeping(PAPER, out=tmp_path, rng=2, overwrite=True)
    with pytest.raises(dpp.InputError, match="from another study"):
        first.quantile(0.5)


def test_a_merge_does_not_drop_values_because_one_part_has_lost_its_own(tmp_path):
    for first in (0, 10):
        keeping(PAPER, first=first, out=tmp_path / str(first))
    (tmp_path / "10/values.parquet").unlink()
    with pytest.raises(dpp.InputError, match=r"10/values\.parquet' is missing"):
        dpp.read_study(tmp_path / "0", tmp_path / "10")


@pytest.mark.parametrize("name", ["kept.bin", "done.bin"])
@pytest.mark.parametrize("damage", ["cut", "lost", "zeroed"])
def test_a_damaged_journal_is_named_at_the_start(tmp_path, name, damage):
    run = partial(keeping, [PAPER, PAPER], out=tmp_path)
    stopped(run)
    path = tmp_path / ".checkpoint" / name
    data = path.read_bytes()
    path.unlink()
    if damage != "lost":
        path.write_bytes(data[:-1] if damage == "cut" else bytes(len(data)))
    with pytest.raises(dpp.InputError, match="is damaged, since a file in it is cut short"):
        run()
    found, expected = run(overwrite=True)[1], keeping(PAPER)
    np.testing.assert_array_equal(*(s.statistics["noise"].values for s in (found, expected)))


def test_no_file_holds_a_path(tmp_path):
    def scaled(points):
        return len(points) * scales[str(tmp_path)] + len(tmp_path.parts)

    scales = {str(tmp_path): 2}
    run = partial(keeping, [PAPER], statistics=scaled, out=tmp_path / "a")
    stopped(run)
    shutil.copytree(tmp_path / "a", tmp_path / "unfinished")
    run()
    dpp.read_study(tmp_path / "a", out=tmp_path / "b")
    for suffix in (".parquet", ".npz", ".csv"):
        dpp.sample_to(tmp_path / f"p{suffix}", PAPER, rng=1)
        dpp.read(tmp_path / f"p{suffix}").save(tmp_path / f"q{suffix}")
    for encoding in ("utf-8", "utf-32-le"):
        assert not any(tmp_path.name.encode(encoding) in d for d in contents(tmp_path).values())
