from functools import partial

import numpy as np
import pytest
from helpers import PAPER, RECORDED, SHELL, SIGMAS, cube, recorded
from hypothesis import given, strategies

import gpudpp as dpp
from gpudpp import _native
from gpudpp._core import threads
from gpudpp._native import Stop
from gpudpp._statistics.summaries import fourier_sums

WINDOWS = {
    "line": dpp.Box(1, 21),
    "box": dpp.Box([0, 1], [4, 6]),
    "cube": cube(3, 3),
    "disc": dpp.Ball([1, 1], 2.5),
    "ball": dpp.Ball([0, 0, 1], 1.9),
    "polygon": dpp.Polygon(2 * np.array(SHELL), [[[2, 1.2], [2.2, 2.2], [3.6, 2]]]),
}
FUNCTIONS = [
    dpp.pcf,
    dpp.k_function,
    dpp.l_function,
    dpp.g_function,
    dpp.f_function,
    dpp.j_function,
]


def mild(d):
    return dpp.Gaussian(1, dpp.Gaussian.alpha_max(1, d) * 0.4 ** (1 / d), d)


def assert_near_theory(curves, model):
    theory = next(iter(curves._summary.theory(model).values()))
    assert (np.abs(curves.mean - theory) < SIGMAS * curves.stderr).all()


@pytest.mark.parametrize("name", RECORDED)
@pytest.mark.parametrize("correction", ["translation", "isotropic", "border"])
def test_k_is_spatstats(name, correction):
    patterns, values = recorded(name)
    curves = dpp.k_function(patterns, values["r"], correction=correction)
    np.testing.assert_allclose(curves.mean, values[f"K_{correction}"], rtol=1e-9)


@pytest.mark.parametrize("name", RECORDED)
@pytest.mark.parametrize("correction", ["translation", "isotropic"])
@pytest.mark.parametrize("divisor", ["d", "r"])
def test_the_pair_correlation_is_spatstats(name, correction, divisor):
    patterns, values = recorded(name)
    g = dpp.pcf(patterns, values["r"][1:], bandwidth=0.03, correction=correction, divisor=divisor)
    by_pixels = (name, correction) == ("polygon", "translation")
    expected = values[f"pcf_{divisor}_{correction}"][1:]
    np.testing.assert_allclose(g.mean, expected, rtol=0.01 if by_pixels else 1e-9, atol=1e-9)


