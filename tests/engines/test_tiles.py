import coupled
import numpy as np
import pytest
from gpu_helpers import assert_same_study
from helpers import HOLED, PAPER, SIGMAS, assert_mean, assert_same, cube, model_with, replanned
from hypothesis import given, settings, strategies

import gpudpp as dpp
from gpudpp._engines.cuda import engine
from gpudpp._plan import torus_layout


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(torus_layout, "TILE_BITS", (1, 2, 3))
    with replanned():
        yield


def part(patterns, region):
    return dpp.Patterns.from_arrays([x[region.contains(x)] for x in patterns], region)


@pytest.mark.slow
@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize(("d", "periodic"), [(1, True), (2, False), (2, True), (3, False)])
def test_tiles_alone_give_the_references_pattern(d, periodic):
    model, window = model_with("matern-5", d, 0.3), cube(d, 60 ** (1 / d))
    options = {"window": window, "periodic": periodic, "tolerance": 0.01, "first": 3, "rng": 1}
    expected = coupled.sample(model, 2 if d < 3 else 1, backend="numpy", **options)
    assert len(list(coupled.stream(model, tiles=True, **options))) > 3
    for method in ("lazy", "sweep"):
        assert_same(coupled.sample(model, len(expected), method=method, **options), expected)
    options["replicate"] = options.pop("first")
    np.testing.assert_array_equal(dpp.trace(model, **options).pattern, expected[0])


@pytest.mark.slow
@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize(("d", "largest"), [(1, 1), (1, 24), (2, 5), (2, 2**20), (3, 5), (3, 24)])
def test_a_gpu_takes_any_block_of_tiles(devices, monkeypatch, d, largest):
    monkeypatch.setattr(engine, "LARGEST_BATCH", largest)
    model, side = dpp.Thinned(model_with("gaussian", d, 0.2), 0.9), (50, 10, 6)[d - 1]
    options = {"window": cube(d, side), "periodic": d != 2, "first": 2**39, "rng": 1}
    expected = coupled.sample(model, 2, backend="cpu", **options)
    region = dpp.Box([0.4 * side] * d, [0.95 * side] * d)
    assert_same(coupled.sample(model, 2, device="all", **options), expected)
    assert_same(coupled.sample(model, 2, on_device=True, **options).to_host(), expected)
    assert_same(
        coupled.sample(model, 2, region=region, device=0, **options), part(expected, region)
    )
    assert_same_study(model.model, 2, region=region, **options)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("method", ["lazy", "sweep"])
def test_a_gpus_tiles_give_the_references_pattern(devices, method):
    options = {"window": dpp.Box([2, 2], [2.9, 3]), "tolerance": 0.01, "rng": 1}
    expected = coupled.sample(PAPER, 2, backend="numpy", **options)
    assert_same(coupled.sample(PAPER, 2, device="all", method=method, **options), expected)
    assert_same_study(PAPER, 5, method=method, **options)


@settings(max_examples=20)
@given(
    corners=strategies.lists(strategies.floats(-0.2, 1.2), min_size=4, max_size=4),
    periodic=strategies.booleans(),
    offset=strategies.sampled_from([0, 6.5e6]),
)
def test_a_region_is_that_part_of_the_whole(corners, periodic, offset):
    lower = np.minimum(corners[:2], 0.9)
    upper = np.maximum(np.maximum(lower, 0), corners[2:]) + 0.01
    window = dpp.Box([offset] * 2, [offset + 17] * 2)
    region = dpp.Box(offset + 17 * lower, offset + 17 * upper)
    options = {"window": window, "periodic": periodic, "rng": 1}
    found = coupled.sample(PAPER, region=region, **options)
    assert_same(found, part(coupled.sample(PAPER, **options), region))
    assert found.periodic == (periodic and found.window == window)


@pytest.mark.parametrize(
    ("model", "window", "method"),
    [
        (dpp.Thinned(PAPER, [[0.2, 0.9], [0.5, 0.7]]), cube(2, 3), "lazy"),
        (PAPER, HOLED, "sweep"),
        (dpp.Ginibre(10), dpp.Ball([1, 1], 1), "spectral"),
    ],
)
def test_so_it_is_for_any_model_window_and_method(model, window, method):
    region, options = (
        dpp.Box([0.9, 0.3], [2.5, 1.4]),
        {"window": window, "method": method, "rng": 1},
    )
    found = coupled.sample(model, 3, region=region, **options)
    assert_same(found, part(coupled.sample(model, 3, **options), region))
    assert found.window.contains(found.points).all()


def test_regions_of_a_window_too_large_to_draw_agree_where_they_overlap():
    options = {"window": cube(2, 3e4), "rng": 1}
    boxes = [dpp.Box([x, 2.9e4], [x + 2, 2.9e4 + 1]) for x in (12_345, 12_346)]
    left, right = (coupled.sample(PAPER, 300, region=box, **options) for box in boxes)
    shared = dpp.Box(boxes[1].lower, boxes[0].upper)
    assert_same(part(left, shared), part(right, shared))
    assert_mean(left.counts, 100)
    with pytest.raises(dpp.InputError, match="misses the window"):
        coupled.sample(PAPER, region=boxes[0])


@pytest.mark.usefixtures("small_tiles")
def test_the_law_holds_across_seams():
    result = coupled.study(PAPER, 3000, window=cube(2, 1.5), periodic=True, r=[0.02, 0.05], rng=1)
    assert (
        abs(result.count_variance.value - result.count_variance.theory)
        < SIGMAS * result.count_variance.stderr
    )
    assert (np.abs(result.pcf.mean - result.pcf.theory) < SIGMAS * result.pcf.stderr).all()


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("window", [cube(2, 1.5), HOLED])
def test_streams_give_the_patterns_of_sample(window):
    options = {"window": window, "first": 2, "rng": 1}
    expected = coupled.sample(PAPER, 7, **options)
    batches = list(coupled.stream(PAPER, 7, batch=3, **options))
    assert [b.info["replicates"] for b in batches] == [range(2, 5), range(5, 8), range(8, 9)]
    assert_same(dpp.Patterns.from_arrays([x for b in batches for x in b], window), expected)
    tiles = list(coupled.stream(PAPER, 1, tiles=True, **options))
    np.testing.assert_array_equal(np.concatenate([tile[0] for tile in tiles]), expected[0])
    assert all(tile.window.contains(tile[0]).all() for tile in tiles)
    assert sum(tile.window.volume for tile in tiles) == pytest.approx(window.volume)


def test_a_stream_starts_at_once_however_long_and_a_vast_result_is_refused():
    vast = {"window": cube(2, 3e4), "rng": 1}
    assert len(next(coupled.stream(PAPER, 2**40, batch=2, rng=1))) == 2
    assert len(next(coupled.stream(PAPER, 2**40, tiles=True, **vast))[0]) > 1000
    for call, words in (
        (coupled.sample, "stream"),
        (coupled.stream, "tiles=True"),
        (coupled.study, "region"),
    ):
        with pytest.raises(dpp.InputError, match=f"would need .*{words}"):
            call(PAPER, 1, **vast)
    with pytest.raises(dpp.InputError, match="Did you mean 'periodic'"):
        coupled.stream(PAPER, periodc=True)
