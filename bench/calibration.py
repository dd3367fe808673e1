"""Hold the fits, intervals and tests against data whose model is known.

    python bench/calibration.py [fits] [errors] [tests] [trends] [plots] [types] [--data-sets 500]

It fails if a rate is over three standard errors from its nominal value: on the side that would
mislead for `fits` and `tests`, and on either side for the rest.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from timing import table

import gpudpp as dpp

TRUTH, SQUARE = dpp.Gaussian(rho=100, alpha=0.03), dpp.Box([0, 0], [1, 1])
METHODS = ("likelihood", "contrast_k", "contrast_pcf", "composite", "palm")
QUIET = {"workers": 1, "progress": False}


def covered(fit, truth: dict[str, float], index: int, replicates: int) -> dict[str, bool]:
    intervals = fit.interval(rng=index, replicates=replicates, **QUIET)
    return {f"the 95% interval covers {k}": a <= truth[k] <= b for k, (a, b) in intervals.items()}


def rejects(data, model, index: int, **options) -> bool:
    return dpp.envelope(data, model, rng=index, **options, **QUIET).p_value <= 0.05


def fits(index: int) -> dict[str, float]:
    data = dpp.sample(TRUTH, first=index, rng=1)
    each = {method: dpp.fit(data, dpp.Gaussian, method=method) for method in METHODS}
    rng = np.random.default_rng([2, index])
    poisson = dpp.fit(
        dpp.Patterns.from_arrays([rng.random((rng.poisson(100), 2))], SQUARE), "gaussian"
    )
    return {
        **{method: fit.model.alpha - TRUTH.alpha for method, fit in each.items()},
        **covered(each["likelihood"], vars(TRUTH), index, 199),
        "Poisson data fit at the bound": poisson.at_bound,
        "Poisson data fit at Poisson": poisson.at_poisson,
    }


def errors(index: int) -> dict[str, float]:
    """The estimate, give or take 1.96 of its `stderr`."""
    base = dpp.Gaussian.with_repulsion(0.5**0.5, rho=300)
    sloping = dpp.Thinned(base, lambda points: np.exp(-points[:, 0]))
    plain = dpp.fit(dpp.sample(base, first=index, rng=9), dpp.Gaussian)
    trend = dpp.fit(dpp.sample(sloping, first=index, rng=10), dpp.Gaussian, trend="x")
    truth = vars(base) | {"Intercept": math.log(base.rho), "x": -1}
    return {
        f"the 95% interval covers {name}{words}": abs(value - truth[name])
        <= 1.96 * fit.stderr[name]
        for fit, words in ((plain, ""), (trend, ", with a trend"))
        for name, value in fit.parameters.items()
    }


def tests(index: int) -> dict[str, float]:
    data = dpp.sample(TRUTH, first=index, rng=1)
    return {
        "the simple test rejects at 5%": rejects(data, TRUTH, index, replicates=999),
        "the two-stage test rejects at 5%": rejects(
            data, dpp.fit(data, "gaussian"), index, outer=19, inner=99
        ),
    }


def trends(index: int) -> dict[str, float]:
    model = dpp.Thinned(dpp.Gaussian(200, 0.03), lambda points: np.exp(-1.5 * points[:, 0]))
    data = dpp.sample(model, first=index, rng=3)
    fit = dpp.fit(data, dpp.Gaussian, trend="x + y", method="composite")
    truth = {"Intercept": math.log(200), "x": -1.5, "y": 0, "alpha": 0.03}
    staged = rejects(data, fit, index, outer=19, inner=39)
    return covered(fit, truth, index, 79) | {"the two-stage test rejects at 5%": staged}


def plots(index: int) -> dict[str, float]:
    other, disc = dpp.Gaussian(160, TRUTH.alpha), dpp.Ball([5, 5], 0.4)
    data = [
        dpp.sample(TRUTH, first=index, rng=4),
        dpp.sample(other, window=disc, first=index, rng=5),
    ]
    fit = dpp.fit(data, dpp.Gaussian, shared=["alpha"], method="composite")
    joint = rejects(data, [TRUTH, other], index, statistic=["l", "g", "f"], replicates=99)
    poisson = dpp.sample(dpp.Poisson(60), first=index, rng=6)
    nested = (dpp.fit(poisson, family) for family in (dpp.Poisson, dpp.Gaussian))
    ratio = dpp.likelihood_ratio(*nested, replicates=19, rng=index, **QUIET)
    return covered(fit, {"rho[0]": 100, "rho[1]": 160, "alpha": 0.03}, index, 79) | {
        "the test of L, G and F rejects at 5%": joint,
        "the likelihood ratio rejects Poisson at 5%": ratio.p_value <= 0.05,
    }


def types(index: int) -> dict[str, float]:
    (a,), (b,) = (dpp.sample(TRUTH, first=index, rng=seed) for seed in (7, 8))
    both = dpp.Patterns.from_arrays(
        [np.vstack([a, b])], SQUARE, marks=[["a"] * len(a) + ["b"] * len(b)]
    )
    dealt = dpp.Patterns.from_arrays(
        [a], SQUARE, marks=[np.random.default_rng(index).random(len(a)) < 0.4]
    )
    each = {
        label: dpp.fit(data, "gaussian", method="composite") for label, data in both.split().items()
    }
    cases = {
        "independence by shifts": (both, "independence"),
        "independence by fits": (both, each),
        "random labelling": (dealt, "random_labelling"),
    }
    return {
        f"the test of {name} rejects at 5%": rejects(*case, index, replicates=199)
        for name, case in cases.items()
    }


def holds(part, rows: list[dict[str, float]]) -> bool:
    found = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    rates = {name: values.mean() for name, values in found.items() if name not in METHODS}
    table([part.__name__, "share"], ([name, f"{rate:.1%}"] for name, rate in rates.items()))
    misses = [
        1 - rate if "covers" in name else rate for name, rate in rates.items() if "5%" in name
    ]
    limit = 3 * math.sqrt(0.05 * 0.95 / len(rows))
    if part not in (fits, tests):
        return all(abs(miss - 0.05) < limit for miss in misses)
    if part is fits:
        rms = {method: math.sqrt(np.mean(found[method] ** 2)) for method in METHODS}
        table(
            ["method", "bias of alpha", "root mean square error"],
            ([m, f"{found[m].mean():.4f}", f"{rms[m]:.4f}"] for m in METHODS),
        )
        is_best = rms["likelihood"] < min(rms["contrast_k"], rms["contrast_pcf"])
        if not is_best or rates["Poisson data fit at the bound"]:
            return False
    return max(misses) < 0.05 + limit


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fits, errors, tests, trends, plots, types)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--data-sets", type=int, default=500)
    parser.add_argument("--workers", type=int)
    options, failed = parser.parse_args(), []
    with ProcessPoolExecutor(options.workers) as pool:
        for name in options.parts or parts:
            if not holds(parts[name], list(pool.map(parts[name], range(options.data_sets)))):
                failed.append(name)
    sys.exit(f"\nfail: {', '.join(failed)}" if failed else print("\npass"))
