"""Patterns given some of their points, or their number."""

import warnings

import numpy as np
import pytest
from helpers import PAPER, assert_mean, assert_variance, close_pairs, cube, model_with

import gpudpp as dpp
from gpudpp._core.quadrature import product

ONE, THREE = [[0.5, 0.4]], [[0.5, 0.4], [0.6, 0.55], [0.05, 0.9]]


@pytest.mark.slow
@pytest.mark.parametrize("given", [ONE, THREE], ids=["one", "three"])
@pytest.mark.parametrize("case", ["window", "torus", "complex"])
def test_given_points_leave_the_reduced_palm_process(case, given):
    model = dpp.Ginibre(8, 0.8) if case == "complex" else model_with("matern-5", 2, 0.9, rho=8)
    periodic, given = case == "torus", np.array(given)

    def kernel(x, y):
        shifts = product([np.arange(-2.0, 3)] * 2) if periodic else [0]
        return sum(model.matrix(x, y + shift) for shift in shifts)

    nodes, weights = cube(2, 1)._quadrature(500)
    across = kernel(nodes, given)
    palm = kernel(nodes, nodes) - across @ np.linalg.solve(kernel(given, given), across.conj().T)
    intensity, repulsion = (
        palm.diagonal().real * weights,
        np.abs(palm) ** 2 * np.outer(weights, weights),
    )

    with warnings.catch_warnings(action="ignore", category=dpp.ThinBoxWarning):
        patterns = dpp.sample(model, 5000, given=given, periodic=periodic, rng=1, tolerance=1e-4)
    assert not np.isin(patterns.points, given).any()
    assert_mean(patterns.counts, intensity.sum())
    assert_variance(patterns.counts, intensity.sum() - repulsion.sum())

    def bump(x, y):
        """A smooth stand-in for being close, which quadrature can integrate."""
        return np.exp(-((x[:, None] - y) ** 2).sum(axis=2) / 0.2**2)

    assert_mean([bump(x, given).sum(axis=0) for x in patterns], intensity @ bump(nodes, given))
    pairs = np.sum((np.outer(intensity, intensity) - repulsion) * bump(nodes, nodes))
    assert_mean([bump(x, x).sum() - len(x) for x in patterns], pairs)


@pytest.mark.parametrize("count", [0, 1, 5, 200])
def test_any_count_is_met_exactly(count):
    patterns = dpp.sample(
        model_with("matern-0.5", 2, 0.5, 50), 5, periodic=True, count=count, rng=1
    )
    assert patterns.counts.tolist() == [count] * 5


@pytest.mark.slow
def test_a_count_gives_the_patterns_that_happen_to_have_it():
    model, radii = model_with("gaussian", 2, 0.5, rho=12), (0.1, 0.2)
    free = dpp.sample(model, 40_000, periodic=True, method="lazy", rng=2)
    chance = close_pairs(free, radii)[free.counts == 9]
    forced = close_pairs(dpp.sample(model, len(chance), periodic=True, count=9, rng=3), radii)
    assert_mean(forced - chance, 0)


def test_a_bounded_spectrum_has_a_largest_count():
    with pytest.raises(
        dpp.InputError, match=r"500 points in all is impossible: 0 .* and \d+ are above"
    ):
        dpp.sample(dpp.Bessel(50, 0.06, 1), periodic=True, count=500)
    with pytest.raises(dpp.InputError, match="count=-1"):
        dpp.sample(PAPER, periodic=True, count=-1)
