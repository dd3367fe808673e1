"""The GPU's engines give the reference's points. Each test runs on fake GPUs, and on real ones."""

import dataclasses
import itertools

import coupled
import numpy as np
import pytest
from gpu_helpers import (
    SHAPES,
    SMALL,
    assert_as_on_cpu,
    assert_as_reference,
    assert_same_study,
)
from helpers import (
    FAMILIES,
    PAPER,
    assert_same,
    boxes,
    cube,
    model_with,
    models,
    resume_file,
)
from hypothesis import HealthCheck, given, settings, strategies

import gpudpp as dpp
from gpudpp._engines import job
from gpudpp._engines.capacity import GPU_CHUNK, Capacity
from gpudpp._engines.cuda import (
    accumulate,
    batch_cells,
    bins,
    engine,
    pairs,
    select,
    sweep,
    tiers,
    wavefront,
)
from gpudpp._engines.devices import device

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")


@pytest.fixture
def work():
    """The wavefront's counts, from here on."""
    wavefront.work.clear()
    return wavefront.work


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2, 3])
def test_every_path_gives_the_reference_points(request, devices, d):
    """Each family meets a torus and a plain window, in one dimension or another."""
    for i, model in enumerate(model_with(name, d, 0.5) for name in FAMILIES):
        options = {"window": cube(d, 6 ** (1 / d)), "tolerance": 0.1, "rng": 2}
        options["periodic"] = (i + d) % 2 == 0
        reference = coupled.sample(model, 6, backend="numpy", **options)
        for method, schur in itertools.product(("lazy", "sweep"), ("screened", "dense")):
            is_reference = (method, schur) == ("sweep", "dense")
            if is_reference and d == 3 and request.node.get_closest_marker("gpu"):
                continue  # one of a GPU's threads would take minutes for these solves
            found = coupled.sample(model, 6, backend="cuda", method=method, schur=schur, **options)
            assert_same(found, reference)
            if is_reference:
                np.testing.assert_array_equal(found.stopping_times, reference.stopping_times)
                np.testing.assert_allclose(found.coalescence_times, reference.coalescence_times)


