"""DPPs on items at any scale and range, against enumeration in exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from helpers import SIGMAS, assert_mean
from hypothesis import given, settings, strategies
from scipy import stats

import gpudpp as dpp

exactly = np.vectorize(Fraction, otypes=[object])


def determinant(matrix):
    """Of a matrix of fractions that is semidefinite, or has no leading minor of 0."""
    if not len(matrix) or not matrix[0, 0]:
        return Fraction(not len(matrix))
    rest = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return matrix[0, 0] * determinant(rest)


def weights_of(ensemble, known=(), count=None):
    others = [item for item in range(len(ensemble)) if item not in known]
    sizes = range(len(others) + 1) if count is None else [count]
    subsets = [subset for size in sizes for subset in itertools.combinations(others, size)]
    return {s: determinant(ensemble[np.ix_([*s, *known], [*s, *known])]) for s in subsets}


def assert_drawn_by(weights, patterns):
    """Each subset's frequency is binomial, and one of weight 0 never comes."""
    total, subsets = sum(weights.values()), list(weights)
    chances = np.array([float(weight / total) for weight in weights.values()])
    drawn = [subsets.index(tuple(items)) for items in patterns.indices]
    seen = np.bincount(drawn, minlength=len(subsets))
    law = stats.binom(len(patterns), np.where(chances < 1e-100, 0, chances))
    assert np.minimum(law.cdf(seen), law.sf(seen - 1)).min() > stats.norm.sf(SIGMAS) / len(subsets)


@strategies.composite
def graded_features(draw, by_columns=False):
    """Small whole numbers times powers of 2, whose inner products float64 holds exactly."""
    rng = np.random.default_rng(draw(strategies.integers(0, 10**6)))
    features = rng.integers(-3, 4, (rng.integers(3, 7), rng.integers(1, 8))).astype(float)
    if rng.random() < 0.4:
        features[0] = features[-1]
    span = 15 if by_columns else draw(strategies.sampled_from([0, 5, 25, 100]))
    powers = rng.integers(-span, span + 1, features.shape[1] if by_columns else (len(features), 1))
    return features * 2.0 ** (powers + draw(strategies.sampled_from([0, -60, 25, 60])))


@pytest.mark.parametrize("form", ["L", "features", "columns"])
@settings(max_examples=30)
@given(
    data=strategies.data(),
    known=strategies.sampled_from([(), (), (0,), (2, 1)]),
    count=strategies.sampled_from([None, 0, 1, 2, 3]),
)
def test_any_range_gives_the_law_of_exact_enumeration_or_is_impossible(form, data, known, count):
    features = data.draw(graded_features(form == "columns"))
    model = dpp.Finite(L=features @ features.T) if form == "L" else dpp.Finite(features=features)
    weights = weights_of(exactly(features) @ exactly(features).T, known, count)
    if any(weights.values()):
        assert_drawn_by(weights, dpp.sample(model, 100, given=known, count=count, rng=1))
    else:
        with pytest.raises(dpp.InputError, match=r"impossible|cannot both hold|in no pattern"):
            dpp.sample(model, given=known, count=count)


@settings(max_examples=20)
@given(features=graded_features(), power=strategies.floats(-150, 150))
def test_the_scale_of_l_leaves_the_law_under_count_as_it_is(features, power):
    weights = weights_of(exactly(features) @ exactly(features).T, count=2)
    if any(weights.values()):
        model = dpp.Finite(L=features @ features.T * 10**power)
        assert_drawn_by(weights, dpp.sample(model, 200, count=2, rng=2))


@settings(max_examples=20)
@given(features=graded_features())
def test_the_counts_law_has_even_its_tiny_probabilities(features):
    weights = weights_of(exactly(features) @ exactly(features).T)
    total, sizes = sum(weights.values()), range(len(features) + 1)
    pmf = [float(sum(w for s, w in weights.items() if len(s) == n) / total) for n in sizes]
    for model in (dpp.Finite(L=features @ features.T), dpp.Finite(features=features)):
        np.testing.assert_allclose(dpp.count_law(model).pmf(sizes), pmf, rtol=1e-5, atol=1e-140)


@pytest.mark.parametrize("scale", [1e-300, 1e12, 1e300])
def test_one_item_is_drawn_in_proportion_to_its_entry(scale):
    patterns = dpp.sample(dpp.Finite(L=np.diag([20, 5, 5]) * scale), 600, count=1, rng=3)
    assert_drawn_by({(0,): 4, (1,): 1, (2,): 1}, patterns)


