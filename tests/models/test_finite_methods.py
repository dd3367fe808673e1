"""Every form of `Finite`, by every method, beside the enumeration of its subsets."""

import itertools
import pickle

import numpy as np
import pytest
from helpers import SIGMAS, assert_mean, assert_same
from hypothesis import given, settings, strategies
from scipy import stats
from scipy.spatial.distance import cdist

import gpudpp as dpp
from gpudpp._models.items import finite

SIZE = 6
SUBSETS = [list(s) for k in range(SIZE + 1) for s in itertools.combinations(range(SIZE), k)]
DATA = np.random.default_rng(1).normal(size=(SIZE, 2))
PHASES = np.exp(1j * np.outer(DATA[:, 0], DATA[:, 1]) - 1j * np.outer(DATA[:, 1], DATA[:, 0]))


def rbf(x, y):
    return np.exp(-cdist(x, y, "sqeuclidean") / 2)


def narrow(x, y):
    return rbf(x / 2, y / 2)


def chances_of(L, count=None, given=(), excluded=()):
    weights = np.array([np.linalg.det(L[np.ix_(s, s)]).real for s in SUBSETS])
    for i, subset in enumerate(SUBSETS):
        is_sized = count in (None, len(subset) - len(given))
        weights[i] *= is_sized and set(given) <= set(subset) and not set(excluded) & set(subset)
    return weights / weights.sum()


def assert_follows(patterns, chances, given=()):
    numbers = {tuple(subset): i for i, subset in enumerate(SUBSETS)}
    drawn = [numbers[tuple(sorted([*items, *given]))] for items in patterns.indices]
    seen = np.bincount(drawn, minlength=len(SUBSETS))
    tails = np.minimum(
        *(f(seen - s, len(drawn), chances) for f, s in ((stats.binom.cdf, 0), (stats.binom.sf, 1)))
    )
    assert tails.min() > stats.norm.sf(SIGMAS)


@pytest.fixture
def formless(monkeypatch):
    """So that a kernel of few items is treated as one of many is."""
    monkeypatch.setattr(finite, "FEW_ITEMS", 0)


CONDITIONS = [
    {},
    {"count": 2},
    {"given": [1], "excluded": [4, 0]},
    {"given": [3], "excluded": [2], "count": 2},
]


@pytest.mark.parametrize("conditions", CONDITIONS, ids=str)
@pytest.mark.parametrize(
    ("form", "method"),
    [
        ("K", "spectral"),
        ("K", "cholesky"),
        ("L", "spectral"),
        ("L", "cholesky"),
        ("L", "intermediate"),
        ("kernel", "spectral"),
        ("kernel", "intermediate"),
    ],
)
def test_the_law_of_the_subsets(formless, form, method, conditions):
    L = rbf(DATA, DATA) if form == "kernel" else 2 * rbf(DATA, DATA) * PHASES**0.5
    arguments = {"K": {"K": L @ np.linalg.inv(np.eye(SIZE) + L)}, "L": {"L": L}}
    model = dpp.Finite(**arguments.get(form, {"kernel": rbf, "data": DATA}))
    options = {"method": method, "rng": 1} | conditions
    if method == "cholesky" and "count" in conditions:
        with pytest.raises(dpp.InputError, match=r"takes no count=.*method='spectral'"):
            dpp.sample(model, **options)
        return
    patterns = dpp.sample(model, 1200 if method == "intermediate" else 10_000, **options)
    assert_follows(patterns, chances_of(L, **conditions), conditions.get("given", ()))
    assert_same(dpp.sample(model, 5, backend="numpy", **options), patterns[:5])


def test_a_law_that_is_a_fifth_off_in_scale_is_told_apart():
    L = rbf(DATA, DATA)
    with pytest.raises(AssertionError):
        assert_follows(dpp.sample(dpp.Finite(L=1.2 * L), 10_000, rng=1), chances_of(L))


