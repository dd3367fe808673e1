"""Time a real GPU beside the CPU, in one run.

    python bench/gpu.py [--device 0]

The first call for each dimension and method also compiles, and is not timed.
"""

import argparse
import sys
import time

from timing import PAPER, half_repulsive, machine

import gpudpp as dpp

ROWS = [
    ("Gaussian, rho=50, alpha=0.04", PAPER, {"periodic": True}),
    ("the same, not periodic", PAPER, {}),
    ("the same by sweep", PAPER, {"periodic": True, "method": "sweep"}),
    ("Matern, nu=5, alpha_max/2", half_repulsive(dpp.Matern, 50, 5), {"periodic": True}),
    ("Cauchy, nu=5, alpha_max/2", half_repulsive(dpp.Cauchy, 50, 5), {"periodic": True}),
    ("Gaussian, rho=1000, alpha_max/2", half_repulsive(dpp.Gaussian, 1000), {"periodic": True}),
    ("Gaussian, d=3, alpha_max/2", half_repulsive(dpp.Gaussian, 50, d=3), {}),
]


def patterns_per_second(call, model, seconds: float, **options) -> float:
    """From the first call that lasts `seconds`, or that holds 10^8 points."""
    call(model, 1, progress=False, **options)
    replicates = 64
    while True:
        start = time.perf_counter()
        call(model, replicates, rng=1, progress=False, **options)
        spent = time.perf_counter() - start
        if spent >= seconds or replicates * model.rho >= 1e8:
            return replicates / spent
        replicates *= 2


def main(arguments=None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=1, help="least length of a timed call")
    given = parser.parse_args(arguments)
    print(dpp.sample(PAPER, device=given.device).info["devices"][0], "beside", machine())
    print("| patterns a second | CPU, one thread | `sample` | kept on the card | `study` | ratio |")
    print("| --- " * 6 + "|")
    for label, model, options in ROWS:
        on_card = {"device": given.device, **options}
        rates = [
            patterns_per_second(
                dpp.sample, model, given.seconds, backend="cpu", workers=1, **options
            ),
            patterns_per_second(dpp.sample, model, given.seconds, **on_card),
            patterns_per_second(dpp.sample, model, given.seconds, on_device=True, **on_card),
            patterns_per_second(dpp.study, model, given.seconds, **on_card),
        ]
        cells = [label, *(f"{rate:,.0f}" for rate in rates), f"{rates[1] / rates[0]:.3g}"]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    try:
        main()
    except dpp.GpuError as error:
        sys.exit(str(error))
