"""DPPs on numbered items, by a matrix or by features."""

import itertools

import numpy as np
import pytest
from helpers import SIGMAS, assert_has_law, assert_mean, assert_same
from hypothesis import given, strategies
from scipy import stats

import gpudpp as dpp

FEATURES = np.random.default_rng(1).normal(size=(6, 4, 2)) @ [0.6, 0.3j]
L = FEATURES @ FEATURES.conj().T
FORMS = {"features": FEATURES, "L": L, "K": L @ np.linalg.inv(np.eye(6) + L)}
SUBSETS = [s for size in range(7) for s in itertools.combinations(range(6), size)]


@pytest.mark.parametrize(
    ("form", "options"),
    [
        *((form, {"given": [0, 3], "count": 1}) for form in FORMS),
        *((form, {}) for form in ("K", "L")),
        *itertools.product(["K", "features"], [{"count": 2}, {"given": [4]}]),
    ],
    ids=str,
)
def test_every_subset_has_the_chance_of_its_determinant(form, options):
    known, size = tuple(options.get("given", ())), options.get("count")
    allowed = [s for s in SUBSETS if not {*s} & {*known} and size in (None, len(s))]
    weights = np.array([np.linalg.det(L[np.ix_(s + known, s + known)]).real for s in allowed])
    patterns = dpp.sample(dpp.Finite(**{form: FORMS[form]}), 2000, rng=2, **options)
    drawn = [allowed.index(tuple(items)) for items in patterns.indices]
    seen, expected = np.bincount(drawn, minlength=len(allowed)), 2000 * weights / weights.sum()
    possible = expected > 1e-6
    assert not seen[~possible].any()
    statistic = np.sum((seen - expected)[possible] ** 2 / expected[possible])
    assert stats.chi2.sf(statistic, possible.sum() - 1) > 2 * stats.norm.sf(SIGMAS)


@given(
    items=strategies.integers(1, 90),
    width=strategies.integers(1, 9),
    seed=strategies.integers(0, 99),
)
def test_any_features_give_distinct_items_on_every_backend(items, width, seed):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(items, width)) * 10.0 ** rng.integers(-3, 4, (items, 1))
    features[1::7] = 0
    patterns = dpp.sample(model := dpp.Finite(features=features), 4, rng=seed)
    assert_same(dpp.sample(model, 4, rng=seed, backend="numpy"), patterns)
    for points, indices in zip(patterns, patterns.indices, strict=True):
        assert indices.dtype == np.int64
        assert indices.tolist() == sorted({*points[:, 0]})
        assert len(indices) <= width
        assert not (indices % 7 == 1).any()


def test_many_items_with_unequal_chances_have_their_marginals():
    rng = np.random.default_rng(3)
    features = rng.normal(size=(100_000, 8)) / 1000
    features[[5, 77_777, 99_999]] *= 500
    chances = np.einsum(
        "ij,ji->i", features, np.linalg.solve(np.eye(8) + features.T @ features, features.T)
    )
    patterns = dpp.sample(model := dpp.Finite(features=features), 3000, rng=4)
    groups = [[5], [77_777], [99_999], range(40_000), range(80_000, 99_999)]
    edges = [(group[0], group[-1]) for group in groups]
    found = [[np.sum((a <= items) & (items <= b)) for a, b in edges] for items in patterns.indices]
    assert_mean(found, [chances[group].sum() for group in groups])
    assert_has_law(patterns.counts, dpp.count_law(model))


@pytest.mark.parametrize("phase", [0, 1j], ids=["real", "complex"])
def test_a_large_matrix_of_low_rank_gives_the_patterns_of_its_full_decomposition(
    monkeypatch, phase
):
    x = np.linspace(0, 1, 1000)
    matrix = np.exp(-((x[:, None] - x) ** 2) / 0.01 + phase * 9 * (x[:, None] - x)) / 50
    quick = dpp.Finite(L=matrix)
    monkeypatch.setattr("gpudpp._models.items.item_spectrum._LEAST_FACTORED", np.inf)
    assert_same(dpp.sample(quick, 9, rng=1), dpp.sample(dpp.Finite(L=matrix), 9, rng=1))


