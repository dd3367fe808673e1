"""Decisions in float32 stand only outside their error bound."""

import numpy as np
import pytest
from helpers import FAMILIES, PAPER, assert_same, boxes, model_with, models
from hypothesis import given, strategies

import gpudpp as dpp
from gpudpp import _native
from gpudpp._core import threads
from gpudpp._core.records import TYPES
from gpudpp._engines.cpu import chains as cpu
from gpudpp._engines.reference.j_kernel import JKernel
from gpudpp._plan.plan import make_plan
from gpudpp._plan.tables.narrow import narrow_tables, radius_holding

WIDE_SETS = _native.instruction_sets()[1:]


def in_float64(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patched:
        patched.setattr(cpu, "lane_tables", lambda *_: b"")
        return dpp.sample(*arguments, **options)


def looked_up(tables, r2):
    """As narrow_j in kernels/coupling/narrow.hpp does."""
    bits = (r2 + np.float32(1)).view(np.uint32)
    rows = np.minimum((bits >> 21) - (127 << 2), len(tables.cubics) - 1)
    t = ((bits & (2**21 - 1)) | (127 << 23)).view(np.float32) - np.float32(1.125)
    c = tables.cubics[rows].T
    return ((c[3] * t + c[2]) * t + c[1]) * t + c[0]


@given(strategies.data())
def test_the_table_is_within_its_error_wherever_it_gives_a_number(data):
    model = data.draw(models(highest=0.8))
    window = data.draw(boxes(model, longest=30))
    plan = make_plan(model, window, data.draw(strategies.booleans()), 0.01)
    radius, slop = radius_holding(plan, 10), plan.cell_sides.max() * 2.0**-19
    tables = narrow_tables(
        plan.j_table("screened"), data.draw(strategies.sampled_from([32, 128])), radius, slop
    )
    rng = np.random.default_rng(1)
    r = 2 * radius * np.concatenate([[0, 1], rng.random(300), 2 ** rng.uniform(-30, 0, 300)])
    directions = rng.normal(size=(len(r), model.d))
    apart = r[:, None] * directions / np.linalg.norm(directions, axis=1)[:, None]
    seen = np.clip(r + slop * rng.choice([-1, 1], len(r)), 0, 2 * radius) * tables.per_length
    errors = np.abs(looked_up(tables, np.float32(seen) ** 2) - JKernel(plan)(apart))
    assert not (errors > tables.error).any()


@pytest.mark.parametrize("size", [32, 128])
def test_a_smooth_kernel_is_trusted_everywhere_and_closely(size):
    plan = make_plan(PAPER, dpp.Box([0, 0], [1, 1]), True, 1e-6)
    tables = narrow_tables(plan.j_table("screened"), size, radius_holding(plan, 9), 1e-7)
    assert np.isfinite(tables.cubics).all()
    assert tables.error < 5e-5


@pytest.mark.parametrize("instruction_set", WIDE_SETS)
@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_cpus_lanes_change_no_pattern(monkeypatch, d, instruction_set):
    monkeypatch.setattr(threads, "INSTRUCTION_SET", instruction_set)
    for name, top in zip(FAMILIES, (0.45, 0.3, 0.25, 0.1, 0.2), strict=True):
        model = model_with(name, d, top / (1 + (d == 3) / 2), rho=1000)
        options = {"method": "lazy", "periodic": top > 0.2, "tolerance": 1e-3, "rng": 1}
        assert cpu.lane_tables(make_plan(model, dpp.Box([0] * d, [1] * d), True, 1e-3), "screened")
        assert_same(dpp.sample(model, 40, **options), in_float64(monkeypatch, model, 40, **options))


@pytest.mark.skipif(not WIDE_SETS, reason="the narrow tier needs AVX2")
@pytest.mark.parametrize("stated", [True, False])
def test_a_planted_error_changes_patterns_only_if_the_bound_leaves_it_out(monkeypatch, stated):
    sound = cpu.lane_tables

    def spoilt(*arguments):
        tables = np.frombuffer(sound(*arguments), TYPES["LaneTables"]).copy()
        tables["cubics"][0, :-1, 0] += 0.01
        tables["scale"]["error"] += 0.01 * stated
        return tables.tobytes()

    expected = in_float64(monkeypatch, PAPER, 300, periodic=True, rng=1)
    monkeypatch.setattr(cpu, "lane_tables", spoilt)
    found = dpp.sample(PAPER, 300, periodic=True, rng=1)
    assert np.array_equal(found.points, expected.points) == stated
