"""The coupling along an axis: its table, its engine beside the reference, and what it serves."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import HOLED, assert_same, boxes, model_with, models, replanned
from hypothesis import given, settings, strategies
from scipy.special import spence

import gpudpp as dpp
from gpudpp._core import threads
from gpudpp._engines import axis_packing, job
from gpudpp._native import instruction_sets
from gpudpp._plan.axis.ginibre import ginibre_tables
from gpudpp._plan.axis.tables import tables_for, top_drawn

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")
AXIS = {"method": "axis", "rng": 1}


@dataclass(frozen=True)
class Blend(dpp.Family):
    rho: float
    alpha: float
    d: int = 2

    def spectral_shape(self, y):
        return (np.exp(-(y**2) / 4) + np.exp(-(y**2))) / 2


@pytest.mark.parametrize("top", [0.25, 0.75, 1])
def test_the_gaussians_bound_is_a_dilogarithm(top):
    tables = tables_for(model_with("gaussian", 2, top), 1e-6)
    assert tables.crowding == pytest.approx(spence(1 - top) / top, rel=1e-6)


@pytest.mark.parametrize(("name", "d"), [("gaussian", 1), ("cauchy-5", 1), ("gaussian", 2)])
def test_the_table_is_the_resolvent_of_a_deep_box(name, d):
    model = model_with(name, d, 0.625, rho=0.625)
    nodes, weights = np.polynomial.legendre.leggauss(200 if d == 1 else 48)
    axes = [5 * nodes] * (d - 1) + [(3.5 if d == 2 else 8) * (nodes + 1)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, d)
    masses = 8 * weights if d == 1 else np.outer(5 * weights, 3.5 * weights).ravel()
    points = np.random.default_rng(1).uniform(0, 1.2, (30, d))
    points[0] = 0
    across = model.matrix(grid, points) * np.sqrt(masses)[:, None]
    within = model.matrix(grid, grid) * np.sqrt(np.outer(masses, masses))
    solved = np.linalg.solve(np.eye(len(grid)) - within, across)
    expected = model.matrix(points, points) + across.T @ solved

    kernel, (i, j) = tables_for(model, 1e-6).kernel(), np.indices((30, 30)).reshape(2, -1)
    apart = np.linalg.norm(points[i, :-1] - points[j, :-1], axis=1)
    found = kernel.at(points[i, -1], points[j, -1], apart)
    np.testing.assert_allclose(found, expected.ravel() / kernel.bound, atol=1e-6)


def test_ginibres_table_gives_the_intensities_of_a_deep_box_also_with_points_ahead():
    model, (nodes, weights) = dpp.Ginibre(0.5, 0.5), np.polynomial.legendre.leggauss(40)
    grid = np.stack(np.meshgrid(4.5 * nodes, 2.5 * (nodes + 1), indexing="ij"), -1).reshape(-1, 2)
    roots = np.sqrt(np.outer(4.5 * weights, 2.5 * weights).ravel())[:, None]
    points = np.random.default_rng(1).uniform(-1, 1, (6, 2))
    across, within = roots * model.matrix(grid, points), roots * model.matrix(grid, grid) * roots.T
    solved = np.linalg.solve(np.eye(len(grid)) - within, across)
    expected = model.matrix(points, points) + across.conj().T @ solved

    kernel, (i, j) = ginibre_tables(0.5, 1e-6).kernel(), np.indices((6, 6))
    found = kernel.bound * kernel.at(points[i, 1], points[j, 1], points[i, 0] - points[j, 0])
    # The two differ by a phase at each point, which changes no determinant.
    for size in range(1, 7):
        minors = (np.linalg.det(each[:size, :size]) for each in (found, expected))
        assert next(minors) == pytest.approx(next(minors), rel=1e-4)


@given(strategies.floats(1e-9, 1))
def test_a_model_is_thinned_from_one_that_is_at_most_a_quarter_denser(top):
    assert top * (1 - 1e-11) <= top_drawn(top) <= min(1.25 * top, 1)


NARROW_BAND = dpp.Stationary(lambda k: 0.9 * np.exp(-(((k / 3.92 - 1) / 0.08) ** 2)), d=1)
CASES = {
    "weak": (model_with("gaussian", 2, 0.27, 60), {}),
    "at the bound": (model_with("gaussian", 2, 1, 8), {}),
    "rough": (model_with("matern-0.5", 2, 0.9, 15), {"window": dpp.Box([3, -1], [5, -0.5])}),
    "heavy tail": (model_with("cauchy-0.5", 2, 0.5, 10), {}),
    "line": (model_with("matern-5", 1, 0.6, 40), {}),
    "empty past": (model_with("gaussian", 1, 1, 30), {}),
    "space": (model_with("gaussian", 3, 0.5, 8), {}),
    "oscillating": (dpp.PowerExponential.with_repulsion(0.8, rho=15, nu=3), {}),
    "own family": (Blend.with_repulsion(0.9, rho=15), {}),
    "polygon": (dpp.Thinned(model_with("gaussian", 2, 0.7, 4), 0.8), {"window": HOLED}),
    "given": (model_with("gaussian", 2, 0.75, 15), {"given": [[0.5, 0.5], [0.1, 1], [0, 0]]}),
    "ginibre": (dpp.Ginibre(12, 0.3), {"window": dpp.Box([1e5, -3], [1e5 + 1, -2])}),
    "ginibre, given": (dpp.Ginibre(10, 0.5), {"given": [[0.5, 0.5], [0.1, 1]]}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_cpu_gives_the_references_points_with_every_instruction_set(monkeypatch, name):
    model, options = CASES[name]
    expected = dpp.sample(model, 2, backend="numpy", first=2**35, **AXIS, **options)
    assert len(expected.points) > 5
    many = dpp.sample(model, 100, backend="cpu", first=2**35, **AXIS, **options)
    assert_same(many[:2], expected)
    for each in instruction_sets():
        monkeypatch.setattr(threads, "INSTRUCTION_SET", each)
        assert_same(dpp.sample(model, 100, backend="cpu", first=2**35, **AXIS, **options), many)


@settings(max_examples=8)
@given(strategies.data())
def test_any_scale_and_offset_gives_the_references_points(data):
    model = data.draw(models(highest=0.4).filter(lambda m: getattr(m, "nu", 1) >= 0.5))
    options = AXIS | {"window": data.draw(boxes(model, 2.5)), "tolerance": 1e-3}
    expected = dpp.sample(model, backend="numpy", **options)
    assert_same(dpp.sample(model, backend="cpu", **options), expected)


@pytest.mark.parametrize(("d", "top", "points"), [(1, 0.6, 2e5), (2, 0.9, 1e5), (3, 0.3, 4e5)])
def test_tiles_regions_and_threads_give_one_pattern(d, top, points):
    model = model_with("gaussian", d, top, points)
    whole = dpp.sample(model, workers=1, **AXIS)
    assert_same(dpp.sample(model, workers=3, **AXIS), whole)
    pieces = [piece.points for piece in dpp.stream(model, **AXIS)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole.points)
    region = dpp.Box([0.3] * d, [0.9] + [0.4] * (d - 1))
    alone = dpp.sample(model, region=region, **AXIS).points
    np.testing.assert_array_equal(alone, whole.points[region.contains(whole.points)])


def test_a_region_of_a_chain_with_an_empty_past():
    model, region = model_with("gaussian", 1, 1, 500), dpp.Box([0.8], [0.9])
    whole = dpp.sample(model, **AXIS).points
    alone = dpp.sample(model, region=region, **AXIS).points
    np.testing.assert_array_equal(alone, whole[region.contains(whole)])


def test_executors_and_lists_give_each_models_own_patterns():
    listed = [model_with("matern-5", 2, top, rho) for top in (0.49, 0.5, 1) for rho in (5, 60)]
    together = dpp.sample(listed, 3, **AXIS)
    with ThreadPoolExecutor(2) as executor:
        assert_same(dpp.sample(listed, 3, executor=executor, **AXIS), together)
    for i, model in enumerate(listed):
        alone = dpp.sample(model, 3, first=3 * i, **AXIS)
        assert_same(together[3 * i : 3 * i + 3], alone)


def test_a_file_that_was_interrupted_resumes(tmp_path, monkeypatch):
    model, path = model_with("gaussian", 2, 0.6, 3e5), tmp_path / "pattern.parquet"
    calls = iter(range(10**6))

    def retention(x):
        if next(calls) == 8:
            raise KeyboardInterrupt
        return x[:, 0]

    thinned, options = dpp.Thinned(model, retention), AXIS | {"workers": 1}
    with pytest.raises(KeyboardInterrupt):
        dpp.sample_to(path, thinned, **options)
    dpp.sample_to(path, thinned, same_functions=True, **options)
    assert_same(dpp.read(path), dpp.sample(thinned, **options))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-8])
def test_the_errors_are_recorded_and_within_the_tolerance(tolerance):
    info = dpp.sample(model_with("cauchy-5", 2, 1), tolerance=tolerance, **AXIS).info
    assert all(0 < info[name] <= tolerance for name in ("kernel_error", "j_error", "dropped"))


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (dpp.PowerExponential.with_repulsion(1, rho=50, nu=10), {}, "too repulsive"),
        (dpp.Bessel.with_repulsion(0.9, rho=50, sigma=0), {}, "falls too slowly"),
        (dpp.Gaussian(50, 0.04), {"given": [[0.5, 0.5], [0.5001, 0.5]]}, "too close together"),
        (dpp.Gaussian(50, 0.04), {"periodic": True}, "not periodic"),
        (dpp.PowerExponential.with_repulsion(0.93, rho=9, nu=10), {}, "neighbours on average"),
        (NARROW_BAND, {"window": dpp.Box(0, 600)}, "oscillates too far out"),
        (dpp.Ginibre(50), {}, "too repulsive"),
    ],
)
def test_what_it_cannot_serve_is_refused_and_left_to_another_method(model, options, words):
    with pytest.raises(dpp.InputError, match=f"{words}.* use method="):
        dpp.sample(model, **AXIS, **options)
    assert dpp.sample(model, 0, **options).info["method"] != "axis"


def test_a_short_horizon_is_doubled_and_a_chain_that_stalls_fails_the_whole_call(monkeypatch):
    model, options = model_with("gaussian", 2, 1, 30), AXIS | {"backend": "cpu"}
    expected = dpp.sample(model, 50, **options)
    # The first horizon then closes only one ring of cells round the window.
    monkeypatch.setattr(axis_packing, "AGE_PER_CELL", 10)
    with replanned():
        assert_same(dpp.sample(model, 50, **options), expected)
    monkeypatch.setattr(job, "LAST_HORIZON", 16)
    with replanned(), pytest.raises(dpp.CouplingError, match="would bias the law"):
        dpp.sample(model, 50, **options)