def test_an_indefinite_matrix_with_a_small_diagonal_remainder_is_refused():
    matrix = np.ones((1000, 1000))
    matrix[3, 4] = matrix[4, 3] = 2
    with pytest.raises(dpp.InputError, match="positive semidefinite"):
        dpp.sample(dpp.Finite(L=matrix))


def test_single_precision_is_excused_its_rounding():
    vectors = np.linalg.qr(np.random.default_rng(1).normal(size=(50, 5))).Q.astype(np.float32)
    patterns = dpp.sample(dpp.Finite(K=vectors @ vectors.T), 20, rng=1)
    assert (patterns.counts == 5).all()
    assert 0 < patterns.info["kernel_error"] < 1e-5


def test_a_matrix_of_zeros_gives_empty_patterns():
    for form in FORMS:
        assert dpp.sample(dpp.Finite(**{form: np.zeros((3, 3))}), 2).counts.tolist() == [0, 0]


@pytest.mark.parametrize("name", ["p.parquet", "p.npz", "p.csv"])
def test_items_are_saved_read_and_studied(tmp_path, name):
    model = dpp.Finite(L=L)
    dpp.sample_to(tmp_path / name, model, 9, rng=1)
    found, expected = dpp.read(tmp_path / name), dpp.sample(model, 9, rng=1)
    np.testing.assert_equal(found.indices, expected.indices)
    result = dpp.study(model, 9, rng=1, out=tmp_path / "study")
    assert dpp.read_study(tmp_path / "study").count_mean.value == result.count_mean.value
    assert result.count_mean.value == pytest.approx(expected.counts.mean())


def test_any_finite_set_has_indices():
    places = dpp.FiniteSet([[0, 5], [1, 1], [0, 2]])
    model = dpp.Expansion([1, 1], lambda x: np.eye(6)[x[:, 1].astype(int)][:, [2, 5]], places)
    assert dpp.sample(model, rng=1).indices[0].tolist() == [0, 2]
    assert not hasattr(dpp.sample(dpp.Gaussian(5, 0.1)), "indices")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dpp.Finite(), "given nothing: pass one of"),
        (lambda: dpp.Finite(K=L, L=L), "given K and L"),
        (lambda: dpp.Finite(K=L), r"eigenvalue \d.* pass it as L="),
        (lambda: dpp.Finite(L=-L), "positive semidefinite"),
        (lambda: dpp.Finite(L=np.triu(L)), r"not Hermitian: L\[\d, \d\]"),
        (lambda: dpp.Finite(L=FEATURES), "pass these as features="),
        (lambda: dpp.Finite(features=[1, 2]), r"shape \(2,\)"),
        (lambda: dpp.Finite(features=[[1, np.nan]]), r"features\[0, 1\] is nan"),
        (lambda: dpp.Finite(L=np.broadcast_to(1.0, (20_001, 20_001))), "limit for a matrix"),
        (lambda: dpp.sample(dpp.Finite(L=L), count=5), "4 are above 0"),
        (lambda: dpp.sample(dpp.Finite(L=L), given=[6]), "outside .* items 0 to 5"),
        (lambda: dpp.sample(dpp.Finite(L=L), given=[1.5]), "outside"),
        (lambda: dpp.sample(dpp.Finite(L=L), given=[1, 1]), "nearly impossible"),
        (lambda: dpp.sample(dpp.Finite(L=L), window=dpp.Box(0, 3)), "has its own space"),
        (
            lambda: dpp.sample(dpp.Kernel(np.inner, 1), window=dpp.FiniteSet(range(5000))),
            r"Finite\(K=",
        ),
        (
            lambda: dpp.sample(
                dpp.Kernel(lambda x, y: np.exp(-abs(x - y.T)), 1), window=dpp.FiniteSet(range(9))
            ),
            r"L-ensemble.* Finite\(L=",
        ),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call()
