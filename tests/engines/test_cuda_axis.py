"""Along an axis, a GPU gives the reference's points. Each test runs on fake GPUs and real ones."""

import numpy as np
import pytest
from gpu_helpers import SHAPES, assert_as_on_cpu, assert_as_reference, assert_same_study
from helpers import cube, model_with

import gpudpp as dpp
from gpudpp._engines import job
from gpudpp._engines.cuda import batch_cells, engine, tiers, wavefront

AXIS = {"method": "axis", "rng": 1}


@pytest.fixture
def work(devices):
    """The wavefront's counts, from after the GPU's known answers."""
    dpp.sample(model_with("gaussian", 2, 0.5), backend="cuda", **AXIS)
    wavefront.work.clear()
    return wavefront.work


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "d", "top"),
    [("gaussian", 1, 0.6), ("gaussian", 1, 1), ("matern-5", 2, 1), ("gaussian", 3, 0.8)],
)
def test_the_references_points_in_each_dimension(devices, name, d, top):
    model = model_with(name, d, top, rho=12)
    assert_as_reference(model, 2, first=2**35, **AXIS)
    assert_as_on_cpu(model, 20, **AXIS)


@pytest.mark.slow
def test_ginibres_complex_solves_give_the_references_points_in_every_tier(work, monkeypatch):
    model = dpp.Ginibre(12, 0.45)
    assert_as_reference(model, 2, **AXIS)
    monkeypatch.setattr(tiers, "WIDE_ROWS", (8, 16, 20, 1024))
    monkeypatch.setattr(tiers, "tier_margins", lambda _: [0, 0])
    monkeypatch.setattr(tiers, "TAIL_ATTEMPTS", 0)
    assert_as_on_cpu(model, 10, **AXIS)
    assert all(work[f"wide {rows}"] for rows in tiers.WIDE_ROWS)


@pytest.mark.gpu
@pytest.mark.usefixtures("real_devices")
def test_ginibre_in_a_large_window_and_with_given_points():
    assert_as_on_cpu(dpp.Ginibre(20_000, 0.6), 1, **AXIS)
    assert_as_on_cpu(dpp.Ginibre(50, 0.5), 1000, given=[[0.5, 0.5]], **AXIS)


@pytest.mark.parametrize("rows", tiers.NARROW_NEIGHBOURS)
def test_float32_takes_nearly_all_decisions_at_the_bound(work, monkeypatch, rows):
    monkeypatch.setattr(tiers, "narrow_rows", lambda _: rows)
    assert_as_on_cpu(model_with("gaussian", 2, 1, rho=1500), 1, **AXIS)
    exact = sum(count for name, count in work.items() if name.startswith("wide"))
    assert 0 < 20 * exact < work["points"] < work["narrow"]


@pytest.mark.gpu
@pytest.mark.usefixtures("real_devices")
def test_marks_within_float32s_error_of_1_among_fifty_million():
    assert_as_on_cpu(dpp.Gaussian(50, 0.04), 10**6, **AXIS)


def test_guesses_shorten_the_tail_and_change_no_point(work, monkeypatch):
    rounds = []
    for attempts in (0, 10**6):
        monkeypatch.setattr(tiers, "GUESSING_ATTEMPTS", attempts)
        work.clear()
        assert_as_on_cpu(model_with("gaussian", 2, 1, rho=100), 3, **AXIS)
        rounds.append(work["rounds"])
    assert rounds[1] < 0.7 * rounds[0]


def test_small_tiers_pass_their_attempts_on(work, monkeypatch):
    monkeypatch.setattr(tiers, "ROUNDED_ROWS", (4, 8, 12))
    monkeypatch.setattr(tiers, "WIDE_ROWS", (8, 16, 20, 1024))
    monkeypatch.setattr(tiers, "tier_margins", lambda _: [0, 0])
    monkeypatch.setattr(tiers, "TAIL_ATTEMPTS", 0)
    assert_as_on_cpu(model_with("gaussian", 2, 0.9, rho=200), 1, **AXIS)
    assert all(work[f"rounded {rows}"] for rows in tiers.ROUNDED_ROWS)
    assert all(work[f"wide {rows}"] for rows in tiers.WIDE_ROWS)


def test_a_pattern_in_several_batches_with_no_rim_and_cramped_arrays(work, monkeypatch):
    cramped = batch_cells.BatchCapacity(0.3, 0.3, 1e-3, spare=1, wide_tiers=7)
    monkeypatch.setattr(batch_cells.BatchCapacity, "usual", lambda _: cramped)
    monkeypatch.setattr(batch_cells, "RIM_BY_CROWDING", (0, 0, 0))
    monkeypatch.setattr(engine, "LARGEST_BATCH", 1)
    region = dpp.Box([0, 0], [900, 1])
    assert_as_on_cpu(model_with("gaussian", 2, 0.7), 1, window=cube(2, 1e5), region=region, **AXIS)
    assert work["batches"] > 1
    assert work["overflows"] > 0


@pytest.mark.parametrize("name", ["polygon", "raster", "part"])
def test_windows_regions_thinnings_and_studies(devices, name):
    model, options = SHAPES[name]
    assert len(assert_as_on_cpu(model, 5, **options, **AXIS).points) > 5
    assert_same_study(model, 20, **options, **AXIS)


def test_given_points_ahead_and_behind(devices):
    given = [[0.5, 0.5], [0.6, 0.45], [0.2, 0.95]]
    assert_as_on_cpu(model_with("gaussian", 2, 0.8, rho=30), 6, given=given, **AXIS)


def test_a_list_whose_models_share_tables(work):
    models = [model_with("gaussian", 2, top, rho) for top in (0.48, 0.5, 0.9) for rho in (3, 40)]
    assert_as_on_cpu(models, 3, **AXIS)
    work.clear()
    assert_as_on_cpu(models, 3, **AXIS)
    assert work["batches"] == 2


def test_depths_that_float32_cannot_order_are_drawn_again(emulate):
    emulate(fault="doubtful depths")
    assert_as_on_cpu(model_with("gaussian", 2, 0.7, rho=60), 4, **AXIS)


def test_a_chain_past_its_budget_fails_the_whole_call(work, monkeypatch):
    monkeypatch.setattr(job, "LAST_HORIZON", 2)
    with pytest.raises(dpp.CouplingError, match=r"replicate 10\d .* would bias the law"):
        dpp.sample(model_with("gaussian", 2, 1, 30), 5, first=100, backend="cuda", **AXIS)


def test_a_lost_pivot_fails_the_whole_call(emulate):
    emulate(fault="no pivots")
    with pytest.raises(dpp.CouplingError, match=r"replicate 70\d .* too close for the table"):
        dpp.sample(
            model_with("gaussian", 2, 0.2, 60), 5, given=[0.5, 0.5], first=700, device=0, **AXIS
        )


def test_a_gpu_is_checked_in_every_build_before_use(emulate):
    emulate(gated=True, fault="a wrong intensity")
    for options in ({}, {"given": np.array([0.5, 0.5])}):
        with pytest.raises(dpp.GpuError, match=r"gives other (counts|points) than the CPU"):
            dpp.sample(model_with("gaussian", 2, 0.5, 20), backend="cuda", **options, **AXIS)
