"""What the first release drew and wrote still holds. Nothing is patched here."""

import csv
import hashlib
import json
import shutil

import pytest
from helpers import DATA, assert_same

import gpudpp as dpp
from gpudpp._cli.main import main

RELEASE = DATA / "release-1"
with (RELEASE / "seeds.csv").open() as file:
    SEEDS = list(csv.DictReader(file))

STUDIES = {
    "box": "gaussian --rho 50 --alpha 0.04 --window 1,2,2,3 --replicates 6000",
    "disc": "matern --rho 30 --alpha 0.01 --nu 5 --window ball:3,-2,0.6 --statistics k,f "
    "--replicates 500",
}


@pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")
@pytest.mark.parametrize("row", SEEDS, ids=lambda row: f"{row['choice']}, {row['method']}")
def test_a_seed_keeps_its_method_and_patterns(row):
    if row["method"] == "refused":
        with pytest.raises(dpp.InputError):
            eval(row["call"], vars(dpp).copy())
        return
    patterns = eval(row["call"], vars(dpp).copy())
    # A torus's sides come from the system's pow, whose last bit may differ between machines.
    content = patterns.offsets.astype("<i8").tobytes() + patterns.points.astype("<f4").tobytes()
    assert patterns.info["method"] == row["method"]
    assert len(patterns.points) == int(row["points"])
    assert hashlib.sha256(content).hexdigest()[:16] == row["digest"]
    assert patterns.info["stream_version"] == 1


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


def resume_file(folder, *options):
    """It stopped at the sixth of the first pattern's twenty tiles."""
    shutil.copytree(RELEASE / "file/checkpoint", folder / ".p.parquet.checkpoint")
    command = "sample gaussian --rho 50 --alpha 0.04 --retention 0.002 --window 0,0,60,45"
    options = ["--replicates", "2", "--first", "3", "--out", f"{folder}/p.parquet", *options]
    assert main([*command.split(), *options]) == 0
    assert_same(dpp.read(folder / "p.parquet"), dpp.read(RELEASE / "file/p.parquet"))


def test_an_unfinished_file_resumes_to_the_same_points(tmp_path):
    resume_file(tmp_path)