@pytest.mark.parametrize("name", RECORDED)
def test_inhomogeneous_k_and_the_distances_are_spatstats(name):
    patterns, values = recorded(name)
    r = values["r"]
    k = dpp.k_function(patterns, r, correction="isotropic", intensity=lambda x: 10 + 4 * x[:, 0])
    np.testing.assert_allclose(k.mean, values["Kinhom_isotropic"], rtol=1e-9)
    for correction in ("border", "km"):
        for letter, function in (("G", dpp.g_function), ("F", dpp.f_function)):
            # spatstat bins its distances, and measures F from pixels.
            found = function(patterns, r[:9], correction=correction).mean
            np.testing.assert_allclose(found, values[f"{letter}_{correction}"][:9], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", WINDOWS)
def test_every_function_and_correction_comes_to_its_theory(name):
    window = WINDOWS[name]
    model, r = mild(window.d), [0.3, 0.5, 0.7]
    patterns = dpp.sample(model, 3000, window=window, rng=1)
    for correction in ("translation", "isotropic"):
        for function in (dpp.k_function, dpp.l_function, partial(dpp.pcf, bandwidth=0.1)):
            assert_near_theory(function(patterns, r, correction=correction, intensity=1), model)
    assert_near_theory(dpp.k_function(patterns, r, correction="border", intensity=1), model)
    assert_near_theory(dpp.g_function(patterns, r), model)
    for function in (dpp.f_function, dpp.j_function):
        assert_near_theory(function(patterns, r, grid=300), model)
    with pytest.raises(AssertionError):
        assert_near_theory(dpp.g_function(patterns, r), dpp.Gaussian(1, model.alpha / 2, window.d))


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_structure_factor_on_a_torus(d):
    patterns = dpp.sample(mild(d), 3000, window=cube(d, 5), periodic=True, rng=1)
    assert_near_theory(dpp.structure_factor(patterns, [0.2, 0.5, 1], intensity=1), mild(d))


def test_a_thinned_model_has_the_pair_correlation_of_its_base():
    model = dpp.Thinned(PAPER, lambda x: 0.3 + 0.7 * x[:, 0])
    patterns, r = dpp.sample(model, 10_000, rng=1), [0.03, 0.06, 0.2]
    assert_near_theory(dpp.pcf(patterns, r, intensity=model), PAPER)
    assert_near_theory(dpp.k_function(patterns, r, intensity=model), PAPER)
    with pytest.raises(AssertionError):
        assert_near_theory(dpp.k_function(patterns, r), PAPER)


def test_the_pooled_pair_correlation_is_free_of_the_bias_near_0():
    patterns, r = dpp.sample(PAPER, 30_000, rng=1), np.array([0.005, 0.01, 0.02])
    pooled, wide = (dpp.pcf(patterns, r, intensity=50, bandwidth=h) for h in (None, 0.0212))
    assert (np.abs(pooled.mean - PAPER.pcf(r)) < SIGMAS * pooled.stderr).all()
    assert wide.mean[0] - PAPER.pcf(r[0]) > 10 * wide.stderr[0]


def test_pooling_is_right_when_most_patterns_are_empty_or_single():
    model, r = dpp.Gaussian(8.5, 0.1), [0.05, 0.1]
    patterns = dpp.sample(model, 60_000, window=cube(2, 0.3), rng=1)
    assert np.mean(patterns.counts < 2) > 0.8
    assert_near_theory(dpp.k_function(patterns, r, intensity=model), model)
    assert_near_theory(dpp.g_function(patterns, r), model)
    assert_near_theory(dpp.f_function(patterns, r, grid=50), model)


@given(
    d=strategies.integers(1, 3),
    n=strategies.sampled_from([2, 40, 700]),
    periodic=strategies.booleans(),
    seed=strategies.integers(0, 99),
)
def test_cell_lists_find_what_brute_force_does(d, n, periodic, seed):
    rng = np.random.default_rng(seed)
    sides = rng.uniform(1, 3, d)
    points, r = rng.random((n, d)) * sides, rng.uniform(0, 0.2, 5)
    patterns = dpp.Patterns.from_arrays([points], dpp.Box(0 * sides, sides), periodic=periodic)
    apart = np.abs(points[:, None] - points)
    apart = np.minimum(apart, sides - apart) if periodic else apart
    distances = np.linalg.norm(apart, axis=2) + np.diag(np.full(n, np.inf))
    weights = 1 / np.prod(sides - apart * (not periodic), axis=2)
    k = [weights[distances <= x].sum() for x in r]
    np.testing.assert_allclose(dpp.k_function(patterns, r, intensity=1).mean, k, rtol=1e-9)
    inside = np.minimum(points, sides - points).min(axis=1)[:, None] + periodic >= r
    with np.errstate(invalid="ignore"):
        g = (inside & (distances.min(axis=1)[:, None] <= r)).sum(axis=0) / inside.sum(axis=0)
    np.testing.assert_allclose(dpp.g_function(patterns, r).mean, g)


@pytest.mark.parametrize("function", [*FUNCTIONS, dpp.structure_factor])
def test_every_instruction_set_and_thread_count_gives_the_same_curves(
    function, monkeypatch, figures
):
    patterns = dpp.sample(PAPER, 5, rng=1)
    expected = function(patterns, workers=1)
    for name in _native.instruction_sets():
        monkeypatch.setattr(threads, "INSTRUCTION_SET", name)
        np.testing.assert_array_equal(function(patterns).values, expected.values)
    ax = figures.gca()
    assert expected.plot(ax, model=PAPER) is ax
    assert len(ax.lines) >= 3


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: dpp.g_function(p, correction="isotropic"), "choose from 'border', 'km'"),
        (lambda p: dpp.pcf(p, correction="periodic"), "needs a Box"),
        (lambda p: dpp.k_function(p, 5), "reaches past"),
        (lambda p: dpp.k_function(p, intensity=lambda x: x[:, 0] - 1), "must be positive"),
        (lambda p: dpp.k_function(p, intensity=[1, 2]), "one value for each"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call(recorded("polygon")[0])


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_structure_factor_of_rows_is_the_mean_over_all_its_wave_vectors(order):
    rng = np.random.default_rng(1)
    rows = 2 * rng.integers(30, size=3600) + rng.normal(0, 0.15, 3600)
    points = np.column_stack([60 * rng.random(3600), rows % 60])[:, order]
    found = dpp.structure_factor(
        dpp.Patterns.from_arrays([points], cube(2, 60), periodic=True), [0.5]
    )
    waves = np.indices((63, 63)).reshape(2, -1).T - 31
    weights = np.maximum(1 - (np.linalg.norm(waves, axis=1) - 30) ** 2, 0)
    power = np.abs(np.exp(2j * np.pi * points / 60 @ waves[weights > 0].T).sum(axis=0)) ** 2 / 3600
    assert found.mean[0] == pytest.approx(
        np.average(power, weights=weights[weights > 0]), found.error
    )
    assert found.mean[0] == pytest.approx(24.4, abs=1)


@pytest.mark.parametrize(("d", "highest"), [(1, 1.3e6), (2, 1300), (3, 70)])
def test_blocks_of_transforms_give_the_sums_term_by_term(d, highest):
    rng = np.random.default_rng(1)
    modes = rng.integers(-highest, highest, (50, d)).astype(float)
    points, offsets = rng.random((300, d)), np.array([0, 100, 100, 300])
    found = list(fourier_sums.on_lattice(points, offsets, modes, np.ones(300), Stop()))
    waves = np.split(np.exp(2j * np.pi * points @ modes.T), offsets[1:-1])
    expected = [terms.sum(axis=0) for terms in waves]
    np.testing.assert_allclose(found, expected, atol=10 * fourier_sums.ERROR)
