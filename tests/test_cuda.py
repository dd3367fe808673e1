"""The GPU backend gives the reference's points. Each test runs on fake cards, and on real ones."""

import dataclasses

import numpy as np
import pytest
from helpers import FAMILIES, PAPER, assert_same, cube, model_with

import gpudpp as dpp
from gpudpp._engines import job
from gpudpp._engines.cuda import chains, engine
from gpudpp._engines.room import GPU_CHUNK, Room
from gpudpp._statistics import device_tally

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning"),
    pytest.mark.usefixtures("coupling"),
]

SMALL = {"window": dpp.Box([3, -1], [3.4, -0.7]), "rng": 1}


def assert_as_on_cpu(model, replicates, *, device=0, **options):
    found = dpp.sample(model, replicates, device=device, **options)
    assert found.info["backend"] == "cuda"
    assert_same(found, dpp.sample(model, replicates, backend="cpu", **options))
    return found


def assert_same_study(model, replicates, *, device=0, **options):
    found = dpp.study(model, replicates, device=device, **options)
    expected = dpp.study(model, replicates, backend="cpu", **options)
    np.testing.assert_array_equal(found.count_histogram, expected.count_histogram)
    np.testing.assert_array_equal(found.pcf.mean, expected.pcf.mean)
    np.testing.assert_array_equal(found.pcf.stderr, expected.pcf.stderr)
    return found


@pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "window"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_every_path_gives_the_reference_points(cards, d, periodic):
    options = {"window": cube(d, 6 ** (1 / d)), "periodic": periodic, "tolerance": 0.1, "rng": 2}
    for model in (model_with(name, d, 0.5) for name in FAMILIES):
        reference = dpp.sample(model, 6, backend="numpy", **options)
        for method in ("lazy", "sweep"):
            for schur in ("screened", "dense"):
                found = dpp.sample(model, 6, backend="cuda", method=method, schur=schur, **options)
                assert_same(found, reference)
        np.testing.assert_array_equal(found.stopping_times, reference.stopping_times)
        np.testing.assert_allclose(found.coalescence_times, reference.coalescence_times)


@pytest.mark.parametrize("replicates", [0, 1, 31, 33, 129, 700])
def test_ragged_warps_and_blocks_and_refilled_slots(cards, replicates):
    assert len(assert_as_on_cpu(PAPER, replicates, first=2**40 - 700, **SMALL)) == replicates


def test_a_repulsive_model_and_a_hashed_padding(cards):
    assert_as_on_cpu(model_with("gaussian", 2, 0.85), 4, window=cube(2, 3), periodic=True, rng=3)
    assert_as_on_cpu(model_with("cauchy-0.5", 2, 0.25), 40, window=cube(2, 3), rng=3)


@pytest.mark.parametrize("method", ["lazy", "sweep"])
def test_overflow_changes_nothing(cards, monkeypatch, method):
    rooms, run = [], chains.BatchRun._run
    monkeypatch.setattr(
        engine, "first_room", lambda _: Room(1, 1, prefetch=2, chunk_size=GPU_CHUNK)
    )
    monkeypatch.setattr(chains, "pool_rows", lambda *_: 3)
    monkeypatch.setattr(
        chains.BatchRun, "_run", lambda *given: rooms.append(given[2]) or run(*given)
    )
    assert_as_on_cpu(PAPER, 70, method=method, **SMALL)
    assert max(room.chunks for room in rooms) > 16
    assert max(room.neighbours for room in rooms) > 4


@pytest.mark.parametrize("method", ["lazy", "sweep"])
def test_pausing_in_the_middle_of_decisions_changes_nothing(cards, monkeypatch, method):
    monkeypatch.setattr(chains, "FIRST_FUEL", 150)
    monkeypatch.setattr(chains, "MOST_FUEL", 150)
    monkeypatch.setattr(chains, "ROUND", 3)
    assert_as_on_cpu(model_with("gaussian", 2, 0.5), 140, method=method, tolerance=0.1, rng=1)


