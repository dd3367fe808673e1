"""The laws of gaps, spacings and extreme points; the taper; hyperuniformity; and integrals."""

import numpy as np
import pytest
from helpers import SIGMAS, assert_mean, cube
from scipy import stats

import gpudpp as dpp
from gpudpp.ensembles import CUE, GUE, Airy, Fourier, Ginibre, Harmonic, Jacobi, Laguerre


def assert_uniform(shares):
    assert_mean(
        shares.reshape(-1, 1) < [0.02, 0.25, 0.5, 0.75, 0.98], [0.02, 0.25, 0.5, 0.75, 0.98]
    )


def test_tracy_and_widoms_moments_and_gaudins():
    law = dpp.largest_law(Airy())
    assert (law.mean(), law.var()) == pytest.approx((-1.7710868074116, 0.8131947928330), abs=1e-11)
    assert law.cdf(law.ppf([0.01, 0.7])) == pytest.approx([0.01, 0.7], abs=1e-12)
    assert law.pdf(-2) == pytest.approx((law.cdf(-1.9999) - law.cdf(-2.0001)) / 2e-4)
    np.testing.assert_array_equal(law.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    spacings = dpp.spacing_law(dpp.Sine(2))
    assert (2 * spacings.mean(), 4 * spacings.var()) == pytest.approx((1, 0.1799938776), abs=1e-9)


def test_closed_forms_of_extreme_points_and_gaps():
    x = np.array([0.001, 0.03, 0.2])
    np.testing.assert_allclose(dpp.smallest_law(Laguerre(20)).sf(x), np.exp(-20 * x), 0, 1e-11)
    np.testing.assert_allclose(dpp.gap_probability(Laguerre(20), x), np.exp(-20 * x), 0, 1e-11)
    np.testing.assert_allclose(dpp.largest_law(GUE(1)).cdf(x), stats.norm.cdf(x), 0, 1e-11)
    law = dpp.largest_law(Jacobi(1, -0.5, 2))
    np.testing.assert_allclose(law.cdf(1 - 2 * x), stats.beta.sf(x, 0.5, 3), 0, 1e-8)
    assert dpp.spacing_law(CUE(2)).pdf(x) == pytest.approx(np.sin(x / 2) ** 2 / np.pi, abs=1e-8)
    assert dpp.spacing_law(dpp.Poisson(3, d=1)).mean() == pytest.approx(1 / 3)
    assert dpp.gap_probability(dpp.Sine(1), [0, 1]) == pytest.approx([1, 0.1702174213])


@pytest.mark.parametrize("a", [-0.99, -0.5, 0.3, 1e4])
def test_a_weight_with_any_power(a):
    law, exact = dpp.smallest_law(Laguerre(1, a)), stats.gamma(a + 1)
    x = np.append([1e-200, 1e-12, 1e-7, 30], exact.ppf([0.1, 0.5, 0.999]))
    np.testing.assert_allclose(law.cdf(x), exact.cdf(x), 0, law.error + 1e-10)
    assert (law.mean(), law.std()) == pytest.approx((exact.mean(), exact.std()), 1e-5)
    assert dpp.gap_probability(Laguerre(1, a), 1) == pytest.approx(exact.sf(1), abs=1e-12)


@pytest.mark.parametrize(
    ("model", "window", "mean"),
    [
        (Ginibre(5), dpp.Ball([0, 0], 1000), 5),
        (Ginibre(5), dpp.Box([0, -1000], [1000, 1000]), 2.5),
        (Ginibre(5), dpp.Box([900, 900], [1000, 1000]), 0),
        (CUE(3), dpp.Box(-100, 2), 3 / np.pi),
        (Fourier(5, 2), dpp.Ball([0, 0], 0.7), 5 * np.pi * 0.49 / 4),
        (Jacobi(4, -0.9, -0.9, 2), dpp.Box([0, -1], [1, 1]), 2),
        (Jacobi(9, -0.5, -0.5, 5), dpp.Box([0, 0, -3, -3, -3], [3] * 5), 9 / 4),
        (Harmonic(2), dpp.Box([-1] * 3, [2] * 3), 9),
        (Airy(), dpp.Box(0, 70), 0.030629383),
    ],
)
def test_the_counts_law_in_a_window_that_reaches_past_the_space(model, window, mean):
    assert dpp.count_law(model, window).mean() == pytest.approx(mean, abs=1e-5)


def test_an_arc_goes_round_and_a_part_of_the_sphere_is_only_drawn():
    assert dpp.gap_probability(CUE(3), 3, -1) == dpp.gap_probability(CUE(3), 3, 1) < 0.04
    with pytest.raises(dpp.InputError, match="draw it"):
        dpp.count_law(Harmonic(2), cap := dpp.Ball([0, 0, 1], 1))
    found = dpp.study(Harmonic(2), 2000, window=cap, rng=1).count_mean
    assert abs(found.value - 9 / 4) < SIGMAS * found.stderr


@pytest.mark.parametrize(
    "model", [GUE(40), Laguerre(15, 2.5), Jacobi(12, 3, 0), Ginibre(12)], ids=repr
)
def test_the_extreme_points_of_draws(model):
    points = dpp.sample(model, 4000, rng=1).points.reshape(4000, model.n, -1)
    x = points[..., 0] if model.d == 1 else np.linalg.norm(points, axis=2)
    assert_uniform(dpp.largest_law(model).cdf(x.max(axis=1)))
    if model.d == 1:
        assert_uniform(dpp.smallest_law(model).cdf(x.min(axis=1)))


def test_the_spacings_of_a_rough_kernels_draws():
    model = dpp.Matern.with_repulsion(1, rho=1, nu=0.5, d=1)
    law = dpp.spacing_law(model)
    assert abs(law.mean() - 1) < 5 * law.error < 5e-3
    x = np.sort(dpp.sample(model, window=dpp.Box(0, 50_000), rng=1).points[:, 0])
    assert_uniform(law.cdf(np.diff(x)[::5]))


@pytest.mark.parametrize("known", [True, False])
def test_the_taper_follows_its_theory_under_the_plain_estimates_floor(figures, known):
    model = dpp.Ginibre(1)
    patterns, k = (
        dpp.sample(model, 150, window=dpp.Box([3, 0], [17, 10]), rng=1),
        np.array([0.08, 0.16, 0.4]),
    )
    options = {"bandwidth": 0.03, "intensity": 1 if known else None}
    plain, tapered = (dpp.structure_factor(patterns, k, taper=t, **options) for t in (False, True))
    drawn = {line.get_label(): line.get_ydata() for line in tapered.plot(model=model).lines}
    assert (np.abs(tapered.mean - drawn["theory, smoothed"]) < SIGMAS * tapered.stderr).all()
    assert drawn["floor of this window"][0] == tapered.floor < tapered.mean[0] < plain.mean[0]
    assert tapered.floor < plain.floor < plain.mean[0]


def test_a_shifted_lattice_lies_near_the_floors():
    lattice, draws = np.indices((30, 30)).reshape(2, -1).T - 5.0, np.random.default_rng(1)
    box, turn = dpp.Box([0, 0], [13.3, 15.6]), np.array([[0.8, 0.6], [-0.6, 0.8]])
    arrays = [(lattice - 10 + draws.random(2)) @ turn + 7 for _ in range(200)]
    patterns = dpp.Patterns.from_arrays([x[box.contains(x)] for x in arrays], box)
    curves = dpp.structure_factor(patterns, [0.1], intensity=1, taper=True)
    assert curves.mean[0] < 3 * curves.floor


def jittered(replicates, periodic, side=20):
    lattice, draws = np.indices((side + 4,) * 2).reshape(2, -1).T - 2.0, np.random.default_rng(1)
    arrays = [
        lattice + draws.random(2) + draws.normal(0, 0.15, lattice.shape) for _ in range(replicates)
    ]
    is_own = ((lattice >= 0) & (lattice < side)).all(axis=1)
    box = cube(2, side)
    arrays = [x[is_own] % side if periodic else x[box.contains(x)] for x in arrays]
    return dpp.Patterns.from_arrays(arrays, box, periodic=periodic)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["torus", "box", "sine"])
