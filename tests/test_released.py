"""What the first release drew and wrote still holds. Nothing is patched here."""

import csv
import json
import pickle
import shutil
from functools import partial

import numpy as np
import pytest
from helpers import (
    PAPER,
    RELEASE,
    assert_same,
    assert_same_figures,
    cube,
    digest_of,
    drawn_by,
    resume_file,
)

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._plan.planner import Sampler

with (RELEASE / "seeds.csv").open() as file:
    SEEDS = [row for row in csv.DictReader(file) if row["points"] != "0"]
# The first release's basis, where "spectral" now takes a quicker one.
FORMER_BASES = {
    "tolerance=9.7316e-08": "landmarks",
    "tolerance=9.7427e-08": "padded fourier",
    "PowerExponential(20, 0.2, 3)": "padded fourier",
    "Sine(1)": "landmarks",
}

BOX_STUDY = "gaussian --rho 50 --alpha 0.04 --window 1,2,2,3 --replicates 6000"


@pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")
@pytest.mark.parametrize("row", SEEDS, ids=lambda row: f"{row['choice']}, {row['method']}")
def test_a_named_method_keeps_its_seeds(row):
    def sample(*arguments, **options):
        options["method"] = row["method"]
        if basis := next((b for part, b in FORMER_BASES.items() if part in row["call"]), None):
            return drawn_by(Sampler("spectral", basis), *arguments, **options)
        return dpp.sample(*arguments, **options)

    patterns = eval(row["call"], vars(dpp) | {"sample": sample})
    assert (len(patterns.points), digest_of(patterns)) == (int(row["points"]), row["digest"])


@pytest.mark.slow
def test_an_unfinished_study_resumes_to_the_same_sums(tmp_path, capsys):
    shutil.copytree(RELEASE / "box/checkpoint", tmp_path / ".checkpoint")
    saved = json.loads((tmp_path / ".checkpoint/state.json").read_text())
    done = sum(patterns for _, patterns in saved["state"]["sums"]["histogram"])
    assert 0 < done < saved["settings"]["replicates"]
    assert main(["study", *BOX_STUDY.split(), "--out", str(tmp_path)]) == 0
    assert not capsys.readouterr().err
    found, expected = (
        json.loads((folder / "study.json").read_text()) for folder in (tmp_path, RELEASE / "box")
    )
    assert found["settings"] == expected["settings"]
    assert found["sums"] == expected["sums"]


@pytest.mark.parametrize("name", ["box", "disc", "plots", "waves"])
def test_a_finished_study_opens_with_its_stored_figures(name):
    found = dpp.read_study(RELEASE / name)
    stored = json.loads((RELEASE / name / "study.json").read_text())
    curves = stored["statistics"] | ({"": stored["pcf"]} if stored["pcf"] else {})
    assert found.count_variance.value == stored["count_variance"]["value"]
    for key, figures in curves.items():
        curve = found.statistics[key] if key else found.pcf
        for part, values in figures.items():
            np.testing.assert_array_equal(getattr(curve, part), np.array(values, float))


def test_a_study_whose_estimators_are_gone_is_recomputed_and_never_pooled(tmp_path):
    study = partial(dpp.study, PAPER, window=cube(2, 1.5), statistics="structure_factor")
    shutil.copytree(RELEASE / "waves/checkpoint", tmp_path / "old/.checkpoint")
    with pytest.warns(UserWarning, match="recomputed from its seed, 1, since .* estimators"):
        found = study(40, out=tmp_path / "old")
    assert_same_figures(found, study(40, rng=1, method="lazy"))
    study(2, first=40, rng=1, method="lazy", out=tmp_path / "new")
    with pytest.raises(dpp.InputError, match="differ in estimators: releases"):
        dpp.read_study(RELEASE / "waves", tmp_path / "new")


def test_an_unfinished_file_resumes_to_the_same_points(tmp_path):
    resume_file(tmp_path)


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((RELEASE / "everything.pickle").read_bytes())


def test_every_pickled_name_is_todays(pickled):
    assert len(pickled["names"]) > 45
    for name, thing in pickled["names"].items():
        assert thing is getattr(dpp, name) or name == "__version__"
    assert type(pickled["error"]) is dpp.InputError


def test_pickled_models_and_windows_still_work(pickled):
    for model in (*pickled["models"], pickled["expansion"]):
        assert len(dpp.sample(model, 2, rng=1)) == 2
    for window in pickled["windows"]:
        assert window.volume > 0
    patterns = pickled["patterns"]
    assert_same(dpp.sample(patterns.info["model"], 3, rng=1, method="sweep"), patterns)


def test_pickled_results_still_work(pickled, figures):
    patterns, study, path = pickled["patterns"], pickled["study"], pickled["trace"]
    model = study.info["model"]
    assert study.count_mean.value == pytest.approx(
        dpp.sample(model, 5, rng=1, method=study.info["method"]).counts.mean()
    )
    assert pickled["law"].var() == pytest.approx(dpp.count_law(model).var())
    np.testing.assert_array_equal(path.pattern, dpp.trace(path.info["model"], rng=1).pattern)
    old = pickled["likelihood fit"]
    again = dpp.log_likelihood(old.model, patterns)
    assert old.aic == pytest.approx(4 - 2 * again.sum(), abs=2 * old.likelihood_error + 1e-3)
    assert dpp.fit(patterns, "gaussian").aic < old.aic + 0.01
    low, high = pickled["fit"].interval(0.5, replicates=5)["alpha"]
    assert low <= pickled["fit"].model.alpha <= high
    np.testing.assert_array_equal(patterns.plot().lines[-1].get_xydata(), patterns[0])
    for result in (study, path, pickled["envelope"], *pickled["curves"]):
        figure = np.ravel(result.plot())[0].figure
        lines = [line for axes in figure.axes for line in axes.lines]
        assert any(np.isfinite(line.get_ydata()).sum() > 1 for line in lines)


def test_a_study_in_a_box_is_pooled_with_the_first_releases(tmp_path):
    command = BOX_STUDY.replace("6000", "20 --first 6000 --method lazy").split()
    seed = json.loads((RELEASE / "box/study.json").read_text())["settings"]["seed"]
    assert main(["study", *command, "--seed", seed, "--out", str(tmp_path)]) == 0
    old, new = dpp.read_study(RELEASE / "box"), dpp.read_study(tmp_path)
    pooled = dpp.read_study(RELEASE / "box", tmp_path)
    np.testing.assert_allclose(6020 * pooled.pcf.mean, 6000 * old.pcf.mean + 20 * new.pcf.mean)