@pytest.mark.slow
@pytest.mark.parametrize("rows", tiers.NARROW_NEIGHBOURS)
@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_narrow_tier_takes_most_decisions_and_changes_none(devices, monkeypatch, work, d, rows):
    monkeypatch.setattr(tiers, "narrow_rows", lambda _: rows)
    for name in list(FAMILIES)[(d + rows // 4) % 2 :: 2]:
        model = model_with(name, d, (0.35, 0.25, 0.15)[d - 1], rho=400)
        assert_as_on_cpu(model, 10, periodic=True, rng=3)
        assert 0 < work["wide 32"] < work["points"] / 5 < work["narrow"]
        work.clear()
    assert_as_reference(model_with("gaussian", d, 0.2, rho=60), 2, periodic=True, rng=3)


def test_the_roughest_kernel_leaves_close_pairs_to_float64(devices):
    model = dpp.Matern(300, 0.5 * dpp.Matern.alpha_max(300, 0.05, 1), 0.05, 1)
    assert_as_on_cpu(model, 10, method="lazy", rng=1)


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(data=strategies.data())
def test_any_model_in_any_box_gives_the_cpus_pattern(devices, data):
    model = data.draw(models(highest=0.5))
    window = data.draw(boxes(model, longest=(60, 12, 5)[model.d - 1]))
    periodic = data.draw(strategies.booleans())
    assert_as_on_cpu(model, 3, window=window, periodic=periodic, tolerance=0.1, rng=8)


@pytest.mark.parametrize("method", ["lazy", "sweep"])
@pytest.mark.parametrize("replicates", [0, 1, 31, 33, 129, 700])
def test_ragged_warps_and_blocks(devices, replicates, method):
    found = assert_as_on_cpu(PAPER, replicates, first=2**40 - 700, method=method, **SMALL)
    assert len(found) == replicates


def test_a_repulsive_model_takes_every_tier(devices, monkeypatch, work):
    monkeypatch.setattr(tiers, "WIDE_ROWS", (8, 16, 24, 1024))
    monkeypatch.setattr(tiers, "tier_margins", lambda _: [0, 0])
    model = model_with("gaussian", 2, 0.75)
    assert_as_reference(model, 1, window=cube(2, 5.5), periodic=True, rng=3)
    assert all(work[f"wide {rows}"] > 0 for rows in tiers.WIDE_ROWS)


def test_a_short_horizon_is_doubled_until_no_point_is_open(devices, monkeypatch):
    monkeypatch.setattr(tiers, "first_horizon", lambda _: 0.25)
    assert_as_on_cpu(model_with("gaussian", 2, 0.4, 12), 3, periodic=True, rng=1)


def test_clusters_that_lose_their_pivots_are_waited_for(devices):
    assert_as_reference(
        model_with("gaussian", 1, "limit"), 3, window=cube(1, 6), periodic=True, rng=5
    )


@pytest.mark.parametrize("d", [1, 2, 3])
def test_outlying_cells_are_made_on_demand(devices, work, d):
    """In a wide padding, and round a region of a torus with more cells than 32 bits can number."""
    assert_as_on_cpu(model_with("cauchy-0.5", d, 0.3), 20, window=cube(d, 2), tolerance=1e-4, rng=3)
    side, model = 6e10 ** (1 / d), model_with("gaussian", d, 0.45)
    for corner in (0, side - 1.5):
        region = dpp.Box([corner] * d, [corner + 1.5] * d)
        assert_as_on_cpu(model, 8, window=cube(d, side), periodic=True, region=region, rng=3)
    assert work["cells"] < 10**4


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_every_window_region_and_thinning(devices, name):
    model, options = SHAPES[name]
    options = options | {"first": 2**35, "tolerance": 0.01, "rng": 1}
    expected = coupled.sample(model, 3, backend="numpy", **options)
    assert len(expected.points) > 5
    assert_same(coupled.sample(model, 3, backend="cuda", method="sweep", **options), expected)
    assert_same(coupled.sample(model, 3, on_device=True, **options).to_host(), expected)
    assert_same_study(model, 20, **options)


def test_an_outline_of_many_corners_and_a_point_on_its_edge(devices, monkeypatch):
    monkeypatch.setattr(select, "EDGE_TESTS_PER_LAUNCH", 10**4)
    turn = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    radii = np.random.default_rng(1).uniform(0.3, 0.5, (300, 1))
    assert_as_on_cpu(
        PAPER, 40, window=dpp.Polygon(radii * np.c_[np.cos(turn), np.sin(turn)]), rng=1
    )
    x, y = point = coupled.sample(PAPER, rng=1)[0][20]
    for tip in ([[x, y]], [[x, (1 + y) / 2], [x, y / 2]], [[x - 1e-3, y], [x + 1e-3, y]]):
        notched = dpp.Polygon([[0, 0], [1, 0], [1, 1], *sorted(tip, reverse=True), [0, 1]])
        assert point.tolist() in assert_as_on_cpu(PAPER, 2, window=notched, rng=1)[0].tolist()


@pytest.mark.parametrize("short", ["chunks", "queued", "slots"])
def test_overflow_changes_nothing_in_the_wavefront(devices, monkeypatch, work, short):
    cramped = dataclasses.replace(
        batch_cells.BatchCapacity(9, 9, spare=1), **{short: 1e-3 if short == "slots" else 0.3}
    )
    monkeypatch.setattr(batch_cells.BatchCapacity, "usual", lambda _: cramped)
    region = dpp.Box([20, 20], [22, 22])
    assert_as_on_cpu(model_with("gaussian", 2, 0.5), 6, window=cube(2, 50), region=region, rng=1)
    assert work["overflows"] > 0


def test_overflow_changes_nothing_in_a_sweep(devices, monkeypatch):
    capacities, run = [], sweep.BatchRun._run
    monkeypatch.setattr(
        sweep, "first_capacity", lambda _: Capacity(1, 1, prefetch=2, chunk_size=GPU_CHUNK)
    )
    monkeypatch.setattr(sweep, "pool_rows", lambda *_: 3)
    monkeypatch.setattr(
        sweep.BatchRun, "_run", lambda *given: capacities.append(given[2]) or run(*given)
    )
    assert_as_on_cpu(PAPER, 70, method="sweep", **SMALL)
    assert max(capacity.chunks for capacity in capacities) > 16
    assert max(capacity.neighbours for capacity in capacities) > 4


def test_pausing_a_sweep_in_the_middle_of_decisions_changes_nothing(devices, monkeypatch):
    monkeypatch.setattr(sweep, "FIRST_WORK_BUDGET", 150)
    monkeypatch.setattr(sweep, "MOST_WORK_BUDGET", 150)
    monkeypatch.setattr(sweep, "ROUND", 3)
    assert_as_on_cpu(model_with("gaussian", 2, 0.5), 140, method="sweep", tolerance=0.1, rng=1)


def test_pausing_a_wide_tier_leaves_its_queue_to_the_next_round(devices, monkeypatch, work):
    model, rounds = model_with("gaussian", 2, 0.5, rho=12), []
    monkeypatch.setattr(tiers, "WIDE_BLOCKS", (1e-9,) * 4)
    for cycles in (tiers.CYCLES, 0):
        monkeypatch.setattr(tiers, "CYCLES", cycles)
        work.clear()
        assert_as_on_cpu(model, 6, periodic=True, rng=1)
        rounds.append(work["rounds"])
    assert rounds[0] < work["wide 32"] / 2 < work["wide 32"] <= rounds[1]


def test_running_out_of_memory_halves_the_batch(devices, monkeypatch):
    sizes, drawn = [], engine._Worker._drawn

    def cramped(worker, replicates, stop):
        sizes.append(len(replicates))
        if len(replicates) > 60:
            worker.share.device.empty(2**44, np.uint8)
        return drawn(worker, replicates, stop)

    monkeypatch.setattr(engine._Worker, "_drawn", cramped)
    assert_as_on_cpu(PAPER, 200, **SMALL)
    assert sizes[-6:] == [200, 100, 50, 50, 50, 50]


def test_several_gpus_share_the_replicates(devices, monkeypatch):
    if devices < 2:
        pytest.skip("needs two GPUs")
    monkeypatch.setattr(engine, "LARGEST_BATCH", 10)
    assert len(assert_as_reference(PAPER, 61, device="all", **SMALL).info["devices"]) == devices
    assert_same_study(PAPER, 301, device=[1, 0], **SMALL)


def test_a_fetch_in_many_pieces(devices, monkeypatch):
    monkeypatch.setattr(device, "PINNED_BYTES", 1000)
    monkeypatch.setattr(engine, "LARGEST_BATCH", 70)
    expected = assert_as_on_cpu(PAPER, 200, **SMALL)
    batches = list(coupled.stream(PAPER, 200, batch=90, backend="cuda", **SMALL))
    np.testing.assert_array_equal(np.concatenate([b.points for b in batches]), expected.points)


@pytest.mark.slow
def test_the_first_releases_file_resumes_in_the_middle_of_a_pattern(devices, tmp_path):
    resume_file(tmp_path, "--backend", "cuda")


@pytest.mark.parametrize(("d", "periodic"), [(1, False), (2, False), (2, True), (3, True)])
def test_a_study_has_the_cpus_figures_to_the_last_bit(devices, d, periodic):
    model = model_with("matern-5", d, 0.3, rho=15)
    assert_same_study(model, 150, periodic=periodic, r=[0.3, 0, 0.1, 0.1], rng=4)
    # These are sorted into bins, with a single one along a short axis.
    window = dpp.Box([-7] * d, [(40, 3, 0)[d - 1], -3, -6][:d])
    assert_same_study(
        model, 3, window=window, periodic=periodic, r=[0.1, 0.4], bandwidth=0.05, rng=4
    )


def test_a_study_in_many_small_launches(devices, monkeypatch):
    monkeypatch.setattr(bins, "TERMS_PER_LAUNCH", 3000)
    monkeypatch.setattr(pairs, "VALUES_PER_LAUNCH", 7000)
    assert_same_study(PAPER, 200, **SMALL)


def test_a_study_of_empty_patterns_and_one_with_statistics(devices):
    assert assert_same_study(PAPER, 5, window=cube(2, 1e-3), rng=1).count_histogram.tolist() == [5]
    assert_same_study(PAPER, 50, statistics=["l", len], **SMALL)


def test_values_too_large_for_the_gpu_are_summed_on_the_host(devices, monkeypatch):
    sparse = dpp.Gaussian(rho=0.3, alpha=0.01)
    points = next(p for p in coupled.sample(sparse, 50, rng=1) if len(p) == 2)
    r = np.linalg.norm(points[0] - points[1])
    assert assert_same_study(sparse, 50, r=[r], bandwidth=1e-6, rng=1).pcf.mean[0] > 2**16 / 50
    monkeypatch.setattr(accumulate, "histogram_bins", lambda _: range(4, 7))
    assert np.count_nonzero(assert_same_study(PAPER, 50, **SMALL).count_histogram) > 3


@pytest.mark.parametrize("replicates", [0, 120])
@pytest.mark.parametrize("index", [0, 1])
def test_results_can_stay_on_any_gpu(devices, monkeypatch, figures, replicates, index):
    if index >= devices:
        pytest.skip("needs two GPUs")
    monkeypatch.setattr(engine, "LARGEST_BATCH", 50)
    kept = coupled.sample(PAPER, replicates, on_device=True, device=index, **SMALL)
    expected = coupled.sample(PAPER, replicates, backend="cpu", **SMALL)
    assert_same(kept.to_host(), expected)
    assert kept.info["replicates"] == expected.info["replicates"]
    assert (kept.counts.shape, kept.counts.device.id) == ((replicates,), index)
    assert [len(pattern) for pattern in kept] == expected.counts.tolist()
    assert kept[3:9].points.device.id == index
    for chosen in (slice(3, 9), slice(None, None, -2)):
        assert_same(kept[chosen].to_host(), expected[chosen])
    np.testing.assert_array_equal(dpp.pcf(kept, 0.1).values, dpp.pcf(expected, 0.1).values)
    if replicates:
        assert kept[-1].shape == expected[-1].shape
        (drawn,) = kept.plot().lines
        np.testing.assert_array_equal(drawn.get_xydata(), expected[0])


def test_a_sweep_that_stays_on_the_gpu_has_its_times(devices, monkeypatch):
    monkeypatch.setattr(engine, "LARGEST_BATCH", 20)
    kept, expected = (
        coupled.sample(PAPER, 50, method="sweep", on_device=stays, **SMALL)
        for stays in (True, False)
    )
    np.testing.assert_array_equal(kept.counts.get(), expected.counts)
    np.testing.assert_array_equal(kept.coalescence_times, expected.coalescence_times)


@pytest.mark.parametrize("method", ["lazy", "sweep"])
def test_a_chain_past_its_budget_fails_the_whole_call(devices, monkeypatch, method):
    monkeypatch.setattr(job, "LAST_HORIZON", 32)
    with pytest.raises(dpp.CouplingError, match=r"replicate 1\d\d .* would bias the law"):
        coupled.sample(
            model_with("gaussian", 1, 0.8),
            20,
            window=cube(1, 5),
            first=100,
            rng=1,
            method=method,
            backend="cuda",
        )


def test_jobs_past_a_gpus_limits_are_refused(devices, monkeypatch):
    with pytest.raises(dpp.GpuError, match=r"128 MiB.* backend='cpu'"):
        coupled.sample(PAPER, window=cube(2, 150), method="sweep", backend="cuda")
    with pytest.raises(dpp.GpuError, match=r"1,024 neighbours.* backend='cpu'"):
        coupled.sample(
            dataclasses.replace(PAPER, rho=1000, alpha=0.001), schur="dense", backend="cuda"
        )
    monkeypatch.setattr(tiers, "WIDE_ROWS", (1, 2, 3, 4))
    with pytest.raises(dpp.GpuError, match=r"neighbours, which is the limit on a GPU"):
        coupled.sample(model_with("gaussian", 2, 0.6, 30), backend="cuda", rng=1)
