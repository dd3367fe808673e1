"""What commit d69e30f wrote opens whole. data/release-2/write.py made the files."""

import gzip
import json
import pickle
import shutil
from functools import partial

import numpy as np
import pytest
from helpers import DATA
from pyarrow import parquet
from stored_figures import assert_holds, figures_of, tail

import gpudpp as dpp
from gpudpp._files.results.descriptions import revived
from gpudpp._runs.study_run import StudyRun
from gpudpp._statistics.summaries import functions

FOLDER = DATA / "release-2"
FIGURES = json.loads(gzip.decompress((FOLDER / "figures.json.gz").read_bytes()))
PICKLES = pickle.loads(gzip.decompress((FOLDER / "pickles.gz").read_bytes()))
SPARSE, DENSE, R = dpp.Gaussian(5, 0.1), dpp.Gaussian(60, 0.04), [0.05, 0.1, 0.2]


def names_in(folder):
    return [name for name in FIGURES if name.startswith(f"{folder}/")]


@pytest.mark.parametrize("name", names_in("patterns"))
def test_a_file_of_patterns_opens_whole(name):
    assert_holds(figures_of(dpp.read(FOLDER / name)), FIGURES[name])


@pytest.mark.parametrize("name", names_in("studies"))
def test_a_finished_study_opens_whole(name):
    assert_holds(figures_of(dpp.read_study(FOLDER / name)), FIGURES[name])


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_opens_whole_and_works(name, figures):
    thing = pickle.loads(PICKLES[name])
    assert_holds(figures_of(thing), FIGURES[f"pickles/{name}"])
    assert repr(thing)
    if hasattr(thing, "plot"):
        thing.plot()
        axes = [ax for number in figures.get_fignums() for ax in figures.figure(number).axes]
        assert axes[0].has_data()
        if isinstance(thing, dpp.Curves):
            assert any(np.array_equal(line.get_ydata(), thing.mean, True) for line in axes[0].lines)
    if isinstance(thing, dpp.Fit):
        window = (thing.patterns[0] if thing.models[1:] else thing.patterns).window
        assert dpp.sample(thing.model, 2, window=window, rng=1).window == window
    elif isinstance(thing, dpp.Model):
        assert len(dpp.sample(thing, 2, rng=1)) == 2
    elif isinstance(thing, dpp.Box | dpp.Ball | dpp.Polygon):
        model = dpp.Poisson(20 / thing.volume)
        assert thing.contains(dpp.sample(model, window=thing, rng=1).points).all()


def test_a_pickled_fit_with_a_trend_is_refitted():
    fit = pickle.loads(PICKLES["fit with categories"])
    intervals = fit.interval(0.5, replicates=5)
    assert list(intervals) == list(fit.parameters)
    assert np.isfinite(list(intervals.values())).all()


def finished_today(name):
    """Return the figures that 0.2.0 finished this run with, under today's version."""
    text = json.dumps(FIGURES[name]).replace('"0.2.0"', f'"{dpp.__version__}"')
    return json.loads(text.replace(', "stream_version": 1', ""))


def test_an_unfinished_study_resumes(tmp_path):
    shutil.copytree(FOLDER / "unfinished/plain", tmp_path / ".checkpoint")
    found = dpp.study(DENSE, 5000, r=R, out=tmp_path)
    assert_holds(figures_of(found), finished_today("unfinished/plain"))


def test_an_unfinished_list_with_a_function_resumes_only_if_that_is_vouched_for(tmp_path):
    study = partial(dpp.study, [SPARSE, DENSE], 10, r=R, statistics=tail, keep=True)
    for name in ("vouched", "not"):
        shutil.copytree(FOLDER / "unfinished/list", tmp_path / name / ".checkpoint")
    resumed = study(out=tmp_path / "vouched", same_functions=True)
    with pytest.warns(UserWarning, match="recomputed from its seed, 5, since .* no fingerprint"):
        recomputed = study(out=tmp_path / "not")
    # That release did not record the sampler of the first model, which it had finished.
    expected = finished_today("unfinished/list")["each"][0]
    assert_holds(
        figures_of(resumed[0]), expected | {"info": {"method": "auto", "version": "0.2.0"}}
    )
    today = figures_of(study(rng=5))
    assert_holds(figures_of(recomputed), today)
    assert_holds(figures_of(resumed[1]), today["each"][1])


@pytest.mark.parametrize(
    "name",
    ["release-1/disc/checkpoint", "release-1/plots/checkpoint", "release-2/unfinished/curves"],
)
def test_a_study_with_old_estimators_starts_again_from_its_seed_and_sampler(
    tmp_path, monkeypatch, name
):
    def settings():
        return json.loads((tmp_path / ".checkpoint/state.json").read_text())["settings"]

    shutil.copytree(DATA / name, tmp_path / ".checkpoint")
    old = settings()
    statistics = {
        key: partial(functions.named(asked["function"]), **asked["options"])
        for key, asked in old["statistics"].items()
    }
    options = {"window": revived(old["window"]), "r": old["r"], "statistics": statistics}
    monkeypatch.setattr(StudyRun, "steps", lambda _: 1 / 0)
    with pytest.warns(UserWarning, match="recomputed"), pytest.raises(ZeroDivisionError):
        dpp.study(revived(old["model"]), old["replicates"], out=tmp_path, **options)
    assert (settings()["seed"], settings()["sampler"]) == (old["seed"], "coupling")


def test_old_values_are_checked_against_the_sums(tmp_path):
    shutil.copytree(FOLDER / "studies/kept", tmp_path, dirs_exist_ok=True)
    table = parquet.read_table(path := tmp_path / "values.parquet")
    nudged = table["tail"].to_numpy() + 1e-12 * (np.arange(len(table)) == 3)
    parquet.write_table(table.set_column(2, "tail", [nudged]), path)
    with pytest.raises(dpp.InputError, match=r"values\.parquet' is damaged"):
        dpp.read_study(tmp_path)


def test_an_unfinished_file_resumes(tmp_path):
    shutil.copytree(FOLDER / "unfinished/file", tmp_path / ".p.npz.checkpoint")
    dpp.sample_to(tmp_path / "p.npz", dpp.Thinned(DENSE, 0.002), 1500)
    assert dpp.read(tmp_path / "p.npz").points.tolist() == FIGURES["unfinished/file"]
