"""Patterns given some of their points, or their number."""

import warnings

import numpy as np
import pytest
from helpers import PAPER, assert_mean, assert_variance, close_pairs, cube, model_with

import gpudpp as dpp
from gpudpp._core.numerics.quadrature import product
from gpudpp._spectra.fourier import FourierBasis

ONE, THREE = [[0.5, 0.4]], [[0.5, 0.4], [0.6, 0.55], [0.05, 0.9]]


def on_torus(model, x, y):
    shifts = product([np.arange(-2.0, 3)] * model.d)
    return sum(model.matrix(x, y + shift) for shift in shifts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "given"), [("window", ONE), ("window", THREE), ("torus", THREE), ("complex", THREE)]
)
def test_given_points_leave_the_reduced_palm_process(case, given):
    model = dpp.Ginibre(8, 0.8) if case == "complex" else model_with("matern-5", 2, 0.9, rho=8)
    periodic, given = case == "torus", np.array(given)

    def kernel(x, y):
        return on_torus(model, x, y) if periodic else model.matrix(x, y)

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


@pytest.mark.parametrize("form", ["matrix", "expansion"])
def test_given_points_and_a_count_that_cannot_both_hold_are_refused(form):
    chances = [1, 1, 0.5, 0.5, 0.5]
    model = dpp.Finite(K=np.diag(chances))
    if form == "expansion":
        model = dpp.Expansion(chances, lambda x: np.eye(5)[x[:, 0].astype(int)], range(5))
    for count in (0, 1):
        with pytest.raises(dpp.InputError, match=r"cannot both hold.* 2 (to 3|or more) other"):
            dpp.sample(model, given=[2, 3], count=count)
    assert dpp.sample(model, given=[2, 3], count=2).indices[0].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("alpha", "known", "count"), [(0.02, 40, 0), (0.02, 40, 30), (1e-4, 0, 50)]
)
def test_a_count_is_met_far_from_the_first_guess_at_the_odds(alpha, known, count):
    given = np.random.default_rng(1).random((known, 2))
    patterns = dpp.sample(dpp.Gaussian(80, alpha), 2, given=given, count=count, periodic=True)
    assert patterns.counts.tolist() == [count] * 2


@pytest.mark.parametrize("shape", ["gaussian", "matern-1"])
def test_many_given_points_leave_the_intensity_of_the_conditioned_kernel(monkeypatch, shape):
    monkeypatch.setattr("gpudpp._spectra.given_modes._MOST_OPERATIONS", 0)
    family, shape = (dpp.Gaussian, ()) if shape == "gaussian" else (dpp.Matern, (1,))
    model = family(20, family.alpha_max(20, *shape), *shape)
    given = np.random.default_rng(2).random((10, 2))
    nodes, weights = cube(2, 1)._quadrature(2500)
    across = on_torus(model, nodes, given)
    lost = (across * np.linalg.solve(on_torus(model, given, given), across.T).T).sum(axis=1)
    intensity = (on_torus(model, nodes[:1], nodes[:1])[0] - lost) * weights
    with warnings.catch_warnings(action="ignore", category=dpp.ThinBoxWarning):
        patterns = dpp.sample(model, 600, given=given, periodic=True, method="spectral", rng=3)

    def summands(x):
        nearness = np.exp(-((x[:, None] - given) ** 2).sum(axis=2) / 0.08**2).sum(axis=1)
        return np.column_stack([np.ones(len(x)), nearness])

    assert_mean([summands(x).sum(axis=0) for x in patterns], intensity @ summands(nodes))


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("size", [4, 40])
def test_the_kernel_at_given_points_includes_a_heavy_tail(d, size):
    model, rng = model_with("matern-0.5", d, 0.05, rho=50), np.random.default_rng(d)
    points = (0.97 + rng.random((size, d)) * np.geomspace(1e-3, 0.3, size)[:, None]) % 1
    found = FourierBasis(model.spectral_density, cube(d, 1)).kernel_at(points)
    np.testing.assert_allclose(found, on_torus(model, points, points), atol=50 * 1e-6)


def test_too_many_given_points_are_refused_by_name():
    given = np.random.default_rng(1).random((2001, 2)) * 45
    with pytest.raises(dpp.InputError, match="given has 2,001 points, and the limit is 2,000"):
        dpp.sample(model_with("gaussian", 2, 0.5), window=cube(2, 45), given=given)
