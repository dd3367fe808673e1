"""The process in a gap, given what was observed round it; and a fit's residuals."""

from functools import reduce

import numpy as np
import pytest
from helpers import SIGMAS, assert_mean, assert_same, cube

import gpudpp as dpp

WHOLE, GAP = cube(2, 4), dpp.Box([1, 0], [3, 2])
SEEN = dpp.Polygon([[0, 0], [1, 0], [1, 2], [3, 2], [3, 0], [4, 0], [4, 4], [0, 4]])
GAUSSIAN = dpp.Gaussian(1, q=0.6)
MODELS = {
    "coupled": GAUSSIAN,
    "at the bound": dpp.Gaussian(1, q=1),
    "ginibre": dpp.Ginibre(1),
    "anisotropic": dpp.Anisotropic(GAUSSIAN, 2, 1),
    "thinned": dpp.Thinned(dpp.Gaussian(1, q=0.9), lambda x: np.exp(-x[:, 1] / 5)),
}


def observed(model, window=SEEN, whole=WHOLE, rng=1):
    points = dpp.sample(model, window=whole, rng=rng).points
    return dpp.Patterns.from_arrays([points[window.contains(points)]], window)


def on_a_grid(model, data):
    """Return nodes in the gap, their weights, and the kernel there, with no modes or layers."""
    x, weights = np.polynomial.legendre.leggauss(9)
    x, weights = (np.arange(4)[:, None] + (x + 1) / 2).ravel(), np.tile(weights / 2, 4)
    nodes = np.vstack([np.stack(np.meshgrid(x, x), -1).reshape(-1, 2), data.points])
    weights = np.append(np.outer(weights, weights), np.ones(len(data.points)))
    roots = np.sqrt(weights * model.chances(nodes, WHOLE))
    kernel, gap = roots[:, None] * model.matrix(nodes, nodes) * roots, GAP.contains(nodes)
    is_void = np.arange(len(nodes)) < len(x) ** 2
    rest = (kernel - np.diag(is_void * 1.0))[np.ix_(~gap, ~gap)]
    across = kernel[np.ix_(gap, ~gap)]
    return (
        nodes[gap],
        weights[gap],
        kernel[np.ix_(gap, gap)] - across @ np.linalg.solve(rest, across.conj().T),
    )


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_gap_follows_the_conditional_kernel(model):
    data = observed(model)
    nodes, weights, kernel = on_a_grid(model, data)
    values, prediction = np.linalg.eigvalsh(kernel), dpp.predict(model, data, WHOLE)
    assert prediction.window == GAP
    intensity = kernel.diagonal().real / weights
    np.testing.assert_allclose(
        prediction.intensity(nodes), intensity, 0, 2 * prediction.error + 1e-5
    )
    law, pmf = prediction.count_law, reduce(np.convolve, np.c_[1 - values, values])
    np.testing.assert_allclose(law.pmf(np.arange(9)), pmf[:9], 0, law.error + 1e-4)
    patterns = dpp.sample(model, 2000, window=WHOLE, observed=data, rng=1)
    assert patterns.window == GAP
    # The mean and the variance of a sum that weighs the edge most.
    f = np.abs(nodes[:, 0] - 2) ** 2 * nodes[:, 1]
    sums = np.array([[(np.abs(x[:, 0] - 2) ** 2 * x[:, 1]).sum(), len(x)] for x in patterns])
    means = np.array([f @ kernel.diagonal().real, values.sum()])
    assert_mean(sums, means)
    variance = f**2 @ kernel.diagonal().real - f @ np.abs(kernel) ** 2 @ f
    assert_mean((sums - means) ** 2, [variance, values @ (1 - values)])


@pytest.mark.slow
def test_a_part_and_then_the_rest_have_the_models_law():
    model, left, whole = (
        dpp.Gaussian(4, q=0.5),
        dpp.Box([0, 0], [0.25, 4]),
        dpp.Box([0, 0], [0.5, 4]),
    )
    firsts = dpp.sample(model, 150, window=left, rng=1)
    options = {"window": whole, "method": "lazy"}
    rests = [
        dpp.sample(model, 40, observed=firsts[i : i + 1], rng=i, **options) for i in range(150)
    ]
    close = []
    for first, rest in zip(firsts, rests, strict=True):
        squares = ((first[:, None] - rest.points) ** 2).sum(axis=2)
        close.append([np.exp(-squares / 0.15**2).sum() / 40, rest.counts.mean()])

    def pairs(pcf):
        (x, w), (y, v) = left._quadrature(1500), rests[0].window._quadrature(1500)
        r = np.linalg.norm(x[:, None] - y, axis=2)
        return 16 * w @ (np.exp(-(r**2) / 0.15**2) * pcf(r)) @ v

    assert_mean(np.array(close), [pairs(model.pcf), 4])
    assert (
        pairs(np.ones_like) - np.mean(close, axis=0)[0]
        > SIGMAS * np.std(close, axis=0)[0] / 150**0.5
    )