@settings(max_examples=20)
@given(strategies.integers(0, 10**6), strategies.integers(2, SIZE), strategies.integers(0, 2))
def test_probabilities_marginals_and_the_greedy_order_by_enumeration(seed, rank, certain):
    draws = np.random.default_rng(seed)
    vectors = stats.unitary_group.rvs(SIZE, random_state=draws)[:, :rank]
    values = np.append(np.ones(certain), draws.uniform(0.05, 0.95, rank - certain))
    K = vectors * values @ vectors.conj().T
    outside = [np.diag(~np.isin(range(SIZE), subset)) for subset in SUBSETS]
    chances = np.abs(np.linalg.det(K - np.array(outside)))
    models = [dpp.Finite(K=K)]
    if not certain:
        features = vectors * np.sqrt(values / (1 - values))
        models += [dpp.Finite(features=features), dpp.Finite(L=features @ features.conj().T)]
    for model in models:
        np.testing.assert_allclose(np.exp(list(map(model.log_prob, SUBSETS))), chances, 0, 1e-10)
        np.testing.assert_allclose(model.marginals, K.diagonal().real, 1e-9)
        pairs = [i for i, subset in enumerate(SUBSETS) if len(subset) == 2]
        fixed = np.exp([model.log_prob(SUBSETS[i], fixed_count=True) for i in pairs])
        np.testing.assert_allclose(fixed, chances[pairs] / chances[pairs].sum(), 0, 1e-9)
        order = model.greedy(rank).tolist()
        for k in range(max(certain, 1), rank + 1):
            rivals = [
                model.log_prob([*order[: k - 1], i]) for i in range(SIZE) if i not in order[: k - 1]
            ]
            assert model.log_prob(order[:k]) == pytest.approx(max(rivals), abs=1e-6)


@pytest.fixture(scope="module")
def many():
    data = np.random.default_rng(2).normal(size=(900, 2))
    return data, np.linalg.eigh(narrow(data, data))


def test_a_kernels_low_rank_is_within_its_recorded_error_and_reads_few_entries(many):
    (data, (values, vectors)), entries = many, []

    def counted(x, y):
        entries.append(len(x) * len(y))
        return narrow(x, y)

    model = dpp.Finite(kernel=counted, data=data, mean_size=8)
    values = model.scale * np.maximum(values, 0)
    assert (values / (1 + values)).sum() == pytest.approx(8, abs=1e-5)
    assert 0 < model.error < 1.1e-6
    np.testing.assert_allclose(
        model.marginals, vectors**2 @ (values / (1 + values)), 0, model.error
    )
    items = [5, 700, 31]
    exact = np.linalg.slogdet(model.scale * narrow(data[items], data[items]))[1]
    assert model.log_prob(items) == pytest.approx(exact - np.log1p(values).sum(), abs=1e-6)
    info = dpp.sample(model, count=12, tolerance=1e-4, rng=1).info
    assert (info["basis"], 0 < info["kernel_error"] <= 1e-4) == ("low rank", True)
    assert sum(entries) < 0.6 * len(data) ** 2


@pytest.mark.parametrize("method", ["spectral", "cholesky", "intermediate"])
def test_many_items_have_their_marginals_and_pairs(many, method):
    data = many[0][:250]
    model = dpp.Finite(L=narrow(data, data) + np.eye(250) / 10, mean_size=6)
    patterns = dpp.sample(model, 500, method=method, rng=1)
    K, f = model.matrix(*[model.space.points] * 2), np.column_stack([data, data[:, 0] ** 0])
    mean = K.diagonal() @ f
    variance = K.diagonal() @ f**2 - np.einsum("ik,ij,jk->k", f, K**2, f)
    sums = np.array([f[items].sum(axis=0) for items in patterns.indices])
    assert_mean(np.hstack([sums, (sums - mean) ** 2]), [*mean, *variance])


@pytest.mark.slow
def test_a_kernel_of_full_rank_among_many_items_needs_no_matrix():
    data = np.random.default_rng(3).normal(size=(30_000, 20))
    model = dpp.Finite(kernel=narrow, data=data, mean_size=7)
    patterns = dpp.sample(model, 500, rng=1)
    assert patterns.info["method"] == "intermediate"
    assert 0 < patterns.info["mean_size_error"] < 0.05
    assert_mean(patterns.counts, 7)
    assert len(set(model.greedy(30))) == 30
    assert dpp.study(model, 3, rng=1).count_law is None
    with pytest.raises(dpp.InputError, match=r"count= or mean_size="):
        dpp.sample(dpp.Finite(kernel=narrow, data=data[:21_000]), method="intermediate")


