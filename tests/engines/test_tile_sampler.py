"""method="tiles". Rough tolerances keep these quick, and their errors are far below the noise."""

import hashlib
import json
from types import SimpleNamespace

import numpy as np
import pytest
from cuda_tools.emulator import ORDERS
from helpers import (
    HOLED,
    SIGMAS,
    assert_has_law,
    assert_mean,
    assert_same,
    assert_same_figures,
    close_pairs,
    cube,
    model_with,
)
from hypothesis import given, settings, strategies
from scipy.spatial import KDTree

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._core import threads
from gpudpp._core.numerics.quadrature import panels
from gpudpp._engines.reference import tiles as reference
from gpudpp._native import instruction_sets
from gpudpp._plan.tiles import plan_tiles, reach_of

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

BOUND, GINIBRE = model_with("gaussian", 2, 1), dpp.Ginibre(1)
CASES = {
    "plane": (BOUND, {"window": dpp.Box([3, -1], [9, 4])}),
    "torus": (BOUND, {"window": dpp.Box([3, -1], [9, 2.9]), "periodic": True}),
    "polygon": (dpp.Thinned(model_with("gaussian", 2, 0.9, 4), 0.7), {"window": HOLED}),
    "line": (model_with("cauchy-5", 1, 1), {"window": dpp.Box(2, 40), "tolerance": 1e-6}),
    "space": (model_with("gaussian", 3, 1), {"window": cube(3, 2), "tolerance": 0.1}),
    "ginibre": (GINIBRE, {"window": dpp.Ball([5, 5], 4)}),
    "weak ginibre": (dpp.Ginibre(1, 0.3), {"window": cube(2, 4), "region": cube(2, 3)}),
    "a user's spectrum": (dpp.Stationary(lambda k: np.exp(-(k**4))), {"window": cube(2, 3)}),
}


def tiled(model, replicates=1, **options):
    return dpp.sample(
        model, replicates, **{"method": "tiles", "tolerance": 1e-2, "rng": 1} | options
    )


@pytest.mark.parametrize("name", CASES)
def test_the_cpu_gives_the_references_points(name, monkeypatch):
    model, options = CASES[name]
    expected = tiled(model, 2, backend="numpy", **options)
    assert len(expected.points) > 5
    for workers, each in enumerate(instruction_sets(), 1):
        monkeypatch.setattr(threads, "INSTRUCTION_SET", each)
        assert_same(tiled(model, 2, backend="cpu", workers=workers, **options), expected)


