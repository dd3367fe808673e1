"""Hold method="auto" against the best method, and time the spectral sampler's rivals.

    python bench/methods.py auto | rivals | large

`auto` times both methods on one thread, and fails if the choice is 3 times slower than the other.
`rivals` needs `pip install dppy`. `large` draws 100,000 repulsive
points.
"""

import itertools
import math
import resource
import signal
import statistics
import sys
import time
import timeit
import warnings

from threadpoolctl import threadpool_limits
from timing import machine, model_of, seconds_per_pattern

import gpudpp as dpp

FAMILIES = [(dpp.Gaussian, ()), *itertools.product((dpp.Matern, dpp.Cauchy), [(0.5,), (5,)])]


def seconds_within(limit: float, model, method: str, periodic: bool) -> float:
    """Seconds per pattern over a few calls, or infinity if it is refused or takes over `limit`."""
    options = {"method": method, "periodic": periodic, "workers": 1, "progress": False, "rng": 1}
    try:
        dpp.sample(model, 0, **options)
        for replicates in (4**power for power in range(8)):
            signal.setitimer(signal.ITIMER_REAL, limit + 0.2)
            start = time.perf_counter()
            dpp.sample(model, replicates, **options)
            if (spent := time.perf_counter() - start) > 0.02:
                break
    except (dpp.InputError, TimeoutError):
        return math.inf
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return spent / replicates


def auto() -> bool:
    def time_out(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, time_out)
    sizes, tops, ratios = (
        [(50, True), (50, False), (600, True)],
        (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 1),
        [],
    )
    for d, (family, shape), (rho, periodic), top in itertools.product(
        (1, 2, 3), FAMILIES, sizes, tops
    ):
        # Heavy tails need a padding that a tolerance of 1e-6 makes vast.
        if family is dpp.Cauchy and shape == (0.5,) and not periodic:
            continue
        model = model_of(family, shape, d, top, rho)
        chosen = dpp.sample(model, 0, periodic=periodic).info["method"]
        ours = seconds_within(60, model, chosen, periodic)
        other = seconds_within(
            ours, model, "lazy" if chosen == "spectral" else "spectral", periodic
        )
        ratios.append(ours / min(ours, other))
        if not ratios[-1] < 1.5:
            print(
                f"{model}, q={top}, {periodic=}: {chosen} takes {ratios[-1]:.1f} times the other",
                flush=True,
            )
    print(f"worst of {len(ratios)}: {max(ratios):.1f} (target: at most 3)")
    return all(ratio <= 3 for ratio in ratios)


def rivals() -> bool:
    from dppy.beta_ensembles import GinibreEnsemble

    ginibre = seconds_per_pattern(dpp.Ginibre(1000 / math.pi), 2, window=dpp.Ball([0, 0], 1))
    with threadpool_limits(1):
        dppy = statistics.median(
            timeit.repeat(lambda: GinibreEnsemble().sample_full_model(1000), number=1, repeat=3)
        )
    print(f"Ginibre, 1,000 points: {ginibre:.2f} s, DPPy {dppy:.2f} s, {dppy / ginibre:.1f} times")
    return dppy / ginibre >= 3


def large() -> bool:
    per_point = []
    for points, replicates in ((10**3, 8), (10**5, 1)):
        start = time.perf_counter()
        model = model_of(dpp.Gaussian, (), 2, 0.9, points)
        drawn = dpp.sample(model, replicates, periodic=True, method="lazy", workers=1, rng=1)
        per_point.append((time.perf_counter() - start) / len(drawn.points))
        print(f"{points:,} points at q=0.9: {per_point[-1] * 1e3:.2f} ms a point", flush=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(
        f"ratio {per_point[1] / per_point[0]:.2f} (at most 2), peak {peak / 1e9:.2f} GB (under 1)"
    )
    return per_point[1] <= 2 * per_point[0] and peak < 1e9


if __name__ == "__main__":
    parts = {"auto": auto, "rivals": rivals, "large": large}
    if len(sys.argv) != 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", dpp.ThinBoxWarning)
    print(machine())
    sys.exit(not parts[sys.argv[1]]())
