"""The ways to compute a likelihood, against each other and against their stated errors."""

import numpy as np
import pytest
import shapely
from helpers import HOLED, assert_mean, cube, model_with

import gpudpp as dpp
from gpudpp._inference.likelihoods import choice, edge_corrected
from gpudpp._inference.likelihoods.blocks import BlockDensity
from gpudpp._inference.likelihoods.edge_corrected import EdgeCorrectedDensity
from gpudpp._models.setting import setting_of

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

PLOTS = dpp.Polygon(shapely.box(0, 0, 1, 1) | shapely.Point(3, 0.5).buffer(0.6, 3))
WINDOWS = {
    "box": (dpp.Box([1, 1], [4, 3.6]), False),
    "torus": (cube(2, 3), True),
    "strip": (dpp.Box([0, 0], [20, 0.1]), False),
    "disc": (dpp.Ball([1, 2], 1.5), False),
    "polygon": (HOLED, False),
    "plots": (PLOTS, False),
}


def sloping(model):
    return dpp.Thinned(model, lambda x: np.exp(-np.abs(x[:, 0]) / 8 - 0.1))


def by_blocks(model, patterns, level):
    setting = setting_of(model, patterns.window, patterns.periodic)
    return BlockDensity(setting, level).evaluated(patterns)[0] + patterns.window.volume


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *((model_with("gaussian", 2, 0.9, 12), name) for name in WINDOWS),
        *((sloping(model_with("gaussian", 2, 1, 12)), name) for name in ("torus", "plots")),
        (dpp.Thinned(model_with("gaussian", 2, 0.7, 12), [[0.3, 1], [0.9, 0], [1, 1]]), "box"),
        (dpp.Ginibre(12, 0.4), "polygon"),
        (sloping(dpp.Ginibre(12, 0.6)), "box"),
    ],
    ids=str,
)
def test_blocks_agree_with_tiles(model, name):
    window, periodic = WINDOWS[name]
    patterns = dpp.sample(model, 2, window=window, periodic=periodic, rng=1, tolerance=1e-3)
    tiled = dpp.log_likelihood(model, patterns, method="tiles", tolerance=1e-5)
    assert np.abs(by_blocks(model, patterns, 2) - tiled).max() < 0.01


@pytest.mark.parametrize(
    ("model", "window"),
    [
        (dpp.Sine(1), cube(1, 150)),
        (model_with("matern-0.5", 1, 0.6), cube(1, 10)),
        (dpp.Bessel.with_repulsion(0.9, rho=4, sigma=0), dpp.Ball([0, 0], 1.5)),
        pytest.param(
            model_with("gaussian", 3, 0.8), dpp.Ball([0] * 3, 1.4), marks=pytest.mark.slow
        ),
    ],
    ids=str,
)
def test_other_kernels_agree_with_a_quadrature(model, window):
    patterns = dpp.sample(model, 2, window=window, rng=1, tolerance=1e-3)
    found, (nodes, weights) = (
        dpp.log_likelihood(model, patterns, tolerance=1e-4),
        window._quadrature(500 * window.d),
    )
    for points, value in zip(patterns, found, strict=True):
        both, roots = np.vstack([points, nodes]), np.sqrt(np.append(np.ones(len(points)), weights))
        matrix = roots[:, None] * model.matrix(both, both) * roots
        expected = np.linalg.slogdet(matrix - np.diag(np.arange(len(both)) >= len(points)))[1]
        assert value - window.volume == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("count", [50, 51])
def test_the_sine_process_on_a_torus_has_the_density_of_the_circular_ensemble(count):
    patterns = dpp.sample(dpp.Sine(count), periodic=True, rng=1)
    z = np.exp(2j * np.pi * patterns.points[:, 0])
    chords = np.abs(np.subtract.outer(z, z))[np.triu_indices(count, 1)]
    found = dpp.log_likelihood(dpp.Sine(count), patterns)
    assert found[0] == pytest.approx(1 + 2 * np.log(chords).sum(), abs=1e-6)


def test_a_large_patterns_papangelou_intensity_has_the_mean_rho(monkeypatch):
    """The pattern is too large for one dense matrix."""
    monkeypatch.setattr(choice, "MOST_DENSE", 1000)
    model = model_with("gaussian", 2, 0.6, 1500)
    locations = np.random.default_rng(1).random((500, 2))
    assert_mean(dpp.papangelou(model, dpp.sample(model, rng=1), locations), 1500)