@settings(max_examples=15)
@given(
    strategies.floats(0.2, 1),
    strategies.tuples(*[strategies.floats(0.05, 4)] * 2),
    strategies.integers(0, 2**40 - 12),
    strategies.integers(-20, 20),
)
def test_neither_the_unit_nor_the_batch_changes_a_pattern(top, sides, first, power):
    unit, box = 2.0**power, dpp.Box([0, 0], sides)
    whole = tiled(model_with("gaussian", 2, top), 9, window=box, first=first, workers=2)
    scaled = model_with("gaussian", 2, top, unit**-2)
    last = tiled(scaled, 2, window=dpp.Box([0, 0], unit * box.sides), first=first + 7)
    np.testing.assert_allclose(last.points / unit, whole[7:].points, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_gpu_gives_the_cpus_points(devices, name):
    model, options = CASES[name]
    found = tiled(model, 2, device="all", **options)
    assert found.info["backend"] == "cuda"
    assert_same(found, tiled(model, 2, backend="cpu", **options))


@pytest.mark.slow
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("model", [BOUND, GINIBRE], ids=["real", "complex"])
def test_no_order_of_a_gpus_threads_matters_and_its_known_answers_hold(emulate, order, model):
    emulate(order, gated=order == "shuffled")
    options = {"window": cube(2, 4), "method": "tiles", "tolerance": 1e-2, "rng": 1}
    assert_same_figures(*(dpp.study(model, 2, backend=b, **options) for b in ("cuda", "cpu")))


def pairs_across_a_border(model, replicates, **options):
    """Draw four tiles by four. Return the patterns, close pairs across borders, and theory."""
    side, radii = reach_of(model, 1e-3) * (1 - 1e-12), np.array([0.3, 0.6, 1])
    window = dpp.Box([0, 0], [4 * side] * 2)
    patterns = tiled(model, replicates, window=window, tolerance=1e-3, **options)
    tiles = (patterns.points // side) @ [4, 1]
    owners = np.repeat(np.arange(replicates), patterns.counts)
    i, j = KDTree(np.c_[patterns.points, 2 * owners]).query_pairs(1, output_type="ndarray").T
    apart = np.linalg.norm(patterns.points[i] - patterns.points[j], axis=1)
    pairs = [
        np.bincount(owners[i], (tiles[i] != tiles[j]) & (apart < r), replicates) for r in radii
    ]
    r, weights = panels(np.append(0, radii))
    means = np.cumsum((model.pcf(r) * r**2 * (48 * side - 15 * r) * weights).reshape(3, -1).sum(1))
    return patterns, np.column_stack(pairs), means


@pytest.mark.slow
@pytest.mark.parametrize("model", [BOUND, GINIBRE], ids=["gaussian", "ginibre"])
def test_counts_and_pairs_across_a_border_follow_the_law(model):
    patterns, pairs, means = pairs_across_a_border(model, 1500)
    assert_has_law(patterns.counts, dpp.count_law(model, patterns.window))
    assert_mean(pairs, means)


@pytest.mark.slow
def test_conditioning_on_eigenfunctions_in_place_of_points_is_caught(monkeypatch):
    choose, whiten, chosen = reference.choose_modes, reference.whitened, []

    def on_modes(basis, kernel, points):
        rows = SimpleNamespace(at=lambda _: chosen[-1].conj().T, voids=basis.voids)
        return whiten(rows, kernel, points)

    monkeypatch.setattr(reference, "whitened", on_modes)
    monkeypatch.setattr(
        reference, "choose_modes", lambda *a: chosen.append(choose(*a)) or chosen[-1]
    )
    _, pairs, means = pairs_across_a_border(BOUND, 150, backend="numpy")
    with pytest.raises(AssertionError):
        assert_mean(pairs, means)


@pytest.mark.slow
def test_it_agrees_in_law_with_the_coupling_on_a_torus():
    def figures(method):
        options = {"window": cube(2, 4), "periodic": True, "tolerance": 1e-3}
        patterns = tiled(model_with("gaussian", 2, 0.7), 2000, method=method, **options)
        nearest = dpp.g_function(patterns, [0.4, 0.7], correction="periodic").values
        pairs = close_pairs(patterns, [0.3, 0.6, 1.2])
        return np.column_stack([patterns.counts, (patterns.counts - 16) ** 2, pairs, nearest])

    assert_mean(figures("tiles") - figures("lazy"), 0)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("model", [BOUND, GINIBRE], ids=["gaussian", "ginibre"])
def test_the_kernel_that_is_drawn_is_within_the_tolerance(model, tolerance):
    plan = plan_tiles(model, cube(2, 7), False, tolerance)
    basis, rng = plan.basis, np.random.default_rng(1)
    x, y = rng.beta(0.5, 0.5, (2, 300, 2))
    blocks = {(0, 0): basis.kernel} | {
        step: basis.faces[2 * a + (step[a] > 0)]
        @ link
        @ basis.faces[2 * b + (step[b] < 0)].conj().T
        for (step, a, b), link in basis.links.items()
    }
    for step, block in (blocks | {(2, 0): 0 * basis.kernel}).items():
        found = np.abs(basis.at(x) @ block @ basis.at(y).conj().T) / np.prod(plan.sides)
        exact = np.abs(model.matrix(x * plan.sides, (y + step) * plan.sides))
        assert np.abs(found - exact).max() <= 1.1 * plan.error <= 1.1 * tolerance


@pytest.mark.parametrize(
    ("model", "sides", "periodic", "method"),
    [
        (dpp.Ginibre(50), [30, 0.1], False, "tiles"),
        (dpp.Ginibre(50), [1, 0.1], False, "spectral"),
        (GINIBRE, [100, 100], False, "tiles"),
        (BOUND, [1000, 1000], True, "tiles"),
        (BOUND, [100, 100], False, "axis"),
        (model_with("gaussian", 1, 1), [10**6], True, "tiles"),
        (model_with("gaussian", 2, 0.7), [1000, 1000], True, "lazy"),
    ],
)
def test_auto_takes_it_for_large_patterns_that_repel_strongly(model, sides, periodic, method):
    info = dpp.sample(model, 0, window=dpp.Box([0] * model.d, sides), periodic=periodic).info
    assert info["method"] == method


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("plane", "11d6a9047939"),
        ("torus", "37483e30242d"),
        ("line", "c679da1ad356"),
        ("ginibre", "b8b5c93168e3"),
    ],
)
def test_a_seed_keeps_its_patterns(name, digest):
    model, options = CASES[name]
    points = tiled(model, 3, **options | {"tolerance": 1e-6, "window": cube(model.d, 9)}).points
    assert hashlib.sha256(points.astype("<f4").tobytes()).hexdigest()[:12] == digest


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (dpp.Sine(1), {"window": cube(1, 10**5)}, "needs a kernel of short range"),
        (model_with("matern-5", 2, 1), {"window": cube(2, 200)}, "too rough"),
        (model_with("gaussian", 3, 1), {"window": cube(3, 50), "tolerance": 1e-4}, "too rough"),
        (BOUND, {"window": cube(2, 10**4)}, "the limit is 2,097,152"),
        (BOUND, {"window": cube(2, 3), "periodic": True}, "sides of 4.43"),
        (BOUND, {"given": [0.5, 0.5]}, "takes no given="),
        (dpp.Kernel(GINIBRE.matrix), {}, "serves Ginibre and the models with a spectral density"),
        (
            model_with("matern-5", 2, 1),
            {"window": cube(2, 200), "method": "auto", "periodic": True},
            "tolerance=0.0+1 would work",
        ),
    ],
)
def test_what_is_out_of_reach_is_refused_with_the_cause(model, options, words):
    with pytest.raises(dpp.InputError, match=words):
        tiled(model, **{"tolerance": 1e-6} | options)


