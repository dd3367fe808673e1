"""The folders of `gpudpp fit` and `gpudpp summarize` lose no file and give away no path."""

import json
import shutil
import zlib

import pytest
from helpers import DATA, PAPER

import gpudpp as dpp
from gpudpp._cli import analysis
from gpudpp._cli.main import main
from gpudpp._files.results import report

COMMANDS = {"summary": ["summarize"], "fit": ["fit", "--method=contrast_k", "--bootstrap=0"]}


@pytest.fixture(params=COMMANDS)
def kind(request):
    return request.param


@pytest.fixture
def run(kind, tmp_path, monkeypatch):
    """Run the command on a file in a private folder, without the slow drawing of figures."""
    monkeypatch.setattr(analysis.Analysis, "pictures", lambda *_: {})
    path = tmp_path / "o'private" / "trees.csv"
    path.parent.mkdir()
    dpp.sample(PAPER, rng=1).to_pandas()[["x", "y"]].to_csv(path, index=False)
    return lambda *more, file=path: main([*COMMANDS[kind], str(file), f"--out={tmp_path}/r", *more])


def test_a_report_replaces_only_its_own_unchanged_files(kind, run, tmp_path, capsys):
    folder = tmp_path / "r"
    assert run() == 0
    (folder / "envelope.csv").write_text("mine")
    assert run() == run("--overwrite") == 0
    assert (folder / "envelope.csv").read_text() == "mine"
    files = json.loads((folder / f"{kind}.json").read_text())["files"]
    assert files == {name: zlib.crc32((folder / name).read_bytes()) for name in files}
    for name in (f"{kind}.csv", f"{kind}.html", f"{kind}.json"):
        written = (folder / name).read_bytes()
        (folder / name).write_bytes(edited := written.replace(b"1", b"2", 1))
        assert run() == 2
        assert name in capsys.readouterr().err
        assert (folder / name).read_bytes() == edited
        (folder / name).write_bytes(written)


def test_a_report_names_the_file_and_not_its_folder(run, tmp_path):
    assert run() == 0
    texts = [path.read_text() for path in (tmp_path / "r").iterdir()]
    assert sum("was guessed" in text for text in texts) == 2
    assert not any("private" in text for text in texts)


def test_a_report_never_replaces_its_input(kind, run, tmp_path):
    (tmp_path / "r").mkdir()
    shutil.copy(source := DATA / "spatstat/box_points.csv", path := tmp_path / f"r/{kind}.csv")
    assert run("--overwrite", file=path) == 2
    assert path.read_bytes() == source.read_bytes()


@pytest.mark.parametrize("path", ["/home/o'neil/a.csv", "data/a.csv", "./data//a.csv", "/a.csv"])
def test_a_quoted_path_becomes_a_name(path, tmp_path):
    message = "in {!r}, 1/2 of the points"
    for form in (str(tmp_path.joinpath(path)), path.replace("//", "/")):
        found = report.without_folders(message.format(form), [path, form])
        assert found.replace('"', "'") == message.format("a.csv")


def test_a_report_of_an_earlier_release_cannot_be_told_from_an_edited_one(tmp_path):
    shutil.copytree(DATA / "release-2/report", tmp_path, dirs_exist_ok=True)
    (tmp_path / "fit.csv").write_text("mine")
    points = str(DATA / "release-2/patterns/projected.csv")
    assert main(["fit", points, "--bootstrap", "0", "--out", str(tmp_path)]) == 2
    assert (tmp_path / "fit.csv").read_text() == "mine"
