"""One seed fixes one pattern, however it is computed."""

import itertools

import coupled
import numpy as np
import pytest
from helpers import FAMILIES, PAPER, assert_same, boxes, cube, model_with, models, replanned
from hypothesis import given, settings, strategies

import gpudpp as dpp
from gpudpp import _native
from gpudpp._core import threads
from gpudpp._engines import table
from gpudpp._engines.capacity import Capacity
from gpudpp._engines.cpu import chains as cpu
from gpudpp._engines.protocol import CouplingEngine, WholeEngine
from gpudpp._engines.reference import chains

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

COMPILED = list(itertools.product(["lazy", "sweep"], ["screened", "dense"]))
# Each family in each dimension, with a number that takes the other parameters through their values.
CASES = [(name, d, i + d) for i, name in enumerate(FAMILIES) for d in (1, 2, 3)]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "d", "turn"), CASES)
def test_every_path_gives_the_reference_points(name, d, turn):
    top, periodic = (0.25, 0.6, "limit")[turn % 3], turn % 2 == 0
    side = {1: 8, 2: 3, 3: 2.1}[d] - (not periodic) * {1: 2, 2: 1, 3: 0.6}[d]
    window = dpp.Box([-1] * d, [side - 1] * d)
    options = {"window": window, "periodic": periodic, "tolerance": 0.1, "rng": 5}
    model, replicates = model_with(name, d, top), 3 if top == "limit" else 10
    reference = coupled.sample(model, replicates, backend="numpy", **options)
    assert len(reference.points) > replicates
    for method, schur in COMPILED:
        assert_same(
            coupled.sample(model, replicates, method=method, schur=schur, **options), reference
        )


@pytest.mark.parametrize("engine", table.ENGINES, ids=lambda e: f"{e.method}-{e.backend}")
def test_each_engine_of_the_table_gives_the_reference_points(request, engine):
    if engine.backend == "cuda":
        request.getfixturevalue("emulate")()
    model = PAPER if isinstance(engine, CouplingEngine) else dpp.Ginibre(50, 0.3)
    options = {"window": cube(2, 0.3), "rng": 4, "first": 3}
    if isinstance(engine, WholeEngine):
        items = dpp.Finite(L=np.eye(6) + 0.3)
        model, options["window"] = (
            dpp.ensembles.GUE(9) if engine.method == "matrix" else items,
            None,
        )
    found = dpp.sample(model, 5, method=engine.method, backend=engine.backend, **options)
    assert (found.info["method"], found.info["backend"]) == (engine.method, engine.backend)
    method = "sweep" if engine.method == "lazy" else engine.method
    expected = dpp.sample(model, 8, method=method, backend="numpy", **options | {"first": 0})[3:]
    if engine.method == "matrix":  # whose reference is LAPACK's eigenvalues
        np.testing.assert_allclose(found.points, expected.points, atol=1e-12)
        expected.points = found.points
    assert_same(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "d", "turn"), CASES)
def test_screening_changes_nothing_where_it_leaves_much_out(name, d, turn):
    top, points, replicates = ((0.25, 100, 15), (0.7, 60, 2))[turn % 2]
    model, options = model_with(name, d, top, rho=points), {"periodic": True, "rng": 6}
    dense = coupled.sample(model, replicates, schur="dense", **options)
    for method in ("lazy", "sweep"):
        assert_same(coupled.sample(model, replicates, method=method, **options), dense)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("name", FAMILIES)
def test_screening_changes_nothing_at_the_coupling_limit(name, d):
    model, options = model_with(name, d, "limit", rho=20 * d), {"periodic": True, "rng": 7}
    assert_same(
        coupled.sample(model, 1, **options), coupled.sample(model, 1, schur="dense", **options)
    )


@pytest.mark.slow
@settings(max_examples=20)
@given(strategies.data())
def test_any_model_in_any_box_gives_one_pattern(data):
    model = data.draw(models())
    window = data.draw(boxes(model, longest=8 / model.d))
    periodic = data.draw(strategies.booleans())
    options = {"window": window, "periodic": periodic, "tolerance": 0.3, "rng": 8}
    reference = coupled.sample(model, 3, backend="numpy", **options)
    assert window.contains(reference.points).all()
    for method, schur in COMPILED:
        assert_same(coupled.sample(model, 3, method=method, schur=schur, **options), reference)


