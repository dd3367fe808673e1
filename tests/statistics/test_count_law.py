import itertools
from functools import partial, reduce

import numpy as np
import pytest
from helpers import COUNT_LAWS, FAMILIES, PAPER, assert_mean, boxes, cube, model_with, models
from hypothesis import given, settings, strategies
from scipy import special, stats

import gpudpp as dpp
from gpudpp._spectra.counts import eigenvalues, in_boxes
from gpudpp._spectra.spectrum import Spectrum
from gpudpp._statistics.count_law import law_of_spectrum

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")


@pytest.mark.parametrize(
    ("name", "model", "options"),
    [
        ("gauss_50_0.04_torus", PAPER, {"periodic": True}),
        ("gauss_50_0.04_unit_square", PAPER, {}),
        ("gauss_8.5_0.1_unit_square", dpp.Gaussian(8.5, 0.1), {}),
        (
            "gauss_50_0.07_strip_1x0.05",
            dpp.Gaussian(50, 0.07),
            {"window": dpp.Box([0, 0], [1, 0.05])},
        ),
    ],
)
def test_known_laws_with_their_tails(name, model, options):
    law, known = dpp.count_law(model, **options), COUNT_LAWS[name]
    assert (law.mean(), law.var()) == pytest.approx((known["mean"], known["var"]), rel=1e-12)
    expected = np.array(known["pmf"])
    pmf = law.pmf(np.arange(len(expected)))
    assert np.abs(pmf - expected).max() <= law.error < 1e-10
    np.testing.assert_allclose(pmf, expected, rtol=1e-6, atol=1e-23)


@settings(max_examples=15)
@given(top=strategies.floats(0.05, 1), length=strategies.floats(0.01, 30))
def test_a_gaussians_law_is_within_its_error_of_a_finer_quadratures(top, length):
    model, window = model_with("gaussian", 1, top), cube(1, length * top)
    nodes, weights = window._quadrature(512)
    pmf = np.ones(1)
    for value in np.linalg.eigvalsh(
        np.sqrt(np.outer(weights, weights)) * model.matrix(nodes, nodes)
    ):
        pmf = np.convolve(pmf, [1 - value, value])[:80]
    law = dpp.count_law(model, window)
    assert np.abs(law.pmf(range(80)) - pmf).max() <= law.error < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("name", ["matern-5", "cauchy-0.5", "cauchy-5"])
def test_other_families_agree_with_nystrom_quadrature(name, d):
    model, sides = model_with(name, d, 0.9), [1.5, 0.8][:d]
    nodes, weights = np.polynomial.legendre.leggauss({1: 300, 2: 36}[d])
    x = np.stack(np.meshgrid(*[(nodes + 1) / 2 * side for side in sides]), -1).reshape(-1, d)
    root = np.sqrt(np.prod(np.meshgrid(*[weights / 2 * side for side in sides]), axis=0).ravel())
    matrix = root[:, None] * model.kernel(np.linalg.norm(x[:, None] - x, axis=2)) * root
    pmf = np.ones(1)
    for value in np.linalg.eigvalsh(matrix):
        pmf = np.convolve(pmf, [1 - value, value])[:30]
    law = dpp.count_law(model, dpp.Box([0] * d, sides))
    assert np.abs(law.pmf(range(30)) - pmf).max() < law.error + 1e-9 < 1e-4


@pytest.mark.parametrize(
    ("name", "rho", "periodic"),
    [
        (name, rho, (i + j) % 2 == 0)
        for i, name in enumerate(FAMILIES)
        for j, rho in enumerate([1000, 1e6])
    ],
)
def test_large_laws_are_distributions_with_the_exact_moments(name, rho, periodic):
    law = dpp.count_law(model_with(name, 2, 1, rho), periodic=periodic)
    k = np.arange(rho - 20 * law.std(), rho + 20 * law.std()).round()
    pmf = law.pmf(k)
    assert (pmf >= 0).all()
    assert (pmf.sum(), pmf @ k) == pytest.approx((1, law.mean()), rel=1e-9)
    assert pmf @ (k - law.mean()) ** 2 == pytest.approx(law.var(), rel=1e-5)