def test_a_dominant_item_leaves_the_others_their_chances():
    model = dpp.Finite(L=np.diag([1e13, 1, 1, 1]))
    items = model.space.points
    np.testing.assert_allclose(model.matrix(items, items), np.diag([1, 0.5, 0.5, 0.5]), atol=1e-12)


@pytest.mark.parametrize("form", ["L", "features"])
@pytest.mark.parametrize("steepness", [18, 150])
def test_steep_qualities_give_the_kernel_of_a_scaled_solve(form, steepness):
    unit = np.random.default_rng(0).normal(size=(150, 200, 2)) @ [1, 1j] / 20
    similar, quality = unit @ unit.conj().T, np.exp(steepness * np.linspace(0, 1, 150))
    arrays = {"L": quality[:, None] * similar * quality, "features": quality[:, None] * unit}
    absent = np.linalg.inv(similar + np.diag(quality**-2)) / np.outer(quality, quality)
    model = dpp.Finite(**{form: arrays[form]})
    items = model.space.points
    np.testing.assert_allclose(model.matrix(items, items), np.eye(150) - absent, atol=1e-10)
    assert dpp.count_law(model).mean() == pytest.approx(150 - absent.trace().real)


def test_a_marginal_kernel_keeps_its_tiny_eigenvalues_also_as_a_function():
    kernel = np.diag([1, 1e-30, 3e-30])
    function = dpp.Kernel(lambda x, y: kernel[x.astype(int), y.T.astype(int)], d=1)
    for model, window in ((dpp.Finite(K=kernel), None), (function, dpp.FiniteSet(range(3)))):
        patterns = dpp.sample(model, 400, window=window, count=2, rng=4)
        assert_drawn_by({(0, 1): 1, (0, 2): 3}, patterns)


def test_float32_cosines_times_float64_weights_have_the_law_of_their_features():
    rng = np.random.default_rng(0)
    single, weight = rng.normal(size=(200, 16)).astype(np.float32) / 4, rng.uniform(0.01, 1, 200)
    model = dpp.Finite(L=weight[:, None] * (single @ single.T) * weight)
    features = dpp.Finite(features=weight[:, None] * single)
    np.testing.assert_allclose(model.eigenvalues, features.eigenvalues, atol=1e-6)
    assert_mean(dpp.sample(model, 200, rng=5).counts, features.eigenvalues.sum())


def marginal_weights(kernel, count, known=()):
    """A pattern's chance is |det(K - I)|, with the 1 taken only from the items that it lacks."""
    size, weights = len(kernel), {}
    for subset in itertools.combinations(sorted(set(range(size)) - set(known)), count):
        lacks = np.diag([int(item not in subset + known) for item in range(size)])
        weights[subset] = abs(determinant(exactly(kernel) - lacks.astype(object)))
    return weights


def kernel_with(values, seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values),) * 2)).Q
    kernel = turn * values @ turn.T
    return (kernel + kernel.T) / 2