def test_the_test_of_hyperuniformity_holds_its_level_for_one_pattern_and_for_many(kind):
    if kind == "sine":
        patterns = dpp.sample(CUE(130), 200, window=dpp.Box(0, 5), rng=1)
    else:
        patterns = jittered(200, kind == "torus")
    p = np.array([dpp.hyperuniformity_test(patterns[i : i + 1]).p_value for i in range(200)])
    assert np.mean(p <= 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)
    together = dpp.hyperuniformity_test(patterns)
    assert together.p_value > 0.001
    assert together.exponent == pytest.approx(1 if kind == "sine" else 2, abs=0.2)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_repulsive_gaussian_is_not_hyperuniform(figures, d):
    model, side = dpp.Gaussian.with_repulsion(0.9, rho=1, d=d), (5000, 70, 40)[d - 1]
    test = dpp.hyperuniformity_test(dpp.sample(model, window=cube(d, side), rng=1))
    assert test.p_value < 1e-3
    assert_mean((test.powers / model.structure_factor(test.k))[:, None], [1])
    np.testing.assert_array_equal(test.plot().lines[0].get_ydata(), test.powers)


def bump(x):
    return np.exp(1 - 1 / np.maximum(1 - (x / 0.9) ** 2, 1e-9)).prod(axis=1)


