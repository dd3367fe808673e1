"""The summary functions on a GPU, emulated or real, give the CPU's bits."""

from functools import partial

import numpy as np
import pytest
import shapely
from helpers import HOLED, PAPER, assert_same_figures, cube

import gpudpp as dpp
from gpudpp._engines.cuda import bins, engine, pairs

ANGLES = np.linspace(0, 2 * np.pi, 60, endpoint=False)
FLOWER = dpp.Polygon(
    (1 + 0.2 * np.sin(5 * ANGLES))[:, None] * np.c_[np.cos(ANGLES), np.sin(ANGLES)]
)
WINDOWS = {
    "interval": dpp.Box(2, 9),
    "box": dpp.Box([1, -2], [2.5, -1]),
    "cube": cube(3, 1),
    "disc": dpp.Ball([3, 3], 0.7),
    "ball": dpp.Ball([0, 1, 2], 0.7),
    "holed": HOLED,
    "flower": FLOWER,
    "far plots": dpp.Polygon(shapely.box(0, 0, 1, 1) | shapely.box(40, 70, 41, 71)),
}


def uniform(window, sizes):
    rng, patterns = np.random.default_rng(1), []
    for size in sizes:
        boxes = [plot.bounds for plot in window._plots]
        points = np.vstack([b.lower + b.sides * rng.random((4 * size, b.d)) for b in boxes])
        patterns.append(rng.permutation(points[window.contains(points)])[:size])
    return dpp.Patterns.from_arrays(patterns, window)


def calls_for(window):
    def trend(x):
        return 50 + 20 * np.sin(x[:, 0])

    is_box = isinstance(window, dpp.Box)
    for correction in ("translation", "isotropic", *["periodic"] * is_box):
        yield partial(dpp.k_function, correction=correction)
        yield partial(dpp.pcf, r=[0.2, 0, 0.1], correction=correction, divisor="r", intensity=trend)
    yield partial(dpp.l_function, correction="border", intensity=trend)
    yield partial(dpp.k_function, correction="border")
    yield partial(dpp.pcf, r=[0.05, 0.1], intensity=40)
    for correction in ("border", "km", *["periodic"] * is_box):
        yield partial(dpp.j_function, correction=correction, grid=200)
    yield from (dpp.g_function, partial(dpp.f_function, grid=100))
    if is_box:
        yield partial(dpp.structure_factor, r=[1, 2.5])


