"""The cost of a trend, as ratios to a Poisson fit of 1,000 points with the trend x + y.

    python bench/trends.py

It fails if a formula that multiplies out to too many terms takes longer to refuse than that fit,
or if the time grows over twice as fast as a raster's pixels.
"""

import sys
import timeit
from contextlib import suppress

import numpy as np
from timing import machine, table

import gpudpp as dpp

DATA = dpp.sample(dpp.Poisson(1000), rng=1)
LETTERS = "abcdefghijklmnopqrstuvw"
TOO_LONG = {
    "nested powers": f"(({'+'.join(LETTERS)})^3)^3",
    "a product of 23 terms": "*".join(LETTERS),
}


def seconds(trend: str, **covariates) -> float:
    def fit() -> None:
        dpp.fit(DATA, dpp.Poisson, trend=trend, covariates=covariates)

    return min(timeit.repeat(fit, number=1, repeat=3))


def seconds_to_refuse(trend: str) -> float:
    def refuse() -> None:
        with suppress(dpp.InputError):
            dpp.fit(DATA, dpp.Poisson, trend=trend, covariates=dict.fromkeys(LETTERS, np.eye(2)))
            sys.exit(f"{trend} was not refused")

    return min(timeit.repeat(refuse, number=1, repeat=3))


def main() -> bool:
    plain, generator = seconds("x + y"), np.random.default_rng(1)
    refusals = {name: seconds_to_refuse(trend) for name, trend in TOO_LONG.items()}
    rasters = {
        side: seconds("x + h", h=generator.normal(size=(side, side))) for side in (100, 500, 2000)
    }
    rows = {"x + y": plain}
    rows |= {f"refusing {name}": spent for name, spent in refusals.items()}
    rows |= {f"x + h, on {side} by {side} pixels": spent for side, spent in rasters.items()}
    print(machine())
    table(
        ["trend", "ms", "ratio"],
        ([name, f"{1e3 * spent:.1f}", f"{spent / plain:.2f}"] for name, spent in rows.items()),
    )
    return max(refusals.values()) < plain and rasters[2000] < 2 * 16 * rasters[500]


if __name__ == "__main__":
    sys.exit(not main())
