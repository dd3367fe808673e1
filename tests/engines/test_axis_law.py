"""The law along an axis, beside theory and the other methods. bench/verify.py goes much further."""

import numpy as np
import pytest
from helpers import SIGMAS, assert_has_law, assert_mean, close_pairs, model_with

import gpudpp as dpp

RADII = np.array([0.3, 0.6, 1.0])


def figures(patterns):
    """Return each pattern's count, close pairs, and points in a strip along each lower face."""
    strips = [
        np.bincount(np.repeat(np.arange(len(patterns)), patterns.counts), x < 0.4, len(patterns))
        for x in patterns.points.T
    ]
    return np.column_stack([patterns.counts, close_pairs(patterns, RADII), *strips])


def assert_alike(first, second):
    stderr = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
    assert np.all(np.abs(first.mean(axis=0) - second.mean(axis=0)) <= SIGMAS * stderr)


@pytest.mark.parametrize(
    ("name", "top", "sides", "replicates"),
    [
        ("gaussian", 1, [4], 10_000),
        ("cauchy-5", 0.51, [4], 40_000),
        ("gaussian", 1, [2, 2], 4000),
        ("matern-0.5", 1, [0.5, 6], 10_000),
        ("gaussian", 0.8, [1.5, 1.5, 1.5], 10_000),
    ],
)
def test_the_counts_law_and_the_spectral_samplers_figures(name, top, sides, replicates):
    model, window = model_with(name, len(sides), top), dpp.Box([0] * len(sides), sides)
    options = {"window": window, "tolerance": 1e-4}
    patterns = dpp.sample(model, replicates, method="axis", rng=1, **options)
    assert_has_law(patterns.counts, dpp.count_law(model, window))
    spectral = dpp.sample(model, replicates // 4, method="spectral", rng=2, **options)
    assert_alike(figures(patterns), figures(spectral))


def test_ginibre_has_its_counts_law_and_the_spectral_samplers_figures():
    model, window = dpp.Ginibre(1, 0.55), dpp.Box([0, 0], [2, 2])
    patterns = dpp.sample(model, 4000, method="axis", rng=1, window=window)
    assert_has_law(patterns.counts, dpp.count_law(model, window))
    spectral = dpp.sample(model, 4000, method="spectral", rng=2, window=window)
    assert_alike(figures(patterns), figures(spectral))


@pytest.mark.slow
def test_the_tile_samplers_figures_and_a_model_that_is_told_apart():
    def drawn(top, method, replicates):
        model, window = model_with("gaussian", 2, top), dpp.Box([0, 0], [10, 10])
        return figures(dpp.sample(model, replicates, window=window, method=method, rng=1))

    by_tiles = drawn(1, "tiles", 150)
    assert_alike(drawn(1, "axis", 600), by_tiles)
    with pytest.raises(AssertionError):
        assert_alike(drawn(0.85, "axis", 600), by_tiles)


def test_the_intensity_behind_beside_and_ahead_of_given_points_is_the_palm_kernels():
    model, given = model_with("gaussian", 2, 0.875), np.array([[1.5, 1.5], [2.1, 1.9]])
    window, replicates = dpp.Box([0, 0], [3, 3]), 6000
    patterns = dpp.sample(model, replicates, window=window, given=given, method="axis", rng=1)
    fine = (np.indices((60, 60)).reshape(2, -1).T + 0.5) / 20
    across = model.matrix(given, fine)
    intensity = 1 - (across * np.linalg.solve(model.matrix(given, given), across)).sum(axis=0)
    expected = intensity.reshape(3, 20, 3, 20).mean(axis=(1, 3)).ravel()
    counts = np.zeros((replicates, 9))
    squares = patterns.points.astype(int) @ [3, 1]
    np.add.at(counts, (np.repeat(np.arange(replicates), patterns.counts), squares), 1)
    assert_mean(counts, expected)
