"""Hold the fits, intervals and envelope tests against data whose model is known.

    python bench/calibration.py [--data-sets 500] [--workers 1]

Each data set is one Gaussian pattern with rho=100 and alpha=0.03 in the unit square. It fails if a
rate is over three standard errors from its nominal value, on the side that would mislead.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from timing import table

import gpudpp as dpp

TRUTH = dpp.Gaussian(rho=100, alpha=0.03)
METHODS = ("likelihood", "contrast_k", "contrast_pcf", "composite", "palm")


def one_data_set(index: int) -> dict[str, float]:
    data, quiet = dpp.sample(TRUTH, first=index, rng=1), {"workers": 1, "progress": False}
    fits = {method: dpp.fit(data, dpp.Gaussian, method=method) for method in METHODS}
    found = {method: fit.model.alpha - TRUTH.alpha for method, fit in fits.items()}
    best = fits["likelihood"]
    for name, (low, high) in best.interval(rng=index, progress=False).items():
        found[f"the 95% interval covers {name}"] = low <= getattr(TRUTH, name) <= high
    simple = dpp.envelope(data, TRUTH, replicates=999, rng=index, **quiet)
    found["the simple test rejects at 5%"] = simple.p_value <= 0.05
    staged = dpp.envelope(data, best, outer=19, inner=99, rng=index, **quiet)
    found["the two-stage test rejects at 5%"] = staged.p_value <= 0.05
    found["the simple test of the fitted model rejects"] = staged.info["simple_p_value"] <= 0.05

    rng = np.random.default_rng([2, index])
    poisson = dpp.Patterns.from_arrays([rng.random((rng.poisson(100), 2))], data.window)
    fit = dpp.fit(poisson, dpp.Gaussian)
    return found | {
        "Poisson data fit at the bound": fit.at_bound,
        "Poisson data fit at Poisson": fit.at_poisson,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=500)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        rows = list(pool.map(one_data_set, range(options.data_sets)))
    found = {name: np.array([row[name] for row in rows], float) for name in rows[0]}

    errors = {method: math.sqrt(np.mean(found[method] ** 2)) for method in METHODS}
    table(
        ["method", "bias of alpha", "root mean square error"],
        ([m, f"{found[m].mean():.4f}", f"{errors[m]:.4f}"] for m in METHODS),
    )
    rates = {name: values.mean() for name, values in found.items() if name not in METHODS}
    table(["event", "share"], ([name, f"{rate:.1%}"] for name, rate in rates.items()))

    limit = 3 * math.sqrt(0.05 * 0.95 / len(rows))
    print(f"{len(rows)} data sets; three standard errors of a 5% rate are {limit:.1%}")
    passed = (
        errors["likelihood"] < min(errors["contrast_k"], errors["contrast_pcf"])
        and all(rate > 0.95 - limit for name, rate in rates.items() if "covers" in name)
        and all(rate < 0.05 + limit for name, rate in rates.items() if "5%" in name.split())
        and rates["Poisson data fit at the bound"] == 0
    )
    print("pass" if passed else "fail")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