@pytest.mark.slow
@settings(max_examples=10)
@given(strategies.data())
def test_any_law_has_its_mean(data):
    model = data.draw(models(highest=1))
    law = dpp.count_law(model, data.draw(boxes(model)), data.draw(strategies.booleans()))
    assert law.pmf(range(2000)) @ np.arange(2000) == pytest.approx(law.mean(), rel=1e-9)
    assert 0 <= law.var() <= law.mean()


def test_it_behaves_like_a_frozen_scipy_distribution():
    law = dpp.count_law(dpp.Gaussian(8.5, 0.1))
    twin = stats.rv_discrete(values=(np.arange(60), law.pmf(range(60))))
    k, q = [-3, 0, 2.5, 8, 9, 1e9, np.inf, np.nan], [0.01, 0.5, 0.99, 2]
    for name, points in (("pmf", k), ("logpmf", k), ("cdf", k), ("sf", k), ("ppf", q)):
        with np.errstate(divide="ignore"):
            expected = getattr(twin, name)(points)
        np.testing.assert_allclose(getattr(law, name)(points), expected, atol=1e-14)
        assert isinstance(getattr(law, name)(1), float)
    assert (law.interval(0.9), law.median()) == (twin.interval(0.9), twin.median())
    assert law.std() == pytest.approx(twin.std())
    assert 0 < law.sf(40) < 1e-17
    assert_mean(law.rvs(10_000, random_state=1), 8.5)


def test_a_thin_periodic_box_warns_with_the_true_mean():
    with pytest.warns(dpp.ThinBoxWarning, match=r"6\.2036"):
        law = dpp.count_law(dpp.Gaussian(50, 0.07), dpp.Box([0, 0], [1, 0.05]), periodic=True)
    assert law.mean() == pytest.approx(6.2036, abs=1e-4)


def test_too_large_a_window_is_refused():
    with pytest.raises(dpp.InputError, match=r"5e\+11 points"):
        dpp.count_law(PAPER, cube(2, 1e5))


@pytest.mark.slow
@pytest.mark.parametrize("window", [dpp.Box([0, 0], [1.3, 1]), dpp.Ball([1, 1], 0.7)], ids=str)
def test_a_large_thinned_model_has_its_mean_and_variance(window):
    model = dpp.Thinned(dpp.Gaussian(120, 0.05), lambda points: np.exp(-(points[:, 0] ** 2)))
    nodes, weights = window._quadrature(5000)
    weights = weights * model.chances(nodes, window.bounds)
    law, mean = dpp.count_law(model, window), 120 * weights.sum()
    assert law.mean() == pytest.approx(mean, rel=1e-6)
    assert law.var() == pytest.approx(
        mean - weights @ model.matrix(nodes, nodes) ** 2 @ weights, 2e-3
    )
    assert law.error < 0.01


@pytest.mark.parametrize(("rho", "is_enough"), [(50, True), (1000, False)])
def test_few_cosines_serve_only_within_their_bound(monkeypatch, rho, is_enough):
    model, sides = dpp.Matern(rho, nu=5, q=0.25), np.ones(2)
    found = law_of_spectrum(in_boxes.box_spectrum(model, sides), 0.25)
    monkeypatch.setattr(in_boxes, "_SOUGHT_ERROR", 0)
    finer, counts = law_of_spectrum(in_boxes.box_spectrum(model, sides), 0.25), np.arange(2 * rho)
    gap = np.abs(found.pmf(counts) - finer.pmf(counts)).max()
    assert (gap > 0) == is_enough
    assert gap <= found.error <= max(1e-6, finer.error)


def wave(x):
    return 0.55 + 0.45 * np.sin(9 * x[:, 0]) * np.cos(5 * x[:, 1])


STRETCHED = dpp.Anisotropic(
    dpp.Gaussian(12, q=0.9, d=3), matrix=[[2, 1, 0], [0, 1, 0], [0, 0, 0.5]]
)


