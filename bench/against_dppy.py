"""Time gpudpp beside DPPy, on one thread. It needs `pip install dppy`, and about six minutes.

    python bench/against_dppy.py [words in the names of the jobs]

Each side has its best method for each column: a new model and its first draw, one more draw, and a
draw within a batch, which for DPPy is one more draw. A method that fails or takes over a limit
counts as missing. The run fails if gpudpp is slower in a later draw or in the first from many
items, or if in a batch it is not five times as fast, but for the GUE.
"""

import contextlib
import io
import math
import signal
import sys
import time
import warnings
from functools import partial

import numpy as np
from dppy.beta_ensembles import HermiteEnsemble
from dppy.finite_dpps import FiniteDPP
from dppy.multivariate_jacobi_ope import MultivariateJacobiOPE
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits
from timing import machine, table

import gpudpp as dpp
from gpudpp._core.threads import INSTRUCTION_SET

LIMIT_SECONDS, COUNT = 30, 10
DRAWS = np.random.default_rng(1)


def median_seconds(work, budget: float = 0.3) -> float:
    """Return the median time of calls that fill the budget, or infinity if one fails."""
    times = []
    try:
        signal.alarm(LIMIT_SECONDS)
        while sum(times) < budget:
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    except (TimeoutError, ValueError, ArithmeticError, np.linalg.LinAlgError) as error:
        print(f"(a method failed: {error!r:.100})", file=sys.stderr)
        return math.inf
    finally:
        signal.alarm(0)
    return float(np.median(times))


def times_of(make, draw, batch=None) -> list[float]:
    made = []
    first = median_seconds(lambda: (made.clear(), made.append(make()), draw(made[0])))
    if first == math.inf:
        return [first] * 3
    later = median_seconds(lambda: draw(made[0]), 1)
    size = int(np.clip(0.3 / later, 30, 10_000))
    return [first, later, median_seconds(lambda: batch(made[0], size)) / size if batch else later]


def ours(make, methods, **options) -> dict[str, list[float]]:
    def times(method: str) -> list[float]:
        draw = partial(dpp.sample, method=method, backend="cpu", workers=1, **options)
        # Nothing that was planned for an equal model may count towards a first draw.
        return times_of(lambda: (forget(), make())[1], draw, draw)

    return {method: times(method) for method in methods}


CACHES = [
    thing
    for name, module in list(sys.modules.items())
    if name.startswith(("gpudpp._spectra", "gpudpp._plan", "gpudpp._sampling.request"))
    for thing in vars(module).values()
    if hasattr(thing, "cache_clear") and thing.cache_info().maxsize
]


def forget() -> None:
    for cache in CACHES:
        cache.cache_clear()


def theirs(make, modes, count=None) -> dict[str, list[float]]:
    def times(mode: str) -> list[float]:
        options = {"mode": mode} | ({"verbose": False} if mode in ("vfx", "alpha") else {})
        if count is None:
            return times_of(make, lambda model: model.sample_exact(**options))
        return times_of(make, lambda model: model.sample_exact_k_dpp(count, **options))

    return {mode: times(mode) for mode in modes}


def from_features():
    features = DRAWS.normal(size=(20_000, 50)) / 200
    return (
        ours(lambda: dpp.Finite(features=features), ["spectral"]),
        theirs(lambda: FiniteDPP("likelihood", L_gram_factor=features.T), ["GS"]),
    )


def from_kernel(size: int, d: int, share: float):
    data = DRAWS.normal(size=(size, d))
    data /= share * np.median(pdist(data[:1000])) * math.sqrt(2)

    def kernel(x, y=None):
        x, y = np.atleast_2d(x, x if y is None else y)
        return np.exp(2 * x @ y.T - (x * x).sum(axis=1)[:, None] - (y * y).sum(axis=1))

    kernel.diag = lambda x: np.ones(len(x))  # as scikit-learn's have; both sides use it
    # Only the smaller matrix can be formed. Once decomposed, it gives the quickest later draws.
    modes = ["alpha", "vfx", *["GS"] * (size <= 4000)]
    methods = ["intermediate", *["spectral"] * (size <= 4000 or d == 2)]
    return (
        ours(lambda: dpp.Finite(kernel=kernel, data=data), methods, count=COUNT),
        theirs(lambda: FiniteDPP("likelihood", L_eval_X_data=(kernel, data)), modes, COUNT),
    )


def from_projection():
    vectors = np.linalg.qr(DRAWS.normal(size=(2000, 50))).Q
    K = vectors @ vectors.T
    return (
        ours(lambda: dpp.Finite(K=K, projection=True), ["spectral"]),
        theirs(lambda: FiniteDPP("correlation", projection=True, K=K), ["GS", "Chol", "Schur"]),
    )


def of_ten_items():
    features = DRAWS.normal(size=(10, 10)) / 2
    L = features @ features.T
    return (
        ours(lambda: dpp.Finite(L=L), ["spectral", "cholesky"]),
        theirs(lambda: FiniteDPP("likelihood", L=L), ["GS", "Chol"]),
    )


def gue(n: int):
    banded = times_of(HermiteEnsemble, lambda model: model.sample_banded_model(size_N=n))
    return ours(lambda: dpp.ensembles.GUE(n), ["matrix"]), {"banded": banded}


def jacobi(d: int):
    powers = np.full((d, 2), 0.25)
    return (
        ours(lambda: dpp.ensembles.Jacobi(100, 0.25, 0.25, d), ["spectral"]),
        {"": times_of(lambda: MultivariateJacobiOPE(100, powers), lambda model: model.sample())},
    )


JOBS = {
    "features, 20,000 by 50": from_features,
    **{
        f"RBF, {size:,} items, d={d}, {width}": partial(from_kernel, size, d, share)
        for size in (4000, 100_000)
        for d in (2, 20)
        for width, share in (("median", 1), ("a third", 1 / 3))
    },
    "projection, rank 50 of 2,000": from_projection,
    "10 items": of_ten_items,
    **{f"GUE, n={n:,}": partial(gue, n) for n in (100, 1000)},
    **{f"Jacobi, n=100, d={d}": partial(jacobi, d) for d in (2, 4)},
}


def main(words) -> bool:
    def too_long(*_):
        raise TimeoutError

    def row(name: str) -> list[str]:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            sides = JOBS[name]()
        cells = []
        for column, wanted in enumerate((1, 1, 1 if "GUE" in name else 5)):
            (mine, method), (other, mode) = (
                min((times[column], way) for way, times in side.items()) for side in sides
            )
            is_of_items = name.startswith(("features", "RBF", "projection"))
            passed.append(mine <= other / wanted or (column == 0 and not is_of_items))
            cells.append(f"{1e3 * mine:.3g} {method}, {1e3 * other:.3g} {mode}: {other / mine:.1f}")
        return [name, *cells]

    signal.signal(signal.SIGALRM, too_long)
    passed, names = [], [name for name in JOBS if not words or any(w in name for w in words)]
    print(f"{machine()}, {INSTRUCTION_SET}. Milliseconds for gpudpp and DPPy, and their ratio.")
    dpp.sample(dpp.Finite(L=np.eye(2)))  # which imports what both use
    with threadpool_limits(1):
        table(["job", "first draw", "later draw", "in a batch"], map(row, names))
    return all(passed)


if __name__ == "__main__":
    sys.exit(None if main(sys.argv[1:]) else "fail")
