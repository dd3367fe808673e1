"""How the cost grows with size and repulsion and falls with threads, and how soon Ctrl-C acts.

    python bench/scaling.py

It fails if a figure misses its target.
"""

import os
import signal
import sys
import threading
import time

from timing import half_repulsive, machine, seconds_per_pattern

import gpudpp as dpp


def seconds_to_interrupt(model, **options) -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    dpp.sample(model, 0, **options)
    threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    start = time.perf_counter()
    try:
        dpp.sample(model, 20, progress=False, **options)
    except KeyboardInterrupt:
        return time.perf_counter() - start - 1.5
    raise RuntimeError("the run ended before it could be interrupted")


def main() -> int:
    print(machine())
    per_point = {}
    for points in (10**2, 10**3, 10**4, 10**5, 10**6):
        model = half_repulsive(dpp.Gaussian, points)
        per_point[points] = seconds_per_pattern(model, periodic=True) / points
        print(f"{points:>9,} points: {per_point[points] * 1e6:.3f} µs per point", flush=True)
    growth = per_point[10**5] / per_point[10**3]
    print(f"per point, 10^5 over 10^3: {growth:.2f} (target: at most 2)")

    paper = dpp.Gaussian(rho=50, alpha=0.04)
    one = seconds_per_pattern(paper, periodic=True)
    print(f"not periodic over periodic: {seconds_per_pattern(paper) / one:.2f}")
    print(f"two threads over one: {one / seconds_per_pattern(paper, periodic=True, workers=2):.2f}")

    for d in (1, 2, 3):
        costs = []
        for top in (0.25, 0.5, 0.7, 0.8):
            model = dpp.Gaussian(300, dpp.Gaussian.alpha_max(300, d) * top ** (1 / d), d)
            seconds = seconds_per_pattern(model, 0.2, periodic=True, method="lazy")
            costs.append(f"q={top}: {seconds / 300 * 1e6:,.1f}")
        print(f"d={d}, µs per point:", *costs, flush=True)

    delay = max(
        seconds_to_interrupt(half_repulsive(dpp.Gaussian, 2e6), periodic=True),
        seconds_to_interrupt(half_repulsive(dpp.Gaussian, 3e5), periodic=True, method="sweep"),
        seconds_to_interrupt(half_repulsive(dpp.Gaussian, 5000), periodic=True, schur="dense"),
    )
    print(f"Ctrl-C inside one long chain: {delay:.3f} s (target: under 1)")
    return growth > 2 or delay >= 1


if __name__ == "__main__":
    sys.exit(main())