@pytest.mark.parametrize("has_eigenvalues", [True, False])
@pytest.mark.parametrize(
    ("base", "window", "periodic"),
    [
        (dpp.Gaussian(30, q=0.9), dpp.Ball([0, 0], 0.5), False),
        (dpp.Gaussian(20, q=0.9), cube(2, 1), True),
        (STRETCHED, cube(3, 0.7), False),
    ],
    ids=["disc", "torus", "stretched cube"],
)
def test_a_thinned_law_is_within_its_error_of_a_dense_one(
    monkeypatch, base, window, periodic, has_eigenvalues
):
    if not has_eigenvalues:
        monkeypatch.setattr(eigenvalues, "_NODES", (1,))
    x, weights = window._quadrature(1400)
    shifts = itertools.product((-1, 0, 1), repeat=2) if periodic else [0]
    roots = np.sqrt(weights * wave(x))
    values = np.linalg.eigvalsh(roots[:, None] * sum(base.matrix(x, x + s) for s in shifts) * roots)
    pmf = pmf_of(values[values > 1e-12])
    law = dpp.count_law(dpp.Thinned(base, partial(wave)), window, periodic)
    assert np.abs(law.pmf(range(len(pmf))) - pmf).max() <= law.error
    assert law.error < (1e-3 if has_eigenvalues else 0.1)
    assert law.mean() == pytest.approx(values.sum(), 1e-6)
    assert law.var() == pytest.approx(values @ (1 - values), 1e-3)


def test_too_many_points_for_quadrature_keep_their_variance():
    model, ball = dpp.Gaussian(100, q=0.8, d=3), dpp.Ball([0, 0, 0], 0.62)
    mean, variance = 100 * ball.volume, model.number_variance(0.62)
    for retention, error in ((0.7, 1e-9), (lambda x: np.full(len(x), 0.7), 1e-3)):
        law = dpp.count_law(dpp.Thinned(model, retention), ball)
        assert law.var() == pytest.approx(0.49 * variance + 0.21 * mean, error)
        assert law.error < 2e-3


def dense_eigenvalues(model, box, size=400):
    x, weights = box._quadrature(size)
    return np.linalg.eigvalsh(np.sqrt(np.outer(weights, weights)) * model.matrix(x, x))


def pmf_of(eigenvalues):
    return reduce(np.convolve, ([1 - value, value] for value in eigenvalues))


PATCH, PIXELS = dpp.Box([0.413, 0.627], [0.416, 0.63]), np.zeros((1000, 1000))
PIXELS[413:416, 627:630] = 1


@pytest.mark.parametrize(
    ("rho", "retention"),
    [
        (2e5, PIXELS),
        (2e5, dpp.Raster(PIXELS, cube(2, 1))),
        (2e5, lambda x: 1.0 * PATCH.contains(x)),
        (20, lambda x: 1.0 * PATCH.contains(x)),
    ],
    ids=["array", "raster", "function", "few points"],
)
def test_a_small_patch_has_the_law_of_that_window(rho, retention):
    values = dense_eigenvalues(model := dpp.Gaussian(rho, q=0.9), PATCH)
    law = dpp.count_law(dpp.Thinned(model, retention))
    assert (law.mean(), law.var()) == pytest.approx((values.sum(), values @ (1 - values)), 3e-3)
    assert np.abs(law.pmf(range(10)) - pmf_of(values)[:10]).max() <= min(law.error, 0.03)


def test_a_raster_is_summed_by_its_pixels_even_under_a_stretch():
    raster, model = np.random.default_rng(0).random((3, 3)), dpp.Gaussian(1000, q=0.9)
    for each in (model, dpp.Anisotropic(model, 3, 0.5)):
        law = dpp.count_law(dpp.Thinned(each, raster))
        assert law.mean() == pytest.approx(1000 * raster.mean(), 1e-12)


