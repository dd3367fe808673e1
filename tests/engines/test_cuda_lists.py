"""Lists of models on the wavefront give the CPU's points, on fake GPUs and on real ones."""

import pytest
from gpu_helpers import assert_as_on_cpu
from helpers import HOLED, assert_same, cube, model_with
from hypothesis import HealthCheck, given, settings, strategies

import gpudpp as dpp
from gpudpp._engines import job, table
from gpudpp._engines.cuda import batch_cells, engine, tiers, wavefront
from gpudpp._engines.devices import start_up
from gpudpp._sampling import sample_list

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

LAZY = {"method": "lazy", "rng": 1, "first": 2**35}
SIZES = (30, 3, 90, 12, 0.5, 50)


def unlike_models(d=2, name="gaussian"):
    return [model_with(name, d, 0.1 + 0.05 * i, rho) for i, rho in enumerate(SIZES)]


@pytest.mark.parametrize("has_tables", [False, True], ids=["wide", "narrow"])
@pytest.mark.parametrize(
    ("d", "name", "options"),
    [(2, "gaussian", {}), (2, "matern-5", {"periodic": True}), (3, "gaussian", {"tolerance": 0.1})],
)
def test_a_list_of_unlike_models_has_the_cpus_points(
    devices, monkeypatch, d, name, options, has_tables
):
    monkeypatch.setattr(tiers, "LEAST_POINTS_FOR_TABLES", 0 if has_tables else 10**9)
    # Batches start and end within a model's patterns.
    monkeypatch.setattr(engine, "LARGEST_BATCH", 5)
    wavefront.work.clear()
    assert_as_on_cpu(unlike_models(d, name), 3, **LAZY, **options)
    wide = [wavefront.work[f"wide {rows}"] for rows in tiers.WIDE_ROWS]
    assert (sum(wide) < wavefront.work["points"]) == has_tables
    assert wide[0] > sum(wide) / 2


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=8)
@given(
    pairs=strategies.lists(
        strategies.tuples(strategies.floats(0.02, 0.45), strategies.floats(0.5, 40)),
        min_size=4,
        max_size=7,
    ),
    sides=strategies.tuples(*[strategies.floats(0.1, 1.5)] * 2),
    periodic=strategies.booleans(),
)
def test_any_list_in_any_box_has_the_cpus_points(devices, pairs, sides, periodic):
    models = [model_with("gaussian", 2, *pair) for pair in pairs]
    assert_as_on_cpu(models, 2, window=dpp.Box([0, 0], sides), periodic=periodic, **LAZY)


def test_a_list_with_overflows_a_short_horizon_and_a_polygon(devices, monkeypatch):
    cramped = batch_cells.BatchCapacity(0.3, 0.3, spare=1)
    monkeypatch.setattr(batch_cells.BatchCapacity, "usual", lambda _: cramped)
    monkeypatch.setattr(tiers, "first_horizon", lambda _: 0.5)
    models = [model_with("gaussian", 2, 0.3, rho) for rho in (0.3, 2, 1, 3)]
    assert_as_on_cpu(models, 2, window=HOLED, **LAZY)


def test_a_chain_past_its_budget_is_named_by_its_model(devices, monkeypatch):
    monkeypatch.setattr(job, "LAST_HORIZON", 2)
    mild, strong = model_with("gaussian", 2, 0.01, 1e-3), model_with("gaussian", 2, 0.5, 30)
    with pytest.raises(dpp.CouplingError, match=r"replicate 10[45] of Gaussian\(rho=30"):
        dpp.sample([mild, mild, strong, mild], 2, backend="cuda", **LAZY | {"first": 100})


def test_a_gpu_draws_a_list_in_larger_blocks_than_the_cpu(emulate, monkeypatch):
    cupy = emulate("forward")
    monkeypatch.setattr(sample_list, "_POINTS_AT_ONCE", 100)
    assert_as_on_cpu(unlike_models() * 2, 1, **LAZY)
    assert (cupy.events["make_cells", 0], cupy.events["advance_chains", 0]) == (1, 0)


@pytest.mark.parametrize(("count", "backend"), [(12, "cpu"), (48, "cuda")])
def test_auto_spreads_a_gpus_start_up_over_the_whole_list(emulate, monkeypatch, count, backend):
    """Each model takes the CPU a second, and a block has four. The GPU takes 20 s to start."""
    emulate("forward")
    models = [model_with("gaussian", 2, 0.1, 3 + i / 10) for i in range(count)]
    cpu, gpu = (table.engine_for(models[0], "lazy", each) for each in ("cpu", "cuda"))
    monkeypatch.setattr(sample_list, "_MODELS_AT_ONCE", 4)
    monkeypatch.setattr(cpu, "seconds", lambda job: job.size)
    monkeypatch.setattr(start_up, "seconds", lambda _: 0 if start_up.done.has_opened else 20)
    monkeypatch.setattr(gpu, "seconds", lambda _: start_up.seconds(None))
    found = dpp.sample(models, window=cube(2, 1), workers=1, **LAZY)
    assert found.info["backend"] == backend
    assert_same(found, dpp.sample(models, backend="cpu", **LAZY))
