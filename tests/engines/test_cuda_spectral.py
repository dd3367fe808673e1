"""The spectral sampler on a GPU, emulated or real."""

import numpy as np
import pytest
import shapely
from cuda_tools.emulator import ORDERS
from helpers import HOLED, PAPER, assert_same, assert_same_figures, cube, drawn_by, harmonics
from hypothesis import HealthCheck, given, settings, strategies
from scipy.special import gammaincinv

import gpudpp as dpp
from gpudpp._engines import table
from gpudpp._engines.cuda.spectral import blocks, driver
from gpudpp._plan.planner import Sampler
from gpudpp._spectra.disc import DiscBasis

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

ENGINE = table.engine_for(PAPER, "spectral", "cuda")
TORUS = {"periodic": True}
TWO = [[0.5, 0.5], [0.2, 0.6]]
FEATURES = np.random.default_rng(1).normal(size=(200, 12, 2))
FAR = shapely.MultiPolygon(
    [shapely.box(0, 0, 1, 1), shapely.Polygon([(50, 50), (51, 50), (50, 51)])]
)


def at_bound(family, rho, *shape, d=2):
    return family(rho, family.alpha_max(rho, *shape, d), *shape, d)


COMPILED = {
    "plane": (at_bound(dpp.Gaussian, 30), TORUS),
    "line": (at_bound(dpp.Bessel, 20, 2, d=1), TORUS | {"window": dpp.Box(3, 4.5)}),
    "space": (at_bound(dpp.Cauchy, 20, 5, d=3), TORUS),
    "far modes": (at_bound(dpp.Matern, 30, 0.5), TORUS),
    "only far modes": (dpp.Bessel(15, 0.01, 1), TORUS),
    "mostly empty": (dpp.Gaussian(0.5, 0.1), TORUS),
    "padded": (dpp.Thinned(at_bound(dpp.Gaussian, 3), 0.7), {"window": HOLED, "tolerance": 0.1}),
    "region": (at_bound(dpp.Gaussian, 8), {"region": dpp.Box([0.5, -1], [3, 3])}),
    "ginibre": (dpp.Ginibre(12, 0.8), {"window": dpp.Box([4, 4], [5, 5])}),
    "thinned ginibre": (dpp.Thinned(dpp.Ginibre(9), 0.7), {}),
    "count": (at_bound(dpp.Matern, 20, 1), TORUS | {"count": 14}),
    "given": (at_bound(dpp.Matern, 20, 1), TORUS | {"given": TWO, "count": 14}),
    "given in a disc": (dpp.Ginibre(10), {"given": TWO}),
    "a user's spectrum": (dpp.Stationary(lambda k: 1 / (1 + k**2 / 9) ** 2), TORUS),
    "far plots": (at_bound(dpp.Gaussian, 8), {"window": FAR}),
}
NUMERICAL = {
    "landmarks": (dpp.Sine(1), {"window": cube(1, 10), "given": [4], "basis": "landmarks"}),
    "landmarks in a disc": (
        dpp.Bessel(10, 0.15, 2),
        {"window": dpp.Ball([1, 2], 0.5), "basis": "landmarks"},
    ),
    "polar": (dpp.Bessel(8, 0.05, 0), {"given": TWO, "basis": "polar"}),
    "mirrored": (
        dpp.Bessel(50, 0.05, 2),
        {"window": dpp.Box([0, 0], [4, 0.04]), "basis": "mirrored"},
    ),
    "polar in a polygon": (dpp.Bessel(1, 0.3, 0), {"window": HOLED, "basis": "polar"}),
    "landmarks in a triangle": (
        dpp.Bessel(20, 0.1, 2),
        {"window": dpp.Polygon([[0, 0], [1, 0], [0, 0.8]]), "basis": "landmarks"},
    ),
    "a user's functions": (dpp.Expansion([0.9, 1, 0.5, 0.5], harmonics, dpp.Sphere()), {}),
    "a user's kernel": (dpp.Kernel(dpp.Ginibre(8).matrix), {"window": dpp.Ball([0, 0], 0.5)}),
    "a kernel on a set": (
        dpp.Kernel(dpp.Sine(0.4).matrix, 1),
        {"window": dpp.FiniteSet(range(20))},
    ),
    "items": (dpp.Finite(features=FEATURES[..., 0] / 9), {"given": [7], "count": 5}),
    "complex items": (dpp.Finite(features=FEATURES @ [0.1, 0.1j]), {}),
}


def assert_as_reference(model, replicates, options, device=0):
    options = options | {"method": "spectral", "rng": 1, "first": 2**35}
    sampler = Sampler("spectral", options.pop("basis", None))
    found = drawn_by(sampler, model, replicates, device=device, **options)
    assert found.info["backend"] == "cuda"
    for backend in ("numpy", "cpu"):
        assert_same(found, drawn_by(sampler, model, replicates, backend=backend, **options))
    return found


@pytest.mark.parametrize("most_in_block", [256, 0], ids=["in a block", "by products"])
@pytest.mark.parametrize("case", COMPILED)
def test_closed_forms_give_the_references_points(devices, monkeypatch, case, most_in_block):
    monkeypatch.setattr(ENGINE, "most_in_block", most_in_block)
    monkeypatch.setattr(blocks, "MOST_TAKEN", 7)
    model, options = COMPILED[case]
    assert (
        len(assert_as_reference(model, 4 if most_in_block else 2, options).points) or model.rho < 1
    )