@pytest.mark.parametrize("miss", [1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("last", [1 - 1e-7, 1e-6, 1e-12], ids=["even", "uneven", "graded"])
def test_eigenvalues_near_1_keep_their_own_odds_under_count(miss, last):
    kernel = np.diag([*(1 - miss * np.array([1, 2, 2, 4, 9])), last])
    function = dpp.Kernel(lambda x, y: kernel[x.astype(int), y.T.astype(int)], d=1)
    for model, window in ((dpp.Finite(K=kernel), None), (function, dpp.FiniteSet(range(6)))):
        patterns = dpp.sample(model, 400, window=window, count=2, rng=1)
        assert_drawn_by(marginal_weights(kernel, 2), patterns)


@settings(max_examples=15)
@given(
    seed=strategies.integers(0, 10**6),
    power=strategies.floats(-10.5, -7),
    known=strategies.sampled_from([(), (0,), (4, 1)]),
)
def test_a_kernel_near_the_identity_has_the_law_of_exact_enumeration(seed, power, known):
    kernel = kernel_with([*(1 - 10**power * np.array([1, 3, 3, 10, 30])), 0.5], seed)
    weights, model = marginal_weights(kernel, 2, known), dpp.Finite(K=kernel)
    assert_drawn_by(weights, dpp.sample(model, 300, count=2, given=known, rng=1))


def test_many_given_items_leave_the_odds_of_a_kernel_near_the_identity():
    kernel = kernel_with(1 - 2e-11 * np.geomspace(1, 100, 44), 1)
    ensemble = np.linalg.inv(np.eye(44) - kernel) - np.eye(44)
    rest = np.linalg.inv(np.linalg.inv(ensemble)[40:, 40:]).diagonal()
    patterns = dpp.sample(dpp.Finite(K=kernel), 3000, given=range(40), count=1, rng=1)
    assert_drawn_by({(40 + i,): weight for i, weight in enumerate(rest)}, patterns)


def test_a_law_that_does_not_depend_on_those_odds_keeps_its_seed():
    near, equal = (
        dpp.Finite(K=kernel_with([*(1 - miss * np.arange(1, 4)), 0.6, 0.4, 0.2], 1))
        for miss in (1e-10, 0)
    )
    for count in (None, 4):
        found, expected = (dpp.sample(each, 50, count=count, rng=1) for each in (near, equal))
        np.testing.assert_array_equal(found.points, expected.points)


def test_odds_that_rounding_decides_are_refused():
    model = dpp.Finite(K=kernel_with(1 - 7e-14 * np.arange(1, 7), 1))
    with pytest.raises(dpp.InputError, match=r"in doubt .* within rounding of 1.*L="):
        dpp.sample(model, count=2)
    assert (dpp.sample(model, 5, rng=1).counts == 6).all()


@pytest.mark.parametrize("size", [6, 1000])
@pytest.mark.parametrize("scale", [1e14, 1e15])
@pytest.mark.parametrize("steepness", [0, 20])
def test_a_diagonal_under_a_huge_matrix_of_low_rank_is_not_taken_for_0(size, scale, steepness):
    quality = np.exp(np.linspace(0, steepness, size))
    ensemble = scale + np.diag(1.0 + np.arange(size) % 6)
    model = dpp.Finite(L=quality[:, None] * ensemble * quality)
    for call in (dpp.sample, dpp.count_law):
        with pytest.raises(dpp.InputError, match=r"rounding leaves .* in doubt.*features="):
            call(model)
    assert dpp.sample(model, count=1).info["kernel_error"] < 1e-6


@settings(max_examples=40)
@given(seed=strategies.integers(0, 10**6), is_complex=strategies.booleans())
def test_the_rounding_of_a_huge_matrix_of_low_rank_counts_as_0(seed, is_complex):
    rng = np.random.default_rng(seed)
    rank = rng.integers(1, 20)
    features = rng.normal(size=(rank + rng.integers(3, 60), rank, 2)) @ [1, 1j * is_complex]
    features = features if is_complex else features.real
    model = dpp.Finite(L=1e15 * features @ features.conj().T)
    assert dpp.count_law(model).mean() == pytest.approx(rank)


def test_a_kernel_from_a_subtraction_is_not_scaled_by_its_noise():
    x, quality = np.linspace(0, 1, 60), np.geomspace(1e-9, 100, 60)
    ensemble = quality[:, None] * np.exp(-((x[:, None] - x) ** 2) / 0.02) * quality
    kernel = np.eye(60) - np.linalg.inv(np.eye(60) + ensemble)
    model = dpp.Finite(K=kernel)
    np.testing.assert_allclose(model.matrix(*[model.space.points] * 2), kernel, atol=1e-6)


def test_a_law_that_rounding_decides_is_refused():
    x = np.linspace(0, 1, 100)
    smooth = dpp.Finite(L=1e16 * np.exp(-((x[:, None] - x) ** 2) / 0.02))
    for call in (dpp.sample, dpp.count_law):
        with pytest.raises(dpp.InputError, match=r"rounding leaves .* in doubt.*features="):
            call(smooth)
    assert dpp.sample(smooth, count=5).info["kernel_error"] < 1e-10


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (np.diag([1e13, -1, 1]), "positive semidefinite"),
        ([[1e13, 0, 0], [0, 1, 0.9], [0, 0, 1]], "not Hermitian"),
    ],
)
def test_a_large_entry_hides_no_fault_among_the_small(matrix, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.Finite(L=matrix)


def test_most_items_may_be_given():
    features = np.random.default_rng(6).normal(size=(64, 62))
    left = features[60:] - features[60:] @ np.linalg.pinv(features[:60]) @ features[:60]
    patterns = dpp.sample(dpp.Finite(features=features), 600, given=range(60), count=1, rng=7)
    assert_drawn_by({(60 + i,): row @ row for i, row in enumerate(left)}, patterns)


@settings(max_examples=20)
@given(features=graded_features())
def test_every_subset_has_its_log_probability(features):
    weights = weights_of(exactly(features) @ exactly(features).T)
    chances = [weight / sum(weights.values()) for weight in weights.values()]
    logs = [math.log(p.numerator) - math.log(p.denominator) if p else -np.inf for p in chances]
    items = dpp.Finite(L=features @ features.T)
    found = [items.log_prob(np.array(subset, int)) for subset in weights]
    np.testing.assert_allclose(found, logs, atol=1e-5)