def test_a_file_records_what_was_dropped_and_a_stopped_run_resumes(tmp_path, monkeypatch):
    from gpudpp._engines.tiles.rounds import Rounds

    command = (
        "sample ginibre --rho 50 --window 0,0,30,0.1 --replicates 40 --tolerance 1e-3 --seed 1"
    )
    arguments, batch = (
        [*command.split(), "--workers", "1", "--out", f"{tmp_path}/p.npz"],
        Rounds.batch,
    )

    def failing(self, key, replicates, stop):
        if replicates.start:
            raise OSError("the disk is full")
        return batch(self, key, replicates, stop)

    with monkeypatch.context() as patch:
        patch.setattr(Rounds, "batch", failing)
        assert main(arguments) != 0
    saved = json.loads((tmp_path / ".p.npz.checkpoint/state.json").read_text())
    assert 0 < saved["state"]["chains"] < 40
    assert (saved["settings"]["sampler"], main(arguments)) == ("tiles", 0)
    found = dpp.read(tmp_path / "p.npz")
    assert_same(found, tiled(dpp.Ginibre(50), 40, window=found.window, tolerance=1e-3))
    assert max(found.info["dropped"], found.info["kernel_error"]) <= 1e-3
    assert abs(found.counts.mean() - 150) < SIGMAS * found.counts.std() / 40**0.5