def test_running_out_of_memory_halves_the_batch(cards, monkeypatch):
    sizes, drawn = [], engine._Worker._drawn

    def cramped(worker, replicates, stop):
        sizes.append(len(replicates))
        if len(replicates) > 60:
            worker.card.empty(2**44, np.uint8)
        return drawn(worker, replicates, stop)

    monkeypatch.setattr(engine._Worker, "_drawn", cramped)
    assert_as_on_cpu(PAPER, 200, **SMALL)
    assert sizes[-6:] == [200, 100, 50, 50, 50, 50]


def test_several_cards_share_the_replicates(cards, monkeypatch):
    if cards < 2:
        pytest.skip("needs two GPUs")
    monkeypatch.setattr(engine, "_LARGEST_BATCH", 50)
    assert len(assert_as_on_cpu(PAPER, 301, device="all", **SMALL).info["devices"]) == cards
    assert_same_study(PAPER, 301, device=[1, 0], **SMALL)


@pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "window"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_study_has_the_cpus_figures_to_the_last_bit(cards, d, periodic):
    model = model_with("matern-5", d, 0.3, rho=15)
    assert_same_study(model, 150, periodic=periodic, r=[0.3, 0, 0.1, 0.1], rng=4)


def test_a_study_in_many_small_launches(cards, monkeypatch):
    monkeypatch.setattr(device_tally, "PAIRS_PER_LAUNCH", 900)
    monkeypatch.setattr(device_tally, "VALUES_PER_LAUNCH", 7000)
    assert_same_study(PAPER, 200, **SMALL)


def test_a_study_of_empty_patterns(cards):
    assert assert_same_study(PAPER, 5, window=cube(2, 1e-3), rng=1).count_histogram.tolist() == [5]


def test_values_too_large_for_the_card_are_summed_on_the_host(cards, monkeypatch):
    sparse = dpp.Gaussian(rho=0.3, alpha=0.01)
    points = next(p for p in dpp.sample(sparse, 50, rng=1) if len(p) == 2)
    r = np.linalg.norm(points[0] - points[1])
    assert assert_same_study(sparse, 50, r=[r], bandwidth=1e-6, rng=1).pcf.mean[0] > 2**16 / 50
    monkeypatch.setattr(device_tally, "histogram_bins", lambda _: 3)
    assert len(assert_same_study(PAPER, 50, **SMALL).count_histogram) > 3


@pytest.mark.parametrize("replicates", [0, 120])
def test_results_can_stay_on_the_card(cards, monkeypatch, replicates):
    monkeypatch.setattr(engine, "_LARGEST_BATCH", 50)
    kept = dpp.sample(PAPER, replicates, on_device=True, **SMALL)
    expected = dpp.sample(PAPER, replicates, **SMALL)
    np.testing.assert_array_equal(kept.points.get(), expected.points)
    np.testing.assert_array_equal(kept.counts.get(), expected.counts)
    assert [p.get().tolist() for p in kept] == [p.tolist() for p in expected]
    assert not isinstance(kept[3:9].points, np.ndarray)
    for index in (slice(3, 9), slice(None, None, -2)):
        assert_same(kept[index].to_host(), expected[index])
    np.testing.assert_array_equal(dpp.pcf(kept, 0.1).values, dpp.pcf(expected, 0.1).values)


def test_a_chain_past_its_budget_fails_the_whole_call(cards, monkeypatch):
    monkeypatch.setattr(job, "LAST_HORIZON", 32)
    with pytest.raises(dpp.CouplingError, match="would bias the law"):
        dpp.sample(model_with("gaussian", 1, 0.8), 20, window=cube(1, 5), rng=1, backend="cuda")


def test_jobs_past_a_cards_limits_are_refused(cards):
    with pytest.raises(dpp.GpuError, match=r"128 MiB.* backend='cpu'"):
        dpp.sample(PAPER, window=cube(2, 150), method="sweep", backend="cuda")
    with pytest.raises(dpp.GpuError, match=r"1,024 neighbours.* backend='cpu'"):
        dpp.sample(dataclasses.replace(PAPER, rho=1000, alpha=0.001), schur="dense", backend="cuda")
