"""Time and calibrate anisotropy, types and prediction in a gap.

    python bench/richer.py [--sets 200] [speed] [direction] [types]

`speed` takes a minute, and each of the others a quarter of an hour on one core. A bootstrap's rate
is found from one refit of each data set, pooled over all of them (Giacomini, Politis and White,
2013). The run fails if a target is missed, or a rate is over three standard errors from its level.
"""

import argparse
import sys
import time
import warnings

import numpy as np
from scipy.special import ndtr, ndtri
from timing import machine, table

import gpudpp as dpp
from gpudpp._native import Stop


def least(work, repeats: int = 7) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def speed(_) -> bool:
    passed = []

    def stretched(q: float):
        plain = dpp.Gaussian(10_000, q=q)
        models = plain, dpp.Anisotropic(plain, 3, np.pi / 4)
        seconds = [least(lambda m=m: dpp.sample(m, 10, rng=1, workers=1)) / 10 for m in models]
        passed.append((ratio := seconds[1] / seconds[0]) <= 2)
        return [f"q = {q}", *(f"{1e3 * each:.1f}" for each in seconds), f"{ratio:.2f}"]

    header = ["10,000 Gaussian points", "isotropic, ms", "ratio 3 at 45°, ms", "times (target 2)"]
    table(header, map(stretched, (0.25, 0.6, 1)))
    whole, (low, high) = dpp.Box([0, 0], [316.2] * 2), (150, 150 + 10**0.5)
    hole = [[low, low], [high, low], [high, high], [low, high]]
    seen = dpp.Polygon([[0, 0], [316.2, 0], [316.2, 316.2], [0, 316.2]], [hole])

    def gap(case):
        name, model = case
        points = dpp.sample(model, window=whole, rng=1).points
        data = dpp.Patterns.from_arrays([points[seen.contains(points)]], seen)
        options, start = {"window": whole, "observed": data, "rng": 1, "workers": 1}, time.time()
        info, planning = dpp.sample(model, 0, **options).info, time.time() - start
        each = (least(lambda: dpp.sample(model, 1000, **options), 1) - planning) / 1000
        passed.append(planning < 1 and each < 1e-3)
        error = f"{info['kernel_error']:.1g}"
        return [name, info["method"], f"{planning:.2f}", f"{1e3 * each:.2f}", error]

    cases = [(f"Gaussian, q = {q}", dpp.Gaussian(1, q=q)) for q in (0.05, 0.5, 0.9, 1)]
    cases += [("Matérn, ν = 1, q = 0.6", dpp.Matern(1, nu=1, q=0.6))]
    cases += [("Matérn, ν = 5, q = 1", dpp.Matern(1, nu=5, q=1))]
    cases += [("Ginibre, β = 0.5", dpp.Ginibre(1, 0.5))]
    header = ["a gap of 10 points in 10⁵", "method", "plan, s (target 1)", "draw, ms (target 1)"]
    table([*header, "error"], map(gap, cases))
    return all(passed)


def refitted(result, seed: int, *others):
    """Return the models and the log likelihood of each fit, on one data set from the first."""
    data = [dpp.sample(result.model, rng=10**6 + seed)]
    return [each._refit(data, Stop())[1:] for each in (result, *others)]


def coverage(model, truth: dict, sets: int, **options) -> list:
    found, stderr, again = [], [], []
    for seed in range(sets):
        result = dpp.fit(dpp.sample(model, rng=seed), dpp.Gaussian, **options)
        (((refit,), _),) = refitted(result, seed)
        rows = result._problem.parameters([result.model], model), result.stderr
        near = result._problem.parameters([refit], result.model)
        found.append([rows[0][name] for name in truth])
        stderr.append([rows[1][name] for name in truth])
        again.append([near[name] - result.parameters[name] for name in truth])
    rows = []
    for (name, value), x, error, step in zip(
        truth.items(), *map(np.transpose, (found, stderr, again)), strict=True
    ):
        by_stderr, errors = np.mean(np.abs(x - value) <= 1.96 * error), x - value
        if name == "ratio":  # whose errors grow with it
            errors, step = np.log(x / value), np.log1p(step / x)
        bias = ndtri(np.mean(step < 0)) if name in ("ratio", "alpha") else 0
        low, high = np.quantile(step, ndtr(2 * bias + np.array([-1.96, 1.96])))
        low = min(low, -np.quantile(step, 0.975)) if name == "ratio" else low
        by_refits = np.mean((errors + low <= 0) & (errors + high >= 0))
        rows.append([name, value, np.median(x), by_stderr, by_refits])
    return rows


def rejections(null, other, sets: int, smaller: dict, larger: dict) -> list[float]:
    """Return the share of the data sets from each model in which the likelihood ratio rejects."""

    def gains(model, count: int):
        for seed in range(count):
            data = dpp.sample(model, rng=2 * 10**6 + seed)
            low, high = (dpp.fit(data, dpp.Gaussian, **each) for each in (smaller, larger))
            (_, first), (_, second) = refitted(low, seed, high)
            yield high.log_likelihood - low.log_likelihood, first - second

    observed, simulated = np.transpose(list(gains(null, sets)))
    critical = np.quantile(simulated, 0.95)
    return [
        np.mean(x > critical) for x in (observed, np.array(list(gains(other, sets // 10)))[:, 0])
    ]


def shown(rows: list, test: str, rates: list[float], sets: int) -> bool:
    header = ["parameter", "truth", "median estimate", "covered by ± 1.96 stderr", "by `interval`"]
    table(header, ([name, *(f"{x:.3g}" for x in rest)] for name, *rest in rows))
    print(
        f"\nThe test of {test} rejects {rates[0]:.1%} where it holds, and {rates[1]:.0%} of these."
    )
    misses = [abs(x - 0.95) for row in rows for x in row[3:]] + [abs(rates[0] - 0.05)]
    return max(misses) <= 3 * np.sqrt(0.05 * 0.95 / sets)


def direction(given) -> bool:
    plain = dpp.Gaussian(200, q=0.9)
    model, truth = (
        dpp.Anisotropic(plain, 2.5, 0.6),
        {"alpha": plain.alpha, "ratio": 2.5, "angle": 0.6},
    )
    rows = coverage(model, truth, given.sets, anisotropic=True)
    return shown(
        rows,
        "isotropy",
        rejections(plain, model, given.sets, {}, {"anisotropic": True}),
        given.sets,
    )


def types(given) -> bool:
    each = {"on": dpp.Gaussian(160, 0.029), "off": dpp.Gaussian(240, 0.029)}
    model, truth = dpp.Multitype(each, 0.7), {"rho[on]": 160, "alpha": 0.029, "cross": 0.7}
    rows, options = coverage(model, truth, given.sets, multitype=True), {"multitype": True}
    rates = rejections(dpp.Multitype(each, 0), model, given.sets, options | {"cross": 0}, options)
    return shown(rows, "independence", rates, given.sets)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, direction, types)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--sets", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dpp.DataWarning)
    print(machine())
    sys.exit(not all([parts[name](arguments) for name in arguments.parts]))  # noqa: C419
