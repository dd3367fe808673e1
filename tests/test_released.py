"""What the first release drew and wrote still holds. Nothing is patched here."""

import csv
import hashlib
import json
import pickle
import shutil

import numpy as np
import pytest
from helpers import RELEASE, assert_same, resume_file

import gpudpp as dpp
from gpudpp._cli.main import main

with (RELEASE / "seeds.csv").open() as file:
    SEEDS = list(csv.DictReader(file))
# Version 2 draws these by other methods, where version 1 refused or took ten times as long.
MOVED = {
    "Gaussian(1, 0.54959),": "tiles",
    "Gaussian(1, 0.5502),": "tiles",
    "Gaussian(1, 0.56),": "tiles",
    "tolerance=9.7427e-08, given=": "lazy",
}

STUDIES = {
    "box": "gaussian --rho 50 --alpha 0.04 --window 1,2,2,3 --replicates 6000",
    "disc": "matern --rho 30 --alpha 0.01 --nu 5 --window ball:3,-2,0.6 --statistics k,f "
    "--replicates 500",
}


@pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")
@pytest.mark.parametrize("row", SEEDS, ids=lambda row: f"{row['choice']}, {row['method']}")
def test_a_seed_keeps_its_method_and_patterns(row):
    call = row["call"]
    for method in (method for part, method in MOVED.items() if part in call):
        assert eval(call, vars(dpp).copy()).info["method"] == method
        call = f"{call[:-1]}, stream_version=1)"
    if row["method"] == "refused":
        with pytest.raises(dpp.InputError):
            eval(call, vars(dpp).copy())
        return
    patterns = eval(call, vars(dpp).copy())
    # A torus's sides come from the system's pow, whose last bit may differ between machines.
    content = patterns.offsets.astype("<i8").tobytes() + patterns.points.astype("<f4").tobytes()
    assert patterns.info["method"] == row["method"]
    assert len(patterns.points) == int(row["points"])
    assert hashlib.sha256(content).hexdigest()[:16] == row["digest"]
    assert patterns.info["stream_version"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_an_unfinished_study_resumes_to_the_same_sums(tmp_path, name):
    shutil.copytree(RELEASE / name / "checkpoint", tmp_path / ".checkpoint")
    saved = json.loads((tmp_path / ".checkpoint/state.json").read_text())
    done = sum(patterns for _, patterns in saved["state"]["sums"]["histogram"])
    assert 0 < done < saved["settings"]["replicates"]
    assert main(["study", *STUDIES[name].split(), "--out", str(tmp_path)]) == 0
    found, expected = (
        json.loads((folder / "study.json").read_text()) for folder in (tmp_path, RELEASE / name)
    )
    assert found["settings"] == expected["settings"]
    assert found["sums"] == expected["sums"]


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
    assert study.count_mean.value == pytest.approx(dpp.sample(model, 5, rng=1).counts.mean())
    assert pickled["law"].var() == pytest.approx(dpp.count_law(model).var())
    np.testing.assert_array_equal(path.pattern, dpp.trace(path.info["model"], rng=1).pattern)
    again = dpp.fit(patterns, "gaussian")
    assert pickled["likelihood fit"].aic == pytest.approx(again.aic)
    low, high = pickled["fit"].interval(0.5, replicates=5)["alpha"]
    assert low <= pickled["fit"].model.alpha <= high
    for result in (patterns, study, path, pickled["envelope"], *pickled["curves"]):
        assert result.plot() is not None


def test_a_study_in_a_disc_is_pooled_with_the_first_releases(tmp_path):
    """That one has no pair correlation, and rounds its sums in another way."""
    command = STUDIES["disc"].replace("500", "20 --first 500").split()
    seed = json.loads((RELEASE / "disc/study.json").read_text())["settings"]["seed"]
    assert main(["study", *command, "--seed", seed, "--out", str(tmp_path)]) == 0
    assert dpp.read_study(tmp_path).pcf is not None
    pooled = dpp.read_study(RELEASE / "disc", tmp_path)
    assert (pooled.count_histogram.sum(), pooled.pcf) == (520, None)