@pytest.mark.slow
@pytest.mark.parametrize("periodic", [True, False])
def test_the_sweep_stops_and_coalesces_with_the_reference(periodic):
    options = {"periodic": periodic, "rng": 9}
    expected = coupled.sample(PAPER, 4, backend="numpy", **options)
    for schur in ("screened", "dense"):
        found = coupled.sample(PAPER, 4, method="sweep", schur=schur, **options)
        assert_same(found, expected)
        np.testing.assert_array_equal(found.stopping_times, expected.stopping_times)
        np.testing.assert_allclose(found.coalescence_times, expected.coalescence_times, rtol=1e-12)


@pytest.mark.parametrize("method", ["lazy", "sweep"])
@given(workers=strategies.integers(1, 9), cuts=strategies.lists(strategies.integers(0, 60)))
def test_threads_and_splits_change_nothing(method, workers, cuts):
    whole = coupled.sample(PAPER, 60, rng=2, workers=1)
    for first, end in itertools.pairwise([0, *sorted(cuts), 60]):
        part = coupled.sample(
            PAPER, end - first, first=first, rng=2, workers=workers, method=method
        )
        assert_same(part, whole[first:end])


def test_the_reference_splits_too():
    options = {"window": cube(2, 0.3), "rng": 2, "backend": "numpy"}
    assert_same(
        coupled.sample(PAPER, 4, first=5, **options), coupled.sample(PAPER, 9, **options)[5:]
    )


@pytest.mark.parametrize(("method", "schur"), COMPILED)
@pytest.mark.parametrize("d", [1, 2, 3])
def test_overflow_changes_nothing(monkeypatch, d, method, schur):
    model = model_with("gaussian", d, 0.6, rho=12)
    expected = coupled.sample(model, 6, rng=3, tolerance=0.01)
    capacities, grown = [], Capacity.grown
    monkeypatch.setattr(cpu, "first_capacity", lambda *_: Capacity(chunks=1, neighbours=1))
    monkeypatch.setattr(
        Capacity, "grown", lambda *given: capacities.append(grown(*given)) or capacities[-1]
    )
    with replanned():
        found = coupled.sample(model, 6, rng=3, tolerance=0.01, method=method, schur=schur)
    assert_same(found, expected)
    assert max(capacity.chunks for capacity in capacities) > 16
    assert max(capacity.neighbours for capacity in capacities) > 4


def test_overflow_changes_nothing_in_the_reference(monkeypatch):
    monkeypatch.setattr(chains, "FIRST_SLOTS", 1)
    options = {"window": cube(2, 0.5), "rng": 3}
    assert_same(
        coupled.sample(PAPER, 6, backend="numpy", **options), coupled.sample(PAPER, 6, **options)
    )


def test_a_wide_padding_is_hashed_and_changes_nothing():
    model = model_with("cauchy-0.5", 2, 0.25, rho=20)
    assert_same(coupled.sample(model, 5, rng=3), coupled.sample(model, 5, rng=3, method="sweep"))


@pytest.mark.parametrize("work_budget", [1, 37])
@pytest.mark.parametrize(("method", "schur"), COMPILED)
def test_pausing_changes_nothing(monkeypatch, method, schur, work_budget):
    model = model_with("matern-5", 2, 0.7, rho=20)
    expected = coupled.sample(model, 4, rng=4, tolerance=0.01)
    monkeypatch.setattr(cpu, "WORK_BUDGET", work_budget)
    assert_same(
        coupled.sample(model, 4, rng=4, tolerance=0.01, method=method, schur=schur), expected
    )


@pytest.mark.slow
@pytest.mark.parametrize("instruction_set", _native.instruction_sets())
@pytest.mark.parametrize("d", [1, 2, 3])
def test_every_instruction_set_gives_the_same_bits(monkeypatch, d, instruction_set):
    def run():
        patterns = coupled.sample(model_with("cauchy-5", d, 0.4, 40), 30, rng=4, method="sweep")
        model = model_with("gaussian", d, 0.25, 60)
        others = [coupled.sample(model, 100, rng=4, method=m) for m in ("lazy", "spectral")]
        return patterns, [dpp.pcf(patterns, bandwidth=0.05).values, *(p.points for p in others)]

    expected, curves = run()
    monkeypatch.setattr(threads, "INSTRUCTION_SET", instruction_set)
    patterns, values = run()
    assert_same(patterns, expected)
    np.testing.assert_array_equal(patterns.coalescence_times, expected.coalescence_times)
    np.testing.assert_equal(values, curves)
