"""Slowly falling kernels and far plots, which no padded torus serves cheaply."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import shapely
from helpers import (
    SIGMAS,
    assert_has_law,
    assert_mean,
    assert_same,
    assert_variance,
    cube,
    digest_of,
    drawn_by,
    replanned,
)
from hypothesis import given, settings, strategies
from scipy.spatial.distance import pdist

import gpudpp as dpp
from gpudpp._core.numerics.quadrature import panels
from gpudpp._models.families.family import mixture_of
from gpudpp._plan import planner
from gpudpp._plan.planner import Sampler
from gpudpp._spectra.numerical import mirrored
from gpudpp._spectra.numerical.bands import band_of
from gpudpp._spectra.numerical.polar import PolarBasis

Power = dpp.PowerExponential
THIN = dpp.Box([0, 0], [20, 0.01])
PLOTS = dpp.Polygon(shapely.box(0, 0, 1, 1) | shapely.box(300, -200, 301, -199.5))
LAZY, POLAR = Sampler("lazy"), Sampler("spectral", "polar")
SLOW = {
    "a Cauchy kernel": (Power(100, 0.1, 1), None, LAZY, "fc2a54e582cff05e"),
    "a Gaussian": (Power(50, Power.alpha_max(50, 2) / 1e4, 2), None, LAZY, "ad9f84df000ade44"),
    "spatstat's example": (Power(100, 0.01, 1), None, LAZY, "e28b46eb777758fc"),
    "a stable mixture": (Power(100, 0.02, 1.5), None, LAZY, "b550706b2f15af25"),
    "Bessel 0.008": (dpp.Bessel(50, 0.008, 1), None, POLAR, "1e50ecc7ef64f44b"),
    "Bessel 0.02": (dpp.Bessel(100, 0.02, 0), None, POLAR, "f4f5efd2812a7c26"),
    "Cauchy": (dpp.Cauchy(50, dpp.Cauchy.alpha_max(50, 0.5), 0.5), None, POLAR, "3ea10b7bafa651c1"),
    "thin": (
        dpp.Bessel(50, dpp.Bessel.alpha_max(50, 2) / 2, 2),
        THIN,
        Sampler("spectral", "mirrored"),
        "b1ddee7189554a27",
    ),
    "far plots": (
        dpp.Gaussian(50, 0.0797),
        PLOTS,
        Sampler("spectral", "padded fourier in plots"),
        "2be67b24478baaf6",
    ),
    "Ginibre's plots": (
        dpp.Ginibre(50),
        PLOTS,
        Sampler("spectral", "ginibre disc in plots"),
        "c1af1a3e2dc5f6ef",
    ),
}


@pytest.mark.parametrize("case", SLOW)
def test_each_is_drawn_within_the_tolerance_and_keeps_its_seed(case):
    model, window, sampler, digest = SLOW[case]
    patterns = drawn_by(sampler, model, 2, window=window, rng=1)
    assert patterns.info["model"] is model
    assert patterns.info["kernel_error"] <= 1e-6
    assert digest_of(patterns) == digest


@settings(max_examples=15)
@given(nu=strategies.floats(0.5, 1.98) | strategies.just(2), d=strategies.integers(1, 3))
def test_the_power_exponentials_mixture_is_its_kernel(nu, d):
    model = Power(3, Power.alpha_max(3, nu, d) / 2, nu, d)
    mixture, x = mixture_of(model.as_mixture()), np.append(0, np.geomspace(1e-3, 1e3, 25))
    k = x / model.alpha
    np.testing.assert_allclose(mixture.spectrum(k), model.spectral_density(k), rtol=0, atol=1e-12)
    assert mixture.heights.sum() == pytest.approx(3)
    if nu > 0.8:  # below that, the kernel's own quadrature is slow
        r = x * model.alpha
        np.testing.assert_allclose(mixture.at_squared(r**2), model.kernel(r), rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", ["disc", "line", "plane", "space"])
def test_a_symmetric_basis_is_orthonormal_and_gives_the_kernel_anywhere(kind):
    d, rng = {"line": 1, "space": 3}.get(kind, 2), np.random.default_rng(1)
    model = dpp.Bessel(4, 0.6 * dpp.Bessel.alpha_max(4, 0, d), 0, d)
    space = (
        dpp.Ball([3, -1], 1.2) if kind == "disc" else dpp.Box([2, 2, 2][:d], [3.5, 2.7, 2.2][:d])
    )
    band = band_of(model, 1e-6 / 4)
    if kind == "disc":
        basis = PolarBasis(model, space, band, 1e-6)
    else:
        basis = mirrored.basis_in(model, space, mirrored.nodes_for(space, band, 1e-3), 1e-6)
    points, inside = space._propose(rng.random((300, 3)))
    values = basis.functions(points := points[inside])
    misfit = np.abs(values * basis.eigenvalues @ values.T - model.matrix(points, points)).max()
    assert misfit / model.rho <= 2 * basis.error <= 2e-6
    nodes, weights = space._quadrature(8000)
    scaled = basis.functions(nodes) * np.sqrt(basis.eigenvalues)
    np.testing.assert_allclose(scaled.T * weights @ scaled, np.diag(basis.eigenvalues), atol=1e-6)
    assert basis.ceiling(np.arange(5)) >= space._proposal_volume * (values[:, :5] ** 2).sum(1).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "window", "replicates"),
    [
        (Power(100, 0.1, 1), cube(2, 1), 5000),
        (Power(60, 0.1, 1.5), dpp.Ball([0, 0], 0.7), 5000),
        (dpp.Cauchy(8, dpp.Cauchy.alpha_max(8, 0.5), 0.5), cube(2, 1), 2000),
        (dpp.Ginibre(10), PLOTS, 5000),
    ],
    ids=["Cauchy kernel", "stable", "disc", "plots"],
)
def test_each_follows_the_law(model, window, replicates):
    r = min(model.rho**-0.5, window.bounds.sides.min()) * np.array([0.2, 0.4, 0.7])
    options = {"window": window, "r": r, "bandwidth": r[0] / 2, "rng": 3}
    result = dpp.study(model, replicates, **options)
    counts = np.repeat(np.arange(len(result.count_histogram)), result.count_histogram)
    assert_has_law(counts, result.count_law)
    assert (np.abs(result.pcf.mean - result.pcf.theory) < SIGMAS * result.pcf.stderr).all()


@pytest.mark.slow
def test_a_thin_box_follows_the_law():
    """Pairs closer than its width are too rare to count, so these are counted along it."""
    model, window = dpp.Bessel(50, 0.05, 0), dpp.Box([0, 0], [5, 0.02])
    patterns = drawn_by(Sampler("spectral", "mirrored"), model, 3000, window=window, rng=3)
    assert_has_law(patterns.counts, dpp.count_law(model, window))
    (x, along), (y, across) = (panels(np.array([0, end])) for end in (0.06, 0.02))
    pairs = 2 * 50**2 * (along * (5 - x)) @ model.pcf(np.hypot.outer(x, y)) @ (across * (0.02 - y))
    assert_mean([np.sum(pdist(x[:, :1]) < 0.06) for x in patterns], pairs)


def test_far_plots_are_independent_and_near_parts_stay_together():
    near = shapely.box(1.02, 0, 2, 1)
    model, window = dpp.Gaussian(6, 0.23), dpp.Polygon(PLOTS.geometry | near)
    options = {"window": window, "method": "spectral", "rng": 1, "tolerance": 1e-3}
    patterns = dpp.sample(model, 4000, **options)
    assert patterns.info["basis"] == "padded fourier in plots"
    assert_same(dpp.sample(model, 5, first=3, **options), patterns[3:8])
    owners = np.repeat(np.arange(len(patterns)), patterns.counts)
    far = np.bincount(owners, patterns.points[:, 0] > 9, len(patterns))
    home = patterns.counts - far
    assert_mean((far - 3) * (home - 6 * 1.98), 0)
    assert_variance(far, dpp.count_law(model, dpp.Box([0, 0], [1, 0.5])).var())
    both = dpp.Polygon(shapely.box(0, 0, 1, 1) | near)
    assert_variance(home, dpp.count_law(model, both).var())


def test_a_coupled_power_exponential_is_the_same_on_every_backend(emulate):
    emulate()
    model, options = Power(20, 0.001, 2), {"rng": 1}
    patterns = dpp.sample(model, 3, **options)
    assert patterns.info["method"] == "lazy"
    with ThreadPoolExecutor(2) as pool:
        for more in (
            {"backend": "cuda"},
            {"executor": pool},
            {"executor": pool, "backend": "numpy"},
        ):
            assert_same(dpp.sample(model, 3, **options, **more), patterns)


@pytest.mark.parametrize(
    "model",
    [dpp.Bessel(100, 0.002, 0), dpp.Bessel(50, 0.03, 1, d=3), dpp.Cauchy(50, 0.126, 0.5, d=3)],
)
def test_a_refusal_names_a_tolerance_that_works(model, monkeypatch):
    monkeypatch.setattr(planner, "BIDDERS", [b for b in planner.BIDDERS if b.method != "axis"])
    with replanned(), pytest.raises(dpp.InputError, match=r"tolerance=\S+ would work") as refusal:
        dpp.sample(model, method="spectral")
    tolerance = float(str(refusal.value).rpartition("tolerance=")[2].split()[0])
    found = dpp.sample(model, 0, method="spectral", tolerance=tolerance)
    assert found.info["kernel_error"] <= 1.01 * tolerance


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_count_in_a_box_has_the_law_that_a_mixture_gives(d):
    known = dpp.Gaussian(6, 0.9 * dpp.Gaussian.alpha_max(6, d), d)
    box = dpp.Box([0, 0, 0][:d], [1.3, 0.8, 0.5][:d])
    law, expected = (
        dpp.count_law(m, box) for m in (dpp.Stationary(known.spectral_density, d), known)
    )
    assert law.var() == pytest.approx(expected.var(), abs=1e-6)
    np.testing.assert_allclose(
        law.pmf(range(20)), expected.pmf(range(20)), atol=law.error + expected.error + 1e-9
    )
    assert law.error < 1e-5
