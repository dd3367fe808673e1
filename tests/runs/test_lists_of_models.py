"""Studies of many models, and users' statistics that take a generator, a batch or are kept."""

import csv
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import PAPER, assert_mean, assert_same_figures, killed_at_step
from hypothesis import given, strategies
from hypothesis.extra.numpy import arrays
from test_folders import no_figures

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._engines import job
from gpudpp._engines.cpu import chains as cpu
from gpudpp._files.results import values
from gpudpp._runs import checkpoint, keeping, study_run
from gpudpp._statistics.study import kept

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")

REFUSED = dpp.Bessel(1e5, 1e-3, 0)
MODELS = [*dpp.grid(dpp.Gaussian, rho=40, q=[0.2, 1]), REFUSED, dpp.Ginibre(20)]


def faded(points, rng):
    return rng.exponential(size=len(points)).sum()


def lowest(points):
    return points.min(axis=0)


KEEPING = {"statistics": [faded, lowest], "keep": True, "rng": 1}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_same_values(found, expected):
    assert (found is None) == (expected is None)
    for name in ("faded", "lowest") if found else ():
        np.testing.assert_array_equal(
            found.statistics[name].values, expected.statistics[name].values
        )


@pytest.mark.parametrize("short", [0, 2])
def test_each_is_its_models_own_study_and_a_refused_one_is_a_row(monkeypatch, figures, short):
    monkeypatch.setattr(study_run, "SHORT_SECONDS", short)
    found = dpp.study(MODELS, 40, statistics=["l"], first=3, rng=1)
    with ThreadPoolExecutor(2) as pool:
        shared = dpp.study(MODELS, 40, statistics=["l"], first=3, rng=1, executor=pool)
    for j in (0, 1, 3):
        assert_same_figures(found[j], dpp.study(MODELS[j], 40, statistics=["l"], first=3, rng=1))
        assert_same_figures(found[j], shared[j])
    table = found.to_pandas()
    assert (found[2], table.error.notna().tolist()) == (None, [False, False, True, False])
    assert "out of reach" in table.error[2]
    assert table.q.tolist()[:2] == [0.2, 1]
    assert table.count_variance_theory[1] == found[1].count_variance.theory
    assert len(found.plot().axes) == 2 * 2
    assert len(found[1:]) == 3


def test_a_model_whose_chain_stalls_has_no_result_and_the_rest_do(monkeypatch):
    monkeypatch.setattr(job, "LAST_HORIZON", 2.0)
    found = dpp.study(MODELS[:2], 50, method="auto", rng=1, backend="numpy")
    assert "had not coalesced" in found.errors[0]
    assert (found[0], found[1].replicates) == (None, 50)


@pytest.mark.slow
@pytest.mark.parametrize("short", [0, 2])
@pytest.mark.usefixtures(no_figures.__name__)
def test_kills_change_no_byte(monkeypatch, tmp_path, short):
    monkeypatch.setattr(study_run, "SHORT_SECONDS", short)
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(cpu, "_POINTS_PER_TASK", 1000)
    run = partial(dpp.study, MODELS, 100, **KEEPING)
    expected, kills = run(out=tmp_path / "whole"), 0
    while killed_at_step(17 + 3 * kills, lambda: run(out=tmp_path / "killed", overwrite=True)):
        kills += 1
    assert kills > 1
    assert contents(tmp_path / "killed") == contents(tmp_path / "whole")
    for found, other in zip(dpp.read_study(tmp_path / "killed"), expected, strict=True):
        assert_same_values(found, other)


