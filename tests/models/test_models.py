import csv
import dataclasses
import pickle
import re

import numpy as np
import pytest
from helpers import DATA, FAMILIES, PAPER, model_with, models
from hypothesis import given

import gpudpp as dpp
from gpudpp._models.families.family import mixture_of

BY_NAME = {"Gauss": dpp.Gaussian, "Matern": dpp.Matern, "Cauchy": dpp.Cauchy}
BY_NAME |= {"Bessel": dpp.Bessel, "PowerExp": dpp.PowerExponential}


def rows_of(name):
    for row in csv.DictReader((DATA / name).read_text().splitlines()):
        family, shape = BY_NAME[row.pop("family")], row.pop("shape")
        yield family, () if shape == "NA" else (float(shape),), {k: float(row[k]) for k in row}


def test_values_match_spatstat():
    rows = list(rows_of("model_values.csv"))
    assert len(rows) == 240
    for family, shape, row in rows:
        model = family(row["rho"], row["alpha"], *shape, int(row["d"]))
        # The table's power exponential kernel is good to 1e-6 of its peak, and Bessel's has zeros.
        floor = {dpp.PowerExponential: 2e-6, dpp.Bessel: 1e-12}.get(family, 0)
        r, ball = row["r"], (2 * row["r"]) ** model.d
        assert model.kernel(r) == pytest.approx(row["kernel"], rel=1e-11, abs=floor * model.rho)
        assert model.pcf(r) == pytest.approx(row["pcf"], rel=1e-10, abs=2 * floor)
        assert model.ripley_k(r) == pytest.approx(row["ripley_k"], rel=1e-9, abs=2 * floor * ball)
        density = model.spectral_density(row["frequency"])
        assert density == pytest.approx(row["spectral_density"], rel=1e-11, abs=0)


def test_bounds_match_spatstat():
    rows = list(rows_of("model_bounds.csv"))
    assert len(rows) == 30
    for family, shape, row in rows:
        bound = family.alpha_max(row["rho"], *shape, int(row["d"]))
        assert bound == pytest.approx(row["alpha_max"], rel=1e-12)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("name", FAMILIES)
def test_the_bound_itself_is_valid(name, d):
    assert all(model_with(name, d, 1, rho).top_eigenvalue == 1 for rho in range(1, 201))


def test_curves_keep_the_order_and_shape_of_r():
    np.testing.assert_allclose(PAPER.ripley_k([0.1, 0.05]), [0.0289027, 0.0054511], atol=1e-7)
    for model in (model_with(name, 2, 0.5) for name in FAMILIES):
        for curve in (model.kernel, model.pcf, model.ripley_k, model.spectral_density):
            assert curve(np.ones((2, 3))).shape == (2, 3)
            assert curve([]).shape == (0,)
            assert np.ndim(curve(0)) == 0


@given(models(highest=1))
def test_the_sum_of_gaussians_is_the_kernel(model):
    x = np.append(0, np.geomspace(1e-9, 1e9, 100))
    terms = mixture_of(model)
    r, k = x * model.alpha, x / model.alpha
    assert np.abs(terms.at_squared(r**2) - model.kernel(r)).max() < 5e-13 * model.rho
    assert np.abs(terms.spectrum(k) - model.spectral_density(k)).max() < 5e-13


def test_models_are_values():
    model = dpp.Matern(rho=50, alpha=0.008, nu=5)
    assert repr(model) == "Matern(rho=50.0, alpha=0.008, nu=5.0, d=2)"
    assert {pickle.loads(pickle.dumps(model))} == {model}
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.alpha = 1


def test_too_large_an_alpha_gets_remedies_that_work():
    with pytest.raises(dpp.InputError, match=r"alpha=0\.09 is too large for rho=50") as error:
        dpp.Gaussian(rho=50, alpha=0.09)
    alpha, rho = re.search(r"<= (\S+)\. Lower alpha, or rho to (\S+)\.", str(error.value)).groups()
    assert dpp.Gaussian(50, float(alpha)).top_eigenvalue > 0.9999
    assert dpp.Gaussian(float(rho), 0.09).top_eigenvalue > 0.999


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), -1, 0, "1", None, True, 1j, 10**400])
@pytest.mark.parametrize("name", ["rho", "alpha", "nu", "d"])
def test_bad_parameters_are_named(name, bad):
    with pytest.raises(dpp.InputError, match=re.escape(f"{name}={bad!r}")):
        dpp.Cauchy(**{"rho": 50, "alpha": 0.01, "nu": 5, "d": 2} | {name: bad})


@pytest.mark.parametrize(("r", "words"), [(np.nan, "nan"), ([1, -2], "-2"), ("a", "real numbers")])
def test_bad_distances_are_named(r, words):
    with pytest.raises(dpp.InputError, match=words):
        PAPER.pcf(r)
