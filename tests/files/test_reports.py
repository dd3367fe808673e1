import csv
import json
import re

import numpy as np
import pytest
from helpers import DATA, PAPER, assert_same, recorded

import gpudpp as dpp
from gpudpp._cli.main import main

POINTS, WINDOW = str(DATA / "spatstat/box_points.csv"), ["--window", "2,-1,5,1"]


def test_summarize_writes_a_page_that_needs_nothing_else_and_keeps_text_as_text(tmp_path, capsys):
    path = tmp_path / "<script>&.csv"
    path.write_bytes((DATA / "spatstat/box_points.csv").read_bytes())
    assert main(["summarize", str(path), "--out", str(tmp_path / "out")]) == 0
    assert "was guessed" in capsys.readouterr().err
    page = (tmp_path / "out/summary.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;&amp;.csv" in page
    assert "was guessed" in page
    assert [link[:5] for link in re.findall(r'(?:src|href)="(.*?)"', page)] == ["data:"] * 10
    assert main(["summarize", POINTS, *WINDOW, "--out", str(tmp_path / "out")]) == 2
    assert "overwrite" in capsys.readouterr().err


def test_summarize_prints_the_librarys_curves(capsys):
    assert main(["summarize", POINTS, *WINDOW, "--json"]) == 0
    curves = json.loads(capsys.readouterr().out)["curves"]
    assert curves["l"]["mean"] == dpp.l_function(recorded("box")[0]).mean.tolist()


@pytest.mark.slow
def test_fit_compares_families_tests_the_best_and_writes_its_report(tmp_path, capsys):
    options = "--family cauchy,gaussian --nu 2 --bootstrap 39 --envelope --outer 19 --inner 19"
    assert main(["fit", POINTS, *WINDOW, *options.split(), "--out", str(tmp_path)]) == 0
    record, expected = (
        json.loads((tmp_path / "fit.json").read_text()),
        dpp.fit(recorded("box")[0], "gaussian"),
    )
    assert (record["model"]["alpha"], record["aic"]) == (expected.model.alpha, expected.aic)
    assert record["others"][0]["aic"] > record["aic"]
    table = np.genfromtxt(tmp_path / "fit.csv", delimiter=",", names=True)
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    verdict = f"p = {record['envelope']['p_value']:.2g}"
    assert verdict in capsys.readouterr().out
    assert verdict in (tmp_path / "fit.html").read_text()


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_what_sample_prints_is_read_back(tmp_path, capsys, options):
    command = "sample gaussian --rho 50 --alpha 0.04 --replicates 9 --seed 1 --region 0,0,0.1,0.2"
    assert main([*command.split(), *options]) == 0
    (tmp_path / "printed").write_text(capsys.readouterr().out)
    expected = dpp.sample(PAPER, 9, region=dpp.Box([0, 0], [0.1, 0.2]), rng=1)
    assert_same(dpp.read(tmp_path / "printed", expected.window), expected)


def test_merge_pools_an_array_of_studies(tmp_path, capsys):
    command = ["study", "gaussian", "--rho", "50", "--alpha", "0.04", "--seed", "1", "--replicates"]
    for first in ("0", "5"):
        assert main([*command, "5", "--first", first, "--out", str(tmp_path / first)]) == 0
    capsys.readouterr()
    assert main(["merge", *map(str, tmp_path.iterdir()), "--json"]) == 0
    merged = capsys.readouterr().out
    assert main([*command, "10", "--json"]) == 0
    assert json.loads(merged) == json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["summarize", "missing.csv"], "cannot read 'missing.csv'"),
        (["summarize", POINTS, "--window", "0,0,1,1"], "outside"),
        (["fit", POINTS, *WINDOW, "--family", "gaus"], "Did you mean 'gaussian'"),
        (["fit", POINTS, *WINDOW, "--nu", "2"], "means nothing"),
        (["fit", POINTS, *WINDOW, "--level", "95"], "level=95"),
        (["merge", POINTS], "damaged"),
    ],
)
def test_a_mistake_is_one_line(capsys, arguments, words):
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_a_statistics_name_stays_one_cell(tmp_path):
    names = ["a\r=3", "a\n=3", "a;=3", "a\t=3", 'a",=3']
    dpp.study(PAPER, 3, statistics=dict.fromkeys(names, len), rng=1, out=tmp_path)
    with (tmp_path / "statistics.csv").open(newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["statistic", *names]
    assert (tmp_path / "statistics.csv").read_bytes().count(b'\n"a') == len(names)


def test_summarize_prints_l_when_a_point_is_there_twice(tmp_path, capsys):
    points = dpp.sample(PAPER, rng=1)[0]
    np.save(tmp_path / "p.npy", points[[0, *range(len(points))]])
    assert main(["summarize", str(tmp_path / "p.npy"), "--window", "0,0,1,1"]) == 0
    printed = capsys.readouterr()
    assert "L(r) - r" in printed.out
    assert "pcf is left out" in printed.err


def test_a_study_plots_on_the_axes_that_it_is_given(figures):
    result, (_, (one, *two)) = dpp.study(PAPER, 20, rng=1), figures.subplots(1, 3)
    assert result.plot(ax=one) is one
    result.plot(two)
    assert one.get_ylabel() == two[1].get_ylabel() == "pair correlation g(r)" != two[0].get_ylabel()
    assert len(figures.get_fignums()) == 1