def assert_same_curves(found, expected):
    for name in ("r", "values", "mean", "stderr"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("sizes", [(25, 0, 1, 40), (300, 260)], ids=["small", "binned"])
@pytest.mark.parametrize("name", WINDOWS)
def test_every_summary_in_every_window(devices, name, sizes):
    patterns = uniform(WINDOWS[name], sizes)
    for call in calls_for(patterns.window):
        expected = call(patterns)
        assert np.isfinite(expected.mean).any()
        assert_same_curves(call(patterns, backend="cuda"), expected)


def test_short_launches_change_no_summary(emulate, monkeypatch):
    monkeypatch.setattr(bins, "TERMS_PER_LAUNCH", 9000)
    monkeypatch.setattr(pairs, "VALUES_PER_LAUNCH", 300)
    emulate()
    patterns = uniform(WINDOWS["box"], [30, 0, 20, 25, 0])
    for call in calls_for(patterns.window):
        assert_same_curves(call(patterns, device=0), call(patterns))


def test_patterns_on_a_gpu_are_measured_there(emulate):
    cupy = emulate(devices=2)
    kept = dpp.sample(PAPER, 60, rng=1, device=1, on_device=True)
    host, r = kept.to_host(), [0.02, 0.05]
    cupy.events.clear()
    assert_same_curves(dpp.k_function(kept[3:], r), dpp.k_function(host[3:], r))
    assert cupy.events["add_any_pairs", 1] > 0
    assert cupy.events["bytes downloaded"] < host.points.nbytes / 5
    assert cupy.contexts == {1}
    for options in ({"backend": "cpu"}, {"device": 0}):
        assert_same_curves(dpp.g_function(kept, **options), dpp.g_function(host))


def test_a_kernel_over_many_radii_agrees_within_its_stated_bound(devices):
    patterns, r = uniform(cube(2, 1), [50, 60]), np.linspace(0, 0.25, 513)
    found, expected = (dpp.pcf(patterns, r, backend=each).values for each in ("cuda", "cpu"))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_what_a_gpus_integers_cannot_hold_is_left_to_the_cpu(emulate):
    emulate()
    points = [[0.5, 0.5], [0.5, 0.5 + 1e-9], [0.2, 0.1], [1e-9, 0.3], [1, 0.3]]
    patterns = dpp.Patterns.from_arrays([points], cube(2, 1))
    for call in (partial(dpp.pcf, r=[0, 0.01]), partial(dpp.k_function, r=[0.5, 1])):
        assert call(patterns).values.max() > 1e6
        assert_same_curves(call(patterns, backend="cuda"), call(patterns))
    with pytest.raises(dpp.InputError, match="pattern 0 has two points in the same place"):
        dpp.pcf(dpp.Patterns.from_arrays([points[:1] * 2], cube(2, 1)), backend="cuda")


@pytest.mark.parametrize("name", ["box", "disc", "flower"])
def test_a_study_measures_on_the_gpu(emulate, name):
    cupy = emulate("forward", devices=2)
    statistics = ["k", "l", "pcf", "g", partial(dpp.f_function, grid=99)]
    statistics += [partial(dpp.structure_factor, r=[2, 4])] * (name == "box")
    model = (
        dpp.Thinned(dpp.Gaussian(30, 0.04), [[0.5, 1]]) if name == "disc" else dpp.Gaussian(9, 0.04)
    )
    options = {"window": WINDOWS[name], "rng": 1, "statistics": statistics}
    found = dpp.study(model, 12, device="all", **options)
    assert_same_figures(found, dpp.study(model, 12, backend="cpu", **options))
    assert cupy.events["bytes fetched"] == 0
    assert min(cupy.events["count_nearest", index] for index in (0, 1)) > 0


@pytest.mark.parametrize("statistic", ["l", "g", lambda patterns: dpp.k_function(patterns, [0.1])])
def test_an_envelope_is_the_same_on_a_gpu(emulate, statistic):
    cupy, data = emulate("forward"), dpp.sample(PAPER, 2, window=cube(2, 0.6), rng=5)
    found, expected = (
        dpp.envelope(data, PAPER, statistic=statistic, replicates=19, rng=1, backend=backend)
        for backend in ("cuda", "cpu")
    )
    assert found.p_value == expected.p_value
    np.testing.assert_array_equal([found.lower, found.upper], [expected.lower, expected.upper])
    assert (cupy.events["bytes fetched"] == 0) == isinstance(statistic, str)


def test_a_gpu_that_measures_wrongly_is_refused(emulate):
    emulate(fault="a wrong edge correction")
    with pytest.raises(dpp.GpuError, match="gives other sums than the CPU"):
        dpp.k_function(uniform(FLOWER, [50]), backend="cuda")


@pytest.mark.parametrize(
    ("options", "words"),
    [({"backend": "numpy"}, "backend='numpy'"), ({"backend": "cpu", "device": 0}, "names a GPU")],
)
def test_a_bad_backend_is_named(options, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.pcf(uniform(FLOWER, [5]), **options)


@pytest.mark.parametrize("options", [{}, {"window": dpp.Ball([0, 0], 0.4)}, {"method": "spectral"}])
def test_results_on_a_gpu_are_as_dlpack_needs_them(emulate, monkeypatch, options):
    """A consumer takes only contiguous arrays of plain numbers, and may read them on any stream."""
    monkeypatch.setattr(engine, "LARGEST_BATCH", 8)
    cupy = emulate("forward")
    kept = dpp.sample(PAPER, 20, rng=1, on_device=True, **options)
    expected = dpp.sample(PAPER, 20, rng=1, backend="cpu", **options)
    for name in ("points", "offsets"):
        taken = np.from_dlpack(array := getattr(kept, name))
        assert taken.flags.c_contiguous
        assert (taken.ctypes.data, taken.dtype) == (array.data.ptr, getattr(expected, name).dtype)
        np.testing.assert_array_equal(taken, getattr(expected, name))
    assert cupy.events["bytes fetched"] == 0


@pytest.mark.gpu
@pytest.mark.parametrize("library", ["cupy", "torch", "jax.numpy"])
def test_a_gpus_results_pass_on_by_dlpack_without_a_copy(real_devices, library):
    module, patterns = pytest.importorskip(library), dpp.sample(PAPER, 20, rng=1, on_device=True)
    if library == "jax.numpy":
        pytest.importorskip("jax").config.update("jax_enable_x64", True)
    for array in (patterns.points, patterns.offsets):
        taken = module.from_dlpack(array).__cuda_array_interface__
        assert taken["data"][0] == array.data.ptr