@pytest.mark.parametrize(
    ("f", "model", "options", "expected"),
    [
        (lambda x: np.column_stack([x.sum(1), x.prod(1)]), Fourier(30, 6), {}, [3, 2**-6]),
        (lambda x: (x**2).sum(1), Jacobi(20, -0.5, -0.5, 3), {}, 8),
        (lambda x: np.exp(-(x[:, 0] ** 2)), GUE(10), {}, np.sqrt(np.pi)),
        (lambda x: x[:, 2] ** 2, Harmonic(3), {}, 4 * np.pi / 3),
        (lambda x: x[:, 0], dpp.Thinned(dpp.Gaussian(50, 0.05), [[0.5], [1]]), {}, 0.5),
        (
            lambda x: x[:, 0],
            dpp.Gaussian(2, 0.39),
            {"periodic": True, "window": cube(2, 0.5)},
            1 / 16,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")
def test_an_integral_is_within_its_standard_error(f, model, options, expected):
    result = dpp.integrate(f, model, 2000, rng=1, **options)
    assert np.all(np.abs(result.mean - expected) < SIGMAS * result.stderr)
    assert np.all(result.stderr < 0.04 * np.array(expected))


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("design", ["fourier", "jacobi"])
def test_an_integrals_variance_falls_at_the_rate_of_bardenet_and_hardy(d, design):
    sizes, replicates = np.array([36, 144] if d == 2 else [16, 64]), 1500
    if design == "fourier":
        f, models = (lambda x: bump(2 * x - 1)), [Fourier(n + 1, d) for n in sizes]
    else:
        f, models = bump, [Jacobi(n, -0.5, -0.5, d) for n in sizes]
    errors = [dpp.integrate(f, model, replicates, rng=1).stderr for model in models]
    slope = 2 * np.log(errors[1] / errors[0]) / np.log(models[1].n / models[0].n)
    assert abs(slope + 1 + 1 / d) < SIGMAS * 2 / np.sqrt(replicates) / np.log(4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dpp.integrate(np.sum, Fourier(5), 2), "for each point"),
        (lambda: dpp.integrate(lambda x: np.nan * x[:, 0], Fourier(5), 2), "must be finite"),
        (lambda: dpp.integrate(bump, GUE(5), 2, given=[0]), "changes the intensity"),
        (lambda: dpp.spacing_law(GUE(5)), "no one law"),
        (lambda: dpp.largest_law(dpp.Sine(1)), "pass GUE"),
        (lambda: dpp.gap_probability(dpp.Ginibre(1), 1), "on a line"),
        (lambda: dpp.structure_factor(dpp.sample(CUE(9)), taper=True), "not periodic"),
        (lambda: dpp.hyperuniformity_test(dpp.sample(CUE(9))), "30 points"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call()
