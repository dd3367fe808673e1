"""The likelihood by tiles, against one dense determinant."""

import numpy as np
import pytest
from helpers import HOLED, cube, model_with

import gpudpp as dpp
from gpudpp._inference.likelihoods import choice

BOUND, GINIBRE = model_with("gaussian", 2, 1, 4), dpp.Ginibre(4)
WINDOWS = {"box": dpp.Box([1, 1], [4, 3.6]), "disc": dpp.Ball([1, 2], 1.5), "polygon": HOLED}


def dense(model, patterns, size=1500):
    """det(I - K) det J, as the determinant of K among the points and the nodes, bordered."""
    (points,), window = patterns, patterns.window
    nodes, weights = window._quadrature(size)
    both = np.vstack([points, nodes])
    roots = np.sqrt(np.append(np.ones(len(points)), weights) * model.chances(both, window.bounds))
    matrix = roots[:, None] * model.matrix(both, both) * roots
    matrix -= np.diag(np.arange(len(both)) >= len(points))
    return np.linalg.slogdet(matrix)[1] + window.volume


def altered(model, window, gap=0.0, clump=0):
    points, spot = dpp.sample(model, window=window, rng=1)[0], np.add(window.bounds.lower, [2, 1])
    more = spot + 0.06 * np.random.default_rng(1).normal(size=(clump, 2))
    kept = points[np.linalg.norm(points - spot, axis=1) >= gap]
    return dpp.Patterns.from_arrays([np.vstack([kept, more])], window)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "gap", "name"),
    [(BOUND, 1.25, "box"), (BOUND, 1.25, "polygon"), (GINIBRE, 0.55, "disc")],
    ids=str,
)
def test_it_equals_a_dense_determinant_also_with_a_gap_or_a_clump(model, gap, name):
    for changes in ({}, {"gap": gap}, {"clump": 4 if model is BOUND else 2}):
        patterns = altered(model, WINDOWS[name], **changes)
        found = dpp.log_likelihood(model, patterns, method="tiles")
        assert abs(found[0] - dense(model, patterns)) <= found.error < 1e-3


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(("name", "d", "side"), [("gaussian", 2, 2.4), ("cauchy-5", 1, 12)])
def test_it_equals_the_series_and_the_quadrature(name, d, side, periodic):
    model, window = model_with(name, d, 0.9, 4), cube(d, side)
    drawn = dpp.sample(model, 2, window=window, periodic=periodic, rng=1)
    corners = np.array([window.lower, np.multiply(window.upper, 0.9 if periodic else 1)])
    patterns = dpp.Patterns.from_arrays([*drawn, corners], window, periodic=periodic)
    tiled, other = (dpp.log_likelihood(model, patterns, method=m) for m in ("tiles", "dense"))
    assert np.abs(tiled - other).max() <= tiled.error + other.error < 1e-2


@pytest.mark.parametrize("method", ["tiles", pytest.param("dense", marks=pytest.mark.slow)])
def test_a_pivot_that_is_lost_in_rounding_is_no_silent_number(monkeypatch, method):
    """The chance of so large a hole is known: its eigenvalues are incomplete gamma functions."""
    from scipy.special import gammaincc

    def found_and_exact(mean):
        empty = dpp.Patterns.from_arrays(
            [np.zeros((0, 2))], dpp.Ball([0, 0], (mean / np.pi) ** 0.5)
        )
        exact = mean + np.log(gammaincc(np.arange(1, 400), mean)).sum()
        return dpp.log_likelihood(dpp.Ginibre(1), empty, method=method), exact

    found, exact = found_and_exact(5)
    assert abs(found[0] - exact) <= found.error + 1e-9 < 1e-4
    if method == "dense":
        # No level resolves this hole, so the costly ones are put out of reach.
        monkeypatch.setattr(choice, "_MOST_WORK", 1e10)
        assert found_and_exact(36)[0].error > 1
        return
    crowd = dpp.Patterns.from_arrays([np.random.default_rng(1).random((400, 2))], cube(2, 1))
    with pytest.raises(dpp.InputError, match="too unlikely"):
        dpp.log_likelihood(model_with("gaussian", 2, 1), crowd, method="tiles")


@pytest.mark.slow
@pytest.mark.parametrize("retention", [lambda x: np.exp(-x[:, 0] / 3), [[0.3], [0.9]]])
def test_a_thinned_model_has_one_too(retention):
    model, window = dpp.Thinned(BOUND, retention), dpp.Box([0, 0], [2.5, 2])
    halves = [dpp.Box([x, 0], [x + 1.25, 2])._quadrature(500) for x in (0, 1.25)]
    patterns = dpp.sample(model, window=window, rng=1)
    found = dpp.log_likelihood(model, patterns, method="tiles")
    with pytest.MonkeyPatch.context() as patch:  # so that no panel straddles the raster's jump
        rule = [np.concatenate(each) for each in zip(*halves, strict=True)]
        patch.setattr(dpp.Box, "_quadrature", lambda *_: rule)
        assert abs(found[0] - dense(model, patterns)) <= found.error < 1e-3


def test_ginibre_is_fitted_by_likelihood_and_has_an_aic():
    patterns = dpp.sample(dpp.Ginibre(60, 0.7), 4, rng=1)
    result = dpp.fit(patterns, "ginibre")
    assert result.aic == pytest.approx(4 - 2 * dpp.log_likelihood(result.model, patterns).sum())
