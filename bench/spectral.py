"""The spectral sampler on a CPU.

    python bench/spectral.py [speed] [slow] [finite] [given] [laws]

`speed` times it on one thread and two. `slow` draws models whose kernels fall too slowly to pad,
`finite` the largest `Finite` ones, and `given` patterns of which half is given. `laws` holds 10^6
patterns of each family at its largest alpha against theory, which takes ten minutes of processor
time. It fails if a target is missed.
"""

import sys
import time
import warnings

import numpy as np
from evidence.probe import SIGMAS, count_deviations
from threadpoolctl import threadpool_limits
from timing import machine, model_of, seconds_per_pattern, table

import gpudpp as dpp

Power, TORUS = dpp.PowerExponential, {"periodic": True}


def timed(work):
    start, result = time.perf_counter(), work()
    return time.perf_counter() - start, result


def speed() -> bool:
    gains = []

    def row(label, model, options):
        # The machine's speed drifts, so they take turns.
        turns = [
            [seconds_per_pattern(model, 1, workers=n, **options) for n in (1, 2)] for _ in "abc"
        ]
        one, two = np.median(turns, axis=0)
        gains.append(one / two)
        return label, f"{one * 1e6:,.0f}", f"{one / two:.2f}"

    rows = [
        (f"Gaussian at α_max, {rho:,} points", model_of(dpp.Gaussian, (), 2, 1, rho), TORUS)
        for rho in (100, 50, 1000)
    ]
    rows.append(("Ginibre, 100 points", dpp.Ginibre(100 / np.pi), {"window": dpp.Ball([0, 0], 1)}))
    table(["", "µs a pattern", "two threads over one"], (row(*each) for each in rows))
    return gains[0] >= 1.8


def slow() -> bool:
    cases = [
        (Power(100, 0.1, 1), None),
        (Power(100, 0.01, 1), None),
        (Power(50, Power.alpha_max(50, 2) / 1e4, 2), None),
        (dpp.Bessel(100, 0.02, 0), None),
        (dpp.Bessel(100, 0.01, 0), None),
        (dpp.Bessel(50, 0.008, 1), None),
        (model_of(dpp.Cauchy, (0.5,), 2, 1, 50), None),
        (model_of(dpp.Bessel, (2,), 2, 0.25, 50), dpp.Box([0, 0], [20, 0.01])),
    ]
    times = []

    def row(model, window):
        with threadpool_limits(1):
            seconds, patterns = timed(
                lambda: dpp.sample(model, 20, window=window, workers=1, rng=1)
            )
            law = timed(lambda: dpp.count_law(model, window))[0]
        times.append(seconds)
        return model, patterns.info["method"], f"{seconds:.2f}", f"{law:.2f}"

    header = ["model", "method", "20 patterns, with planning (s)", "`count_law` (s)"]
    table(header, (row(*case) for case in cases))
    return max(times) < 5


def finite() -> bool:
    rng = np.random.default_rng(1)

    def ensemble(items: int, width: float):
        x, y = rng.random((2, items))
        matrix = np.subtract.outer(x, x) ** 2
        for row, height in zip(matrix, y, strict=True):
            row[:] = np.exp(-(row + (height - y) ** 2) / width**2) * 100 / items
        return {"L": matrix}

    def row(label, arguments):
        seconds, model = timed(lambda: dpp.Finite(**arguments()))
        each = seconds_per_pattern(model, 0.3)
        return label, f"{seconds:.1f}", f"{model.eigenvalues.sum():.0f}", f"{each * 1e3:.2f}"

    rows = [
        ("10⁶ items by 100 features", lambda: {"features": rng.normal(size=(10**6, 100)) / 1000}),
        ("a matrix of 20,000 items, of low rank", lambda: ensemble(20_000, 0.2)),
        ("a matrix of 5,000 items, of full rank", lambda: ensemble(5000, 0.02)),
    ]
    header = ["", "making it (s)", "items in a pattern", "ms a pattern, one thread"]
    table(header, (row(*each) for each in rows))
    return True


def given() -> bool:
    model, ratios = model_of(dpp.Gaussian, (), 2, 1, 1), []

    def row(side: int):
        options = {"window": dpp.Box([0, 0], [side, side]), "method": "spectral", "workers": 1}
        free, patterns = timed(lambda: dpp.sample(model, 5, rng=2, **options))
        half = patterns[0][: side**2 // 2]
        seconds, _ = timed(lambda: dpp.sample(model, 5, given=half, rng=1, **options))
        ratios.append(seconds / free)
        return len(half), f"{seconds:.2f}", f"{ratios[-1]:.1f}"

    header = ["given points", "5 patterns, with planning (s)", "over those with none given"]
    table(header, map(row, (20, 30)))
    return max(ratios) < 20


def laws() -> bool:
    shapes = {dpp.Gaussian: (), dpp.Matern: (1,), dpp.Cauchy: (1,), dpp.Bessel: (2,), Power: (3,)}
    cases = [(model_of(family, shape, 2, 1, 50), TORUS) for family, shape in shapes.items()]
    cases.append((dpp.Ginibre(30 / np.pi), {"window": dpp.Ball([0, 0], 1)}))
    worst = []

    def row(seed, model, options):
        r = model.rho**-0.5 * np.array([0.1, 0.3, 0.6, 1, 1.5])
        result = dpp.study(model, 10**6, r=r, bandwidth=r[0], rng=seed, **options)
        found = [*count_deviations(result.count_histogram, result.count_law).values()]
        found.append(np.abs((result.pcf.mean - result.pcf.theory) / result.pcf.stderr).max())
        worst.append(np.abs(found).max())
        return type(model).__name__, *(f"{each:.1f}" for each in found)

    header = ["standard errors from theory", "mean", "variance", "distribution", "g, at worst"]
    table(header, (row(seed, *case) for seed, case in enumerate(cases)))
    return max(worst) < SIGMAS


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, slow, finite, given, laws)}
    if set(sys.argv[1:]) - parts.keys():
        sys.exit(__doc__)
    warnings.simplefilter("ignore", dpp.ThinBoxWarning)
    print(machine())
    failed = [name for name in sys.argv[1:] or parts if not parts[name]()]
    sys.exit(f"\nfail: {', '.join(failed)}" if failed else print("\npass"))
