"""The families on a torus, and an expansion, in over three dimensions."""

import numpy as np
import pytest
from helpers import assert_has_law, assert_mean, assert_same

import gpudpp as dpp

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")
TORUS = {"periodic": True, "rng": 1}


def theta(x):
    """The sum of exp(-x k^2) over the whole numbers."""
    return np.exp(-np.multiply.outer(x, np.arange(-200, 201) ** 2)).sum(axis=-1)


@pytest.mark.parametrize("sides", [[1] * 4, [1, 1.3, 0.7, 2, 1], [1] * 16])
def test_the_gaussians_counts_and_waves_are_products_over_the_axes(sides):
    d, window = len(sides), dpp.Box([2] * len(sides), np.add(sides, 2))
    model = dpp.Gaussian.with_repulsion(0.5 ** (1 / d), rho=10 if d < 16 else 3, d=d)
    x = (np.pi * model.alpha / np.array(sides)) ** 2
    law, mean = dpp.count_law(model, window, True), theta(x).prod() / 2
    expected = [mean, mean - theta(2 * x).prod() / 4]
    np.testing.assert_allclose([law.mean(), law.var()], expected, 0, law.error + 1e-9)
    assert law.error < 1e-3
    patterns = dpp.sample(model, 1500 if d < 16 else 200, window=window, **TORUS)
    assert_has_law(patterns.counts, law)
    k = np.arange(-200, 200)
    overlaps = np.exp(-np.outer(x, k**2 + (k + 1) ** 2)).sum(1) * theta(2 * x).prod() / theta(2 * x)
    powers = [np.abs(np.exp(2j * np.pi * each / sides).sum(axis=0)) ** 2 for each in patterns]
    assert_mean(np.array(powers), mean - overlaps / 4)


@pytest.mark.parametrize(
    ("family", "shape"),
    [(dpp.Matern, {"nu": 0.5}), (dpp.Bessel, {"sigma": 2}), (dpp.PowerExponential, {"nu": 1})],
)
def test_modes_far_past_the_listed_ones_count(family, shape):
    model = family.with_repulsion(0.9, rho=12, d=5, **shape)
    patterns = dpp.sample(model, 1000, **TORUS)
    assert_has_law(patterns.counts, dpp.count_law(model, periodic=True))
    assert_same(dpp.sample(model, 3, backend="numpy", **TORUS), patterns[:3])


def test_a_count_and_a_given_point():
    model = dpp.Gaussian.with_repulsion(0.95, rho=20, d=6)
    assert (dpp.sample(model, 20, count=31, **TORUS).counts == 31).all()
    law = dpp.count_law(model, periodic=True)
    given = dpp.sample(model, 400, given=[0.5] * 6, **TORUS)
    assert_mean(given.counts, law.mean() - 1 + law.var() / law.mean())


def test_an_expansion_in_eight_dimensions():
    def waves(x):
        return np.sqrt(2) * np.cos(2 * np.pi * x)

    model = dpp.Expansion(np.linspace(0.2, 1, 8), waves, dpp.Box([0] * 8, [1] * 8))
    patterns = dpp.sample(model, 3000, rng=1)
    sums = np.array([np.cos(4 * np.pi * each).sum(axis=0) for each in patterns])
    assert_mean(sums, model.eigenvalues / 2)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: dpp.sample(model),
        lambda model: dpp.sample(model, method="lazy", **TORUS),
        lambda model: dpp.fit(dpp.sample(model, **TORUS), dpp.Gaussian),
        lambda model: dpp.log_likelihood(model, dpp.sample(model, **TORUS)),
    ],
)
def test_what_needs_few_dimensions_says_so(call):
    with pytest.raises(dpp.InputError, match=r"(over|to) 3"):
        call(dpp.Gaussian(10, 0.2, 4))