def test_an_ensemble_of_items_has_its_likelihood_at_any_scale():
    diagonal = np.array([20.0, 5, 5]) * 1e20
    model = dpp.Finite(L=np.diag(diagonal))
    patterns = dpp.Patterns.from_arrays([[[0]]], model.space)
    expected = 3 + np.log(diagonal[0]) - np.log1p(diagonal).sum()
    assert dpp.log_likelihood(model, patterns)[0] == pytest.approx(expected)
    assert dpp.papangelou(model, patterns, [[0], [1]]) == pytest.approx([0, diagonal[1]])


def test_a_point_where_none_is_kept_is_impossible():
    model = dpp.Thinned(dpp.Gaussian(5, 0.1), [[1], [0]])
    patterns = dpp.Patterns.from_arrays([[[0.2, 0.5]], [[0.7, 0.5]]], cube(2, 1))
    assert np.isfinite(dpp.log_likelihood(model, patterns)).tolist() == [True, False]


@pytest.mark.parametrize(
    ("family", "thinned", "name"),
    [
        *(("cauchy", thinned, "torus") for thinned in (False, True)),
        *(("cauchy", name == "strip", name) for name in ("box", "strip", "polygon")),
        *(("ginibre", name != "strip", name) for name in ("box", "strip", "polygon")),
    ],
)
def test_the_edge_correction_is_within_its_error_at_weak_repulsion(family, thinned, name):
    base = dpp.Ginibre(12, 0.1) if family == "ginibre" else model_with("cauchy-5", 2, 0.2, 12)
    (window, periodic), model = WINDOWS[name], sloping(base) if thinned else base
    patterns = dpp.sample(model, 4, window=window, periodic=periodic, rng=1, tolerance=1e-3)
    values, errors = EdgeCorrectedDensity(setting_of(model, window, periodic)).evaluated(patterns)
    assert np.all(np.abs(values + window.volume - by_blocks(model, patterns, 1)) < errors + 0.01)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_sparse_j_gives_what_a_dense_one_does(monkeypatch, periodic):
    model = model_with("gaussian", 2, 0.05, 600)
    points = dpp.sample(model, periodic=periodic, rng=1)[0]
    density = EdgeCorrectedDensity(setting_of(model, None, periodic))
    expected = density.log_density(points)
    monkeypatch.setattr(edge_corrected, "_FEW", 10)
    assert density.log_density(points) == pytest.approx(expected)


def test_a_likelihood_out_of_reach_is_refused_and_its_fit_takes_pairs(monkeypatch):
    patterns = dpp.sample(model := dpp.Gaussian(300, 0.025), rng=1)
    monkeypatch.setattr(choice, "_MOST_WORK", 0)
    monkeypatch.setattr(choice, "_MOST_FOR_A_POINT", 0)
    with pytest.raises(dpp.InputError, match=r"cannot be found within 0\.1"):
        dpp.log_likelihood(model, patterns)
    result = dpp.fit(patterns, dpp.Gaussian)
    assert (result.method, result.aic, result.log_likelihood) == ("composite", None, None)
    assert result.model == dpp.fit(patterns, dpp.Gaussian, method="composite").model
    with pytest.raises(dpp.InputError, match="out of reach"):
        dpp.compare([result, dpp.fit(patterns, dpp.Poisson)])


@pytest.mark.parametrize("model", [dpp.Ginibre(40, 0.9), dpp.Bessel(40, q=0.95, sigma=0)], ids=str)
def test_a_retention_that_jumps_is_a_smaller_window(model):
    part = dpp.Ball([0.5, 0.5], 0.3)
    thinned = dpp.Thinned(model, lambda x: 1.0 * part.contains(x))
    patterns = dpp.sample(thinned, rng=3)
    found = dpp.log_likelihood(thinned, patterns)
    inside = dpp.log_likelihood(model, patterns._with(window=part), tolerance=1e-4)
    assert abs(found[0] - 1 - (inside[0] - part.volume)) <= found.error + inside.error


def test_fine_stripes_do_not_keep_step_with_the_pixels_that_are_sampled():
    model, stripes = dpp.Bessel(40, q=0.95, sigma=0), 1.0 * (np.arange(2048) % 2 == 0)[:, None]
    patterns = dpp.sample(thinned := dpp.Thinned(model, stripes), rng=3)
    even = dpp.log_likelihood(dpp.Thinned(model, 0.5), patterns)[0] + patterns.counts[0] * np.log(2)
    assert dpp.log_likelihood(thinned, patterns)[0] == pytest.approx(even, abs=0.03)
