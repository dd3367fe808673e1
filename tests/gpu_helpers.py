"""Cases and comparisons for the tests of the GPU's engines."""

from unittest import mock

import coupled
from helpers import HOLED, PAPER, assert_same, assert_same_figures, model_with

import gpudpp as dpp
from gpudpp._statistics.study.accumulator import StudyAccumulator

SMALL = {"window": dpp.Box([3, -1], [3.4, -0.7]), "rng": 1}
RASTER = dpp.Thinned(dpp.Thinned(PAPER, [[0.2, 0.9, 1], [0.5, 0.7, 0.6]]), 0.8)
SHAPES = {
    "disc": (PAPER, {"window": dpp.Ball([3, -2], 0.4)}),
    "ball": (model_with("gaussian", 3, 0.2, 40), {"window": dpp.Ball([0, 1, 2], 0.4)}),
    "interval": (dpp.Thinned(model_with("gaussian", 1, 0.2), [1, 0.3]), {"window": dpp.Ball(5, 9)}),
    "polygon": (model_with("gaussian", 2, 0.25, 8), {"window": HOLED}),
    "raster": (RASTER, {"window": dpp.Box([1, 2], [1.6, 2.9])}),
    "function": (dpp.Thinned(PAPER, lambda x: x[:, 0]), {}),
    "region": (PAPER, {"periodic": True, "region": dpp.Box([0.7, -1], [2, 0.3])}),
    "part": (RASTER, {"window": dpp.Ball([0, 0], 0.5), "region": dpp.Box([0, -0.1], [1, 0.4])}),
}


def assert_as_on_cpu(model, replicates, *, device=0, **options):
    found = coupled.sample(model, replicates, device=device, **options)
    assert found.info["backend"] == "cuda"
    assert_same(found, coupled.sample(model, replicates, backend="cpu", **options))
    return found


def repulsive_run():
    """Hold a model that takes the narrow tier and a wide one against the CPU."""
    assert_as_on_cpu(model_with("gaussian", 2, 0.3, 100), 3, periodic=True, rng=1)


def assert_as_reference(model, replicates, *, device=0, **options):
    found = coupled.sample(model, replicates, device=device, **options)
    assert_same(found, coupled.sample(model, replicates, backend="numpy", **options))
    return found


def assert_same_study(model, replicates, *, device=0, **options):
    with mock.patch.object(StudyAccumulator, "count_law", return_value=None):  # slow on any backend
        found = coupled.study(model, replicates, device=device, **options)
        assert_same_figures(found, coupled.study(model, replicates, backend="cpu", **options))
    return found