def test_fine_stripes_thin_as_a_constant_does():
    model, stripes = dpp.Gaussian(20, q=0.9), 1.0 * (np.arange(2000) % 2)[:, None]
    law, even = (dpp.count_law(dpp.Thinned(model, each)) for each in (stripes, 0.5))
    assert law.var() == pytest.approx(even.var(), 2e-3)
    assert np.abs(law.pmf(range(30)) - even.pmf(range(30))).max() <= law.error


@pytest.mark.parametrize("length", [3, 260, 2000, 3e4, 1e9])
def test_the_sine_process_has_its_variance_at_any_length(length):
    sine, cosine = special.sici(turn := 2 * np.pi * length)
    variance = (np.log(turn) + np.euler_gamma + 1 - np.cos(turn) - cosine) / np.pi**2
    variance += length * (1 - 2 * sine / np.pi)
    law = dpp.count_law(dpp.Sine(1), cube(1, length))
    assert [law.var(), dpp.Sine(1).number_variance(length / 2)] == pytest.approx(
        [variance] * 2, 1e-5
    )
    chances = law.pmf(length + (gaps := np.arange(-20, 21)))
    assert chances @ gaps**2 == pytest.approx(variance, 1e-5)
    assert np.abs(chances - stats.norm.pdf(gaps, 0, variance**0.5)).max() < 0.03


def test_a_kernel_that_oscillates_has_one_variance_in_windows_of_one_shape():
    model, disc = dpp.Bessel(1e8, q=1, sigma=0), dpp.Ball([0, 0], 0.5)
    corners = dpp.Polygon([[0, 0], [0.6, 0.8], [-0.2, 1.4], [-0.8, 0.6]])
    assert dpp.count_law(model, corners).var() == pytest.approx(dpp.count_law(model).var(), 1e-6)
    # From panels far shorter than the kernel's waves, all the way across.
    assert dpp.count_law(model, disc).var() == pytest.approx(21_237, abs=1)


@given(
    values=strategies.lists(strategies.floats(0, 1), min_size=1, max_size=30),
    copies=strategies.integers(1, 20),
    ones=strategies.integers(0, 200),
)
def test_two_moments_give_any_eigenvalues_law_within_the_error(values, copies, ones):
    values = np.array(values * copies + [max(values)] * ones)
    law = law_of_spectrum(Spectrum(np.zeros(1), values.sum(), values @ values), values.max())
    assert np.abs(law.pmf(range(len(values) + 1)) - pmf_of(values)).max() <= law.error + 1e-9


def test_a_coarse_rule_never_replaces_a_rasters_mean():
    model, box = dpp.Cauchy(10, nu=0.5, q=1), dpp.Box([7, 7], [8, 7.3])
    whole, thinned = (
        dpp.count_law(m, box, True) for m in (model, dpp.Thinned(model, [[1], [0.2]]))
    )
    assert thinned.mean() == pytest.approx(0.6 * whole.mean())
    assert thinned.var() == pytest.approx(1.42015, 1e-3)  # from K's matrix among the waves


def test_a_jump_in_a_thin_strip_is_within_the_error():
    turn = np.array([[np.cos(0.6), np.sin(0.6)], [-np.sin(0.6), np.cos(0.6)]])
    strip = dpp.Polygon(np.array([[0, 0], [30, 0], [30, 1e-3], [0, 1e-3]]) @ turn)
    model = dpp.Thinned(dpp.Gaussian(4, q=1), lambda x: np.where(x @ turn[0] < 10, 1, 0.3))
    law = dpp.count_law(model, strip)
    assert abs(law.mean() - 0.064) <= law.error < 1e-3


@pytest.mark.parametrize("radius", [100, 1000])
def test_ginibre_has_its_law_in_a_large_disc(radius):
    law, edge = dpp.count_law(dpp.Ginibre(1), dpp.Ball([5, 3], radius)), np.pi * radius**2
    assert law.var() == pytest.approx(edge * (special.i0e(2 * edge) + special.i1e(2 * edge)))
    assert law.error < 1e-3