def test_a_dense_matrix_is_decomposed_only_when_that_is_needed(many, monkeypatch):
    L, calls, sound = narrow(many[0], many[0]), [], finite.of_matrix
    monkeypatch.setattr(finite, "of_matrix", lambda *given: calls.append(1) or sound(*given))
    model, before = dpp.Finite(L=L), L.copy()
    L[:] = 0
    assert dpp.sample(model, method="cholesky", rng=1).counts[0] > 10
    assert (model.greedy(3)[0], calls) == (0, [])
    assert model.marginals.sum() == pytest.approx(
        np.trace(np.linalg.solve(np.eye(900) + before, before))
    )
    assert_same(dpp.sample(pickle.loads(pickle.dumps(model)), rng=1), dpp.sample(model, rng=1))
    assert calls == [1]


def test_a_projection_from_few_of_its_rows():
    vectors = stats.unitary_group.rvs(SIZE, random_state=1)[:, :3]
    K = vectors @ vectors.conj().T
    assert_follows(dpp.sample(dpp.Finite(K=K, projection=True), 10_000, rng=1), chances_of(K, 3))
    with pytest.raises(dpp.InputError, match="not a projection"):
        dpp.Finite(K=0.9 * K, projection=True)


def test_masks_and_sets_name_items_and_a_file_keeps_the_excluded(tmp_path):
    model, mask = dpp.Finite(L=rbf(DATA, DATA)), np.arange(SIZE) % 3 == 2
    expected = dpp.sample(model, 9, excluded=[2, 5], given=[1], rng=1)
    assert_same(dpp.sample(model, 9, excluded=mask, given={1}, rng=1), expected)
    assert_same(dpp.sample(model, 9, excluded={5, 2}, given=np.arange(SIZE) == 1, rng=1), expected)
    assert model.log_prob(mask) == model.log_prob([5, 2])
    expected.save(tmp_path / "a.npz")
    assert dpp.read(tmp_path / "a.npz").info["excluded"].tolist() == [2, 5]
    assert dpp.study(model, 9, excluded=[2]).count_law is None


def wrong(x, y):
    return 1 - cdist(x, y)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: dpp.Finite(kernel=rbf), "go together"),
        (lambda m: dpp.Finite(kernel=lambda x, y: (x * y).sum(1), data=DATA), r"\(n, m\) array"),
        (lambda m: dpp.Finite(kernel=rbf, data=DATA * np.nan), "row 0 of data"),
        (lambda m: dpp.sample(dpp.Finite(kernel=wrong, data=DATA)), "positive semidefinite"),
        (lambda m: dpp.sample(dpp.Finite(L=wrong(DATA, DATA)), method="cholesky"), "0 or more"),
        (lambda m: dpp.sample(dpp.Finite(K=2 * np.eye(3)), method="cholesky"), r"in \[0, 1\]"),
        (lambda m: dpp.sample(dpp.Finite(L=np.tri(3)), method="cholesky"), "not Hermitian"),
        (lambda m: dpp.sample(dpp.Finite(L=1e12 * np.eye(3)), method="cholesky"), "rounding"),
        (lambda m: dpp.sample(dpp.Finite(K=np.eye(3)), excluded=[1]), "nearly every pattern"),
        (lambda m: dpp.Finite(K=np.eye(2), mean_size=1), "its trace"),
        (lambda m: dpp.Finite(L=np.ones((3, 3)), mean_size=2).scale, "rank 1"),
        (lambda m: dpp.Finite(L=np.ones((3, 3))).greedy(2), "rank, which is 1"),
        (lambda m: dpp.sample(m, excluded=[1], given=[1]), "both given and excluded"),
        (lambda m: dpp.sample(m, excluded=[0, 1, 2], count=4), "impossible"),
        (lambda m: dpp.sample(m, count=7, method="intermediate"), "impossible"),
        (lambda m: dpp.sample(dpp.Gaussian(9, 0.1), excluded=[1]), "items of a Finite"),
        (lambda m: m.log_prob([6]), "from 0 to 5"),
        (lambda m: m.log_prob([1, 1]), "twice"),
    ],
)
def test_bad_input_names_its_cause(formless, call, words):
    with pytest.raises(dpp.InputError, match=words):
        call(dpp.Finite(kernel=rbf, data=DATA))


def test_the_marginals_of_a_tiny_kernel_keep_their_digits():
    data = np.random.default_rng(0).normal(size=(700, 1))
    items = dpp.Finite(kernel=lambda x, y: 1e-9 * np.exp(-((x - y.T) ** 2)), data=data)
    np.testing.assert_allclose(items.marginals, 1e-9, 1e-3)