@pytest.mark.slow
@pytest.mark.parametrize("model", [MODELS, PAPER], ids=["list", "one"])
@pytest.mark.usefixtures(no_figures.__name__)
def test_parts_merge_to_the_bytes_of_the_whole(tmp_path, model):
    for name, first, count in (("whole", 0, 50), ("a", 0, 20), ("b", 20, 30)):
        dpp.study(model, count, first=first, out=tmp_path / name, **KEEPING)
    dpp.read_study(tmp_path / "b", tmp_path / "a", out=tmp_path / "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    table = pd.read_parquet(tmp_path / "whole/values.parquet")
    assert table.replicate.tolist() == list(range(50)) * (1 if model is PAPER else 3)
    with pytest.raises(dpp.InputError, match="both hold replicate 0"):
        dpp.read_study(tmp_path / "a", tmp_path / "whole")


@pytest.mark.slow
def test_the_command_takes_lists_and_ranges(tmp_path, capsys):
    command = "study gaussian,bessel,ginibre --rho 5 --q 0.2:0.4:3 --sigma 2 --replicates 5"
    assert main([*command.split(), "--out", str(tmp_path)]) == 0
    assert "5 patterns each of 9 models" in capsys.readouterr().out
    with (tmp_path / "models.csv").open() as file:
        rows = [(row["family"], row["rho"], row["q"], row["sigma"]) for row in csv.DictReader(file)]
    assert rows[3:6] == [("Bessel", "5.0", q, "2.0") for q in ("0.2", "0.3", "0.4")]
    assert (tmp_path / "report.html").read_text().count("<tr>") == 10
    assert main(["merge", str(tmp_path), "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["studies"]) == 9


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("study gaussian --rho 50 --q 0.1:1", "is not a range"),
        ("study gaussian,bessel --rho 50 --q 1 --sigma 1 --nu 2", "--nu means nothing"),
        ("study gaussian,matern --rho 50 --q 1", "matern needs --nu"),
        ("study gaussian --rho 50,60 --q 1 --statistics kk", "'kk' is not known"),
        ("sample gaussian --rho 50,60 --q 1", "only `gpudpp study` takes lists"),
    ],
)
def test_a_mistake_in_the_command_is_named(capsys, command, words):
    assert main(command.split()) == 2
    assert words in capsys.readouterr().err


def test_a_statistics_generator_depends_on_the_seed_the_replicate_and_its_name_alone():
    def uniform(points, rng):
        return rng.random()

    together = dpp.batched(lambda patterns, rng: [each.random() for each in rng])
    bound = partial(uniform, rng=np.random.default_rng(0))
    options = {
        "statistics": {"one": uniform, "all": together, "n": len, "bound": bound},
        "keep": True,
    }
    whole = dpp.study(PAPER, 2000, rng=1, workers=1, **options).statistics
    part = dpp.study(PAPER, 10, first=1990, rng=1, workers=3, **options).statistics
    alone = dpp.study(PAPER, 2000, rng=1, statistics={"one": together}, keep=True).statistics
    np.testing.assert_array_equal(whole["one"].values, alone["one"].values)
    assert_mean((whole["one"].values - 0.5) * (whole["all"].values - 0.5), 0)
    np.testing.assert_array_equal(whole["one"].values[1990:], part["one"].values)
    np.testing.assert_array_equal(whole["bound"].values, np.random.default_rng(0).random(2000))
    np.testing.assert_array_equal(whole["n"].values, dpp.sample(PAPER, 2000, rng=1).counts)
    assert_mean((whole["one"].values - 0.5) * (whole["n"].values - 50), 0)
    assert dpp.study(PAPER, 1, rng=2, **options).statistics["one"].mean != whole["one"].values[0]


@pytest.mark.slow
def test_a_batched_statistic_gets_patterns_that_are_on_the_gpu(devices):
    def counts(patterns):
        seen.add(isinstance(patterns.points, np.ndarray))
        return patterns.counts

    options, seen = {"statistics": [dpp.batched(counts)], "keep": True, "rng": 1}, set()
    found = dpp.study(PAPER, 20, backend="cuda", **options).statistics["counts"]
    assert seen == {False}
    np.testing.assert_array_equal(found.values, dpp.sample(PAPER, 20, rng=1).counts)


def test_values_that_do_not_fit_go_to_parquet_and_still_have_quantiles(monkeypatch, figures):
    expected, shares = dpp.study(PAPER, 500, **KEEPING).statistics["lowest"], [0, 0.31, 1]
    np.testing.assert_allclose(
        expected.quantile(shares), np.quantile(expected.values, shares, axis=0)
    )
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(expected)).quantile(0.5), expected.quantile(0.5)
    )
    monkeypatch.setattr(keeping, "MEMORY_SHARE", 0)
    monkeypatch.setattr(values, "MOST_LOADED", 0)
    monkeypatch.setattr(values, "_VALUES_PER_GROUP", 500)
    monkeypatch.setattr(kept, "available_bytes", lambda: 100)
    found = dpp.study(PAPER, 500, **KEEPING).statistics["lowest"]
    np.testing.assert_allclose(found.quantile(shares), expected.quantile(shares), 1e-14)
    drawn, other = (pooled.plot(column=1).patches[0].get_data() for pooled in (found, expected))
    np.testing.assert_allclose(drawn.values, other.values)
    assert drawn.values @ np.diff(drawn.edges) == pytest.approx(1, abs=0.01)
    with pytest.raises(dpp.InputError, match=r"read \S+values.parquet in parts"):
        _ = found.values


@given(
    arrays(float, (30, 1), elements=strategies.floats(-1e100, 1e100)), strategies.integers(0, 29)
)
def test_a_value_of_any_rank_is_found_in_passes(column, rank):
    held = kept.Kept(column.shape, partial(iter, np.split(column, 3)))
    assert held._ranked(np.array([rank]), 0) == np.sort(column[:, 0])[rank]


@pytest.mark.usefixtures(no_figures.__name__)
def test_kept_values_survive_a_stop(monkeypatch, tmp_path):
    def fragile(points, rng):
        if (calls := next(counter)) == 250:
            raise KeyboardInterrupt(calls)
        return faded(points, rng)

    monkeypatch.setattr(cpu, "_POINTS_PER_TASK", 1000)
    counter, lazy = iter(range(10**6)), KEEPING | {"method": "lazy"}
    options = lazy | {"statistics": {"faded": fragile, "lowest": lowest}}
    with pytest.raises(KeyboardInterrupt):
        dpp.study(PAPER, 400, out=tmp_path, workers=1, **options)
    assert_same_values(
        dpp.study(PAPER, 400, out=tmp_path, **options), dpp.study(PAPER, 400, **lazy)
    )
    assert next(counter) < 600


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dpp.study(PAPER, 5, keep=True, statistics="l"), "your own functions"),
        (lambda: dpp.study(PAPER, 5, keep=True, statistics={"model": len}), "rename it"),
        (lambda: dpp.study(PAPER, 5, statistics=len).statistics["len"].values, "with keep=True"),
        (
            lambda: dpp.study(PAPER, 5, **KEEPING).statistics["faded"].quantile(50),
            "not a probability",
        ),
        (lambda: dpp.study(PAPER, 9, statistics=dpp.batched(len)), "a row of them for each"),
        (lambda: dpp.study([PAPER] * 2, 5, statistics=lambda x: "a"), "return a real number"),
        (lambda: dpp.study([REFUSED], 5), "no model could be studied"),
        (lambda: dpp.batched(3), "needs a function"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call()