@pytest.mark.parametrize("backend", ["numpy", "cuda"])
@pytest.mark.parametrize("window", [SEEN, dpp.Ball([1.2, 1.5], 1.2)], ids=["polygon", "disc"])
def test_every_backend_gives_the_same_points(request, backend, window):
    if backend == "cuda":
        request.getfixturevalue("emulate")()
    model = dpp.Gaussian(1, q=0.4)
    options = {"window": WHOLE, "observed": observed(model, window), "rng": 1}
    expected = dpp.sample(model, 6, backend="cpu", **options)
    assert expected.info["method"] == "lazy"
    assert_same(dpp.sample(model, 6, backend=backend, **options), expected)


def test_far_points_of_a_large_survey_are_left_out(tmp_path, figures):
    window = dpp.Polygon([[-99, 0], [1, 0], [1, 2], [3, 2], [3, 0], [99, 0], [99, 99], [-99, 99]])
    data = observed(GAUSSIAN, window, window.bounds)
    prediction = dpp.predict(GAUSSIAN, data, window.bounds)
    assert len(prediction._given.solved.points) < 200 < 10_000 < len(data.points)
    dpp.sample_to(tmp_path / "a.npz", GAUSSIAN, 20_000, window=window.bounds, observed=data, rng=1)
    found = dpp.read(tmp_path / "a.npz")
    assert found.info["observed"]["points"] == len(data.points)
    assert_mean(found.counts[:, None] == np.arange(8), prediction.count_law.pmf(np.arange(8)))
    assert prediction.plot().get_xlim() == (-3, 7)


def test_poisson_ignores_what_was_observed():
    model, data = dpp.Poisson(2), observed(GAUSSIAN)
    for each in (model, dpp.Anisotropic(model, 2)):
        assert dpp.predict(each, data, WHOLE).count_law.var() == pytest.approx(8)
    assert_same(
        dpp.sample(model, 3, window=WHOLE, observed=data, rng=1),
        dpp.sample(model, 3, window=GAP, rng=1),
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": dpp.Box([0, 3], [1, 4])}, "no gap"),
        ({"observed": np.zeros((3, 2))}, "not one pattern"),
        ({"observed": dpp.Patterns.from_arrays([[[0, 0], [0, 0]]], SEEN)}, "coincide"),
        ({"given": [2, 1]}, "no given"),
        ({"periodic": True}, "not periodic"),
        ({"method": "axis"}, "use method='lazy'"),
    ],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.sample(GAUSSIAN, **{"window": WHOLE, "observed": observed(GAUSSIAN)} | options)


@pytest.mark.parametrize(
    "model", [GAUSSIAN, dpp.Gaussian(1, q=0.01), MODELS["anisotropic"]], ids=repr
)
def test_each_points_own_intensity_is_that_given_the_others(model):
    data = dpp.sample(model, window=cube(2, 7), rng=1)
    found = dpp.Residuals(model, data, "pearson").papangelou
    for i in (0, 20):
        others = np.delete(data.points, i, axis=0)
        (expected,) = dpp.papangelou(model, others, data.points[i], window=data.window)
        assert found[i] == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_residuals_have_a_mean_of_0_under_the_model_alone():
    kind = "pearson"
    patterns = dpp.sample(GAUSSIAN, 40, window=cube(2, 5), rng=1)
    totals = [
        [dpp.Residuals(m, patterns[i : i + 1], kind).total for m in (GAUSSIAN, dpp.Poisson(0.7))]
        for i in range(40)
    ]
    right, wrong = np.mean(totals, axis=0) / np.std(totals, axis=0) * 40**0.5
    assert abs(right) < SIGMAS < wrong


def test_residuals_show_a_trend_that_was_left_out(figures):
    data = dpp.sample(dpp.Thinned(dpp.Poisson(400), lambda x: np.exp(-1.5 * x[:, 0])), rng=1)
    flat, sloped = (dpp.fit(data, dpp.Poisson, trend=trend).residuals() for trend in (None, "x"))
    assert (
        flat.by("x").p_value
        <= 0.05
        < min(flat.by("y").p_value, sloped.by(lambda x: x[:, 0]).p_value)
    )
    assert flat.smoothed()[:20].mean() > 0 > flat.smoothed()[-20:].mean()
    np.testing.assert_array_equal(flat.plot().images[0].get_array(), flat.smoothed().T)


@pytest.mark.slow
def test_a_ring_between_two_discs():
    model, whole = dpp.Anisotropic(dpp.Gaussian(1, q=0.97), 2, 2), dpp.Ball([0, 0], 2)
    data = observed(model, dpp.Ball([0, 0], 1.5), whole)
    law = dpp.predict(model, data, whole).count_law
    counts = dpp.sample(model, 1000, window=whole, observed=data, rng=1).counts[:, None]
    assert_mean(np.hstack([counts, (counts - law.mean()) ** 2]), [law.mean(), law.var()])
