"""Fits of every family and method, and what they say when the data do not suit."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cube
from scipy import integrate, special

import gpudpp as dpp
from gpudpp._cli.analysis import Analysis
from gpudpp._cli.main import main
from gpudpp._inference.fits import criteria

METHODS = ("likelihood", "contrast_k", "contrast_pcf", "composite", "palm")
LATTICE = np.indices((6, 6)).reshape(2, -1).T + np.random.default_rng(1).uniform(0.3, 0.7, (36, 2))
REGULAR = dpp.Patterns.from_arrays([LATTICE], cube(2, 6))
POISSON = dpp.Patterns.from_arrays([np.random.default_rng(3).random((100, 2))], cube(2, 1))


@pytest.mark.parametrize(
    ("nu", "d"),
    [(0.5, 1), (0.5, 3), (0.8, 2), (1, 3), (1.5, 1), (2, 2), (3, 3), (10, 2), (50, 1), (50, 3)],
)
def test_the_power_exponentials_kernel_at_any_distance(nu, d):
    model = dpp.PowerExponential(1, 1e-3, nu, d)
    wave = (np.cos, special.j0, lambda z: np.sinc(z / np.pi))[d - 1]
    k = np.linspace(0, 40 ** (1 / nu / 4), 400_001) ** 4
    density = np.exp(-(k**nu)) * k ** (d - 1)
    x = np.geomspace(0.01, 1 if nu < 1 else 10 * nu, 12)
    expected = [integrate.simpson(density * wave(2 * np.pi * k * each), x=k) for each in x]
    found = model.kernel(1e-3 * x)
    np.testing.assert_allclose(found, expected / integrate.simpson(density, x=k), atol=1e-8)
    assert abs(model.kernel(1e4)) < 1e-10


@pytest.mark.filterwarnings("ignore::gpudpp.DataWarning")
@pytest.mark.parametrize("method", METHODS)
def test_the_power_exponential_is_fitted_with_its_roughest_shape_too(method):
    held = {"nu": 0.5} if method in ("likelihood", "contrast_pcf") else {}
    assert dpp.fit(REGULAR, dpp.PowerExponential, method=method, **held).model.top_eigenvalue > 0.9


def test_a_shape_that_ends_at_its_limit_is_warned_of():
    with pytest.warns(dpp.DataWarning, match=r"nu=\d+ is at the limit"):
        dpp.fit(REGULAR, dpp.Matern, method="contrast_k")
    assert dpp.fit(REGULAR, dpp.Matern, method="contrast_k", nu=5).model.nu == 5


def test_clustered_data_are_warned_of_and_poisson_data_are_not():
    rng = np.random.default_rng(1)
    points = (rng.random((25, 1, 2)) + rng.normal(0, 0.02, (25, 4, 2))).reshape(-1, 2) % 1
    with pytest.warns(dpp.DataWarning, match="the points are clustered"):
        dpp.fit(dpp.Patterns.from_arrays([points], cube(2, 1)), "gaussian")
    for size in rng.integers(3, 200, 100):
        poisson = dpp.Patterns.from_arrays([rng.random((size, 2))], cube(2, 1))
        assert dpp.fit(poisson, "gaussian", method="contrast_k").model.rho == size


def test_the_contrast_of_g_closes_in_on_the_truth():
    patterns = dpp.sample(dpp.Gaussian(1, 0.4), window=cube(2, 170), rng=1)
    assert dpp.fit(patterns, "gaussian", method="contrast_pcf").model.alpha == pytest.approx(
        0.4, abs=0.015
    )


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("method", ["composite", "palm"])
def test_pairs_counted_in_bins_give_the_fit_of_pairs_listed(monkeypatch, method, periodic):
    patterns = dpp.sample(dpp.Gaussian(300, 0.02), 2, periodic=periodic, rng=1)
    listed = dpp.fit(patterns, "gaussian", method=method).model.alpha
    monkeypatch.setattr(criteria, "_MOST_LISTED", 10)
    assert dpp.fit(patterns, "gaussian", method=method).model.alpha == pytest.approx(listed, 1e-4)


def test_an_estimate_outlives_its_interval_and_its_test(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Analysis, "pictures", lambda *_: {})  # the tests of reports draw those
    POISSON.save(tmp_path / "p.npz")
    command = f"fit {tmp_path}/p.npz --family bessel --sigma 0 --envelope --json --out {tmp_path}"
    assert main(command.split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["model"]["rho"], result["intervals"], result["envelope"]) == (100, {}, None)
    interval, test = result["warnings"]
    assert interval.startswith("the interval is left out, since Bessel")
    assert test.startswith("the envelope test is left out")
    assert "Raise the tolerance" not in interval + test
    assert len(list(csv.reader(Path(tmp_path, "fit.csv").read_text().splitlines()))) == 3