@pytest.mark.parametrize("case", NUMERICAL)
def test_numerical_bases_give_the_references_points(devices, monkeypatch, case):
    monkeypatch.setattr(blocks, "MOST_TAKEN", 5)
    model, options = NUMERICAL[case]
    found = assert_as_reference(model, 3, options)
    assert len(found.points) > 3


@pytest.mark.parametrize("order", ORDERS)
def test_patterns_too_large_for_a_block_go_by_products(emulate, order):
    cupy = emulate(order, shared_bytes=50_000)
    counts = assert_as_reference(at_bound(dpp.Gaussian, 57), 8, TORUS).counts
    fits = driver.shared_bytes(counts, 2, False) <= 50_000
    assert 0 < fits.sum() < 8
    assert min(cupy.events[name, 0] for name in ("place_in_block", "accept_proposals")) > 0


def test_overflow_and_short_launches_change_no_spectral_pattern(emulate, monkeypatch):
    monkeypatch.setattr(driver, "usual_capacity", lambda _: 3)
    monkeypatch.setattr(driver, "UNIFORMS_PER_LAUNCH", 1000)
    monkeypatch.setattr(driver, "WORK_PER_LAUNCH", 1)
    cupy = emulate(devices=2)
    assert_as_reference(at_bound(dpp.Gaussian, 12), 6, TORUS | {"count": 12}, "all")
    assert min(cupy.events["choose_modes", index] for index in (0, 1)) > 4


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    family=strategies.sampled_from([dpp.Matern, dpp.Cauchy, dpp.Bessel, dpp.PowerExponential]),
    shape=strategies.floats(0.5, 8),
    share=strategies.floats(0.01, 1),
    sides=strategies.tuples(*[strategies.floats(0.2, 2)] * 2),
)
def test_any_family_on_any_torus_gives_the_references_points(devices, family, shape, share, sides):
    model = family(10, share * family.alpha_max(10, shape), shape)
    assert_as_reference(model, 3, TORUS | {"window": dpp.Box([0, 0], sides)})


@pytest.mark.parametrize("case", ["plane", "padded", "ginibre"])
def test_a_spectral_study_has_the_cpus_sums_and_fetches_no_point(emulate, case):
    cupy, (model, options) = emulate("forward"), COMPILED[case]
    options = options | {"method": "spectral", "rng": 1}
    found = dpp.study(model, 10, backend="cuda", **options)
    assert_same_figures(found, dpp.study(model, 10, backend="cpu", **options))
    assert cupy.events["bytes fetched"] == 0
    kept = dpp.sample(model, 3, on_device=True, **options)
    assert_same(kept.to_host(), dpp.sample(model, 3, backend="cpu", **options))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plane", "ginibre", "landmarks", "polar", "items"])
@pytest.mark.parametrize("is_sound", [True, False])
def test_a_gpu_is_held_to_known_spectral_answers(emulate, case, is_sound):
    model, options = (COMPILED | NUMERICAL)[case]
    emulate(gated=True, fault=None if is_sound else "a wrong reflection")
    if is_sound:
        assert_as_reference(model, 1, options)
    else:
        with pytest.raises(dpp.GpuError, match="gives other points than the CPU"):
            assert_as_reference(model, 1, options)


def test_a_bound_that_was_estimated_too_low_is_an_error_on_a_gpu_too(emulate, monkeypatch):
    emulate()
    monkeypatch.setattr("gpudpp._spectra.basis.SAFETY", 0.7)
    with pytest.raises(dpp.InputError, match="above the estimated bound"):
        dpp.sample(dpp.Sine(1), 5, window=cube(1, 7), backend="cuda", rng=1)


@pytest.mark.parametrize("rho", [0.01, 30, 3000])
def test_the_compiled_points_of_ginibres_disc_are_scipys(rho):
    basis = DiscBasis(dpp.Ginibre(rho, 0.7), dpp.Ball([1, -2], 0.8))
    rng = np.random.default_rng(1)
    modes, uniforms = rng.choice(basis.all, 3000), rng.random((3000, 4))
    uniforms[:400, 0] = np.tile([0, 2**-53, 0.5, 1 - 1e-6], 100)
    squares = gammaincinv(modes + 1, np.maximum(uniforms[:, 0] * basis.masses[modes], 1e-300))
    expected = np.sqrt(squares / basis.scale) * np.exp(2j * np.pi * uniforms[:, 1]) + (1 - 2j)
    assert np.abs(basis.sites(modes, uniforms)[0] @ [1, 1j] - expected).max() < 1e-11


def test_only_its_memory_limits_a_gpus_pattern(emulate):
    model = at_bound(dpp.Gaussian, 25_000)
    options = TORUS | {"method": "spectral", "backend": "cuda"}
    emulate(promised=2**36)
    assert dpp.sample(model, 0, **options).info["backend"] == "cuda"
    with pytest.raises(dpp.GpuError, match=r"50,000 points at once in .* GB, and may use"):
        dpp.sample(at_bound(dpp.Gaussian, 50_000), **options)
