"""Given points by coupling, and Ginibre's radii."""

import numpy as np
import pytest
from cuda_tools.emulator import ORDERS
from helpers import HOLED, PAPER, assert_mean, assert_same, cube, model_with
from scipy.special import gammaincc

import gpudpp as dpp
from gpudpp._core import threads
from gpudpp._native import instruction_sets

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

# Twenty are in one cell, which is more than a chunk holds.
CROWD = 1 + 0.1 * np.mgrid[:5, :4].reshape(2, -1).T
CASES = {
    "corners": (
        model_with("gaussian", 2, 0.4),
        {"window": cube(2, 3), "given": [[0, 0], [3, 3], [1, 1], [1.1, 1]]},
    ),
    "torus": (
        model_with("matern-0.5", 2, 0.3),
        {"window": dpp.Box([2, 1], [5, 4]), "periodic": True, "given": [5, 1]},
    ),
    "crowd": (model_with("gaussian", 2, 0.02), {"window": cube(2, 4), "given": CROWD}),
    "line": (model_with("cauchy-5", 1, 0.4), {"window": cube(1, 12), "given": [0.5, 7]}),
    "space": (
        model_with("gaussian", 3, 0.2),
        {"window": cube(3, 2), "periodic": True, "given": [1, 0.3, 2]},
    ),
    "polygon": (
        dpp.Thinned(model_with("gaussian", 2, 0.2), 0.8),
        {"window": HOLED, "given": [2.5, 1]},
    ),
}


def drawn(name, replicates=6, **changes):
    model, options = CASES[name]
    return dpp.sample(
        model, replicates, **{"method": "lazy", "tolerance": 1e-2, "rng": 1} | options | changes
    )


@pytest.mark.parametrize("name", CASES)
def test_the_cpu_gives_the_references_points(monkeypatch, name):
    expected = drawn(name, method="sweep", backend="numpy")
    assert_same(swept := drawn(name, method="sweep"), expected)
    np.testing.assert_array_equal(swept.stopping_times, expected.stopping_times)
    for each in instruction_sets():
        monkeypatch.setattr(threads, "INSTRUCTION_SET", each)
        assert_same(drawn(name), expected)
    assert_same(drawn(name, 300), drawn(name, 300, schur="dense"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lazy", "sweep"])
@pytest.mark.parametrize("name", CASES)
def test_a_gpu_gives_the_cpus_points(devices, name, method):
    assert_same(drawn(name, method=method, device="all"), drawn(name))


@pytest.mark.slow
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", ["lazy", "sweep"])
def test_no_order_of_a_gpus_threads_matters_and_its_known_answers_hold(emulate, order, method):
    emulate(order, gated=order == "shuffled")
    assert_same(drawn("corners", method=method, backend="cuda"), drawn("corners"))


def test_tiles_regions_and_the_order_of_the_points_change_nothing():
    given, options = (
        np.array([[0.3, 0.3], [150, 0.1], [99, 120]]),
        {"window": cube(2, 150), "rng": 1},
    )
    (whole,) = dpp.sample(model := model_with("gaussian", 2, 0.25), given=given, **options)
    region = dpp.Box([95, 110], [103, 125])
    (part,) = dpp.sample(model, given=given[::-1], region=region, **options)
    np.testing.assert_array_equal(part, whole[region.contains(whole)])


@pytest.mark.slow
def test_screening_leaves_out_nothing_that_matters_near_a_tight_clump():
    model, turns = model_with("gaussian", 2, 0.5), np.arange(6) * np.pi / 3
    clump = 4 + 0.1 * np.column_stack([np.cos(turns), np.sin(turns)])
    options = {"window": cube(2, 8), "periodic": True, "given": clump, "method": "lazy", "rng": 1}
    assert_same(dpp.sample(model, 150, **options), dpp.sample(model, 150, schur="dense", **options))


@pytest.mark.parametrize("given", [[[2, 2]], [[2, 2], [2.3, 2], [0, 1]]])
def test_the_intensity_is_that_of_the_conditioned_kernel(given):
    model, given, window = model_with("gaussian", 2, 0.5), np.array(given, float), cube(2, 4)
    patterns = dpp.sample(model, 8000, window=window, given=given, method="lazy", rng=1)
    owners = np.repeat(np.arange(len(patterns)), patterns.counts)
    for ball in (dpp.Ball([2, 2], radius) for radius in (0.25, 0.5, 1, 2)):
        nodes, weights = ball._quadrature(900)
        cross = model.matrix(given, nodes)
        intensity = 1 - (cross * np.linalg.solve(model.matrix(given, given), cross)).sum(axis=0)
        counts = np.bincount(owners, ball.contains(patterns.points), len(patterns))
        assert_mean(counts, intensity @ weights)
    with pytest.raises(AssertionError):
        assert_mean(counts, ball.volume)


@pytest.mark.parametrize(
    ("top", "rho", "method"), [(0.25, 1000, "lazy"), (1, 30, "spectral"), (0.7, 10**5, "axis")]
)
def test_auto_couples_with_given_points_unless_the_repulsion_is_strong(top, rho, method):
    patterns = dpp.sample(model_with("gaussian", 2, top, rho), 0, given=[0.5, 0.5])
    assert patterns.info["method"] == method


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (PAPER, {"given": [[0.5, 0.5]] * 2}, "nearly impossible"),
        (PAPER, {"count": 3, "periodic": True}, "takes no count="),
        (dpp.Ginibre(5, 0.2), {"method": "sweep"}, "takes no given=.* use method='axis'"),
    ],
)
def test_what_cannot_be_coupled_is_refused(model, options, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.sample(model, **{"method": "lazy", "given": [0.5, 0.5]} | options)


@pytest.mark.parametrize("palm", [False, True])
@pytest.mark.parametrize("beta", [1, 0.3, 1e-4])
def test_kostlans_radii_have_ginibres_mean_counts_and_voids(beta, palm):
    model, r = dpp.Ginibre(3, beta), np.array([0.15, 0.3, 0.6])
    radii = model.radii(25, 20_000, palm, rng=1)
    assert (np.diff(radii) > 0).all()
    assert_mean(
        (radii[:, :, None] < r).sum(axis=1), 3 * (model.ripley_k(r) if palm else np.pi * r**2)
    )
    outside = gammaincc(np.arange(1 + palm, 50_000)[:, None], 3 * np.pi * r[:2] ** 2 / beta)
    assert_mean(radii[:, :1] > r[:2], np.prod(1 - beta + beta * outside, axis=0))
    np.testing.assert_array_equal(model.radii(25, 7, palm, rng=1), radii[:7])


def test_the_last_radius_has_the_law_that_it_has_among_more():
    few, more = dpp.Ginibre(1).radii(3, 50_000, rng=1), dpp.Ginibre(1).radii(30, 50_000, rng=2)
    assert_mean(few - more[:, :3], 0)
