"""Time gpudpp and spatstat side by side, on one thread.

    python bench/against_spatstat.py [sampling | summaries | trend] [--avx2] [--row WORDS]

It uses the `Rscript` on the path, with spatstat installed (conda-forge has r-spatstat), and fails
if a ratio is below its target. Both sides are timed by their CPU.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from timing import PAPER, PAPER_MODELS, half_repulsive, machine, seconds_per_pattern, table

import gpudpp as dpp
from gpudpp._core import threads
from gpudpp._native import instruction_sets

NEAR_BOUND = dpp.Gaussian(100, 0.99 * dpp.Gaussian.alpha_max(100))
# label, model, options, patterns for spatstat, target
ROWS = [
    ("Gaussian, ρ=50, α=0.04", PAPER, {}, 40, 15_000),
    ("the same by sweep", PAPER, {"method": "sweep"}, 40, 1000),
    ("Matérn, ν=5, ρ=50, α_max/2", PAPER_MODELS["Matérn"], {}, 30, 10_000),
    ("Cauchy, ν=5, ρ=50, α_max/2", PAPER_MODELS["Cauchy"], {}, 30, 10_000),
    ("Gaussian, ρ=1000, α_max/2", half_repulsive(dpp.Gaussian, 1000), {}, 1, 150_000),
    ("Gaussian, ρ=100, 0.99 α_max", NEAR_BOUND, {}, 30, 1000),
]


def in_r(code: str) -> np.ndarray:
    """Return the numbers that the code prints. `seconds(work)` gives CPU time."""
    preamble = (
        "suppressMessages(library(spatstat)); seconds <- function(x) sum(system.time(x)[1:2]);"
    )
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    try:
        finished = subprocess.run(
            ["Rscript", "-e", preamble + code], env=environment, capture_output=True, text=True
        )
    except FileNotFoundError:
        sys.exit("This needs Rscript with spatstat on the path.")
    if finished.returncode:
        sys.exit(f"Rscript failed:\n{finished.stderr}")
    return np.array(finished.stdout.split(), float)


def model_in_r(model) -> str:
    name = {"Gaussian": "Gauss"}.get(type(model).__name__, type(model).__name__)
    shape = f", nu = {model.nu}" if hasattr(model, "nu") else ""
    return f"dpp{name}(lambda = {model.rho}, alpha = {model.alpha}{shape}, d = 2)"


def spatstat(model, patterns: int) -> np.ndarray:
    """Seconds per pattern of `simulate`, and of bare `rdpp`, on the unit square."""
    return in_r(
        f"model <- {model_in_r(model)}; n <- {patterns}; set.seed(1);"
        "if (n > 1) invisible(simulate(model, nsim = 1));"
        "e <- dppeigen(model, trunc = 0.99, Wscale = c(1, 1));"
        "cat(seconds(simulate(model, nsim = n)) / n,"
        "seconds(for (i in 1:n) rdpp(e$eig, e$index)) / n)"
    )


def seconds(work, repeat: int = 5) -> float:
    return statistics.median(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeat))


def sampling(rows) -> bool:
    """The targets are for the torus, which is what spatstat draws."""
    theirs, passed = {}, []

    def row(label, model, options, patterns, target):
        # The machine's speed drifts, so gpudpp is timed on both sides of spatstat.
        ours = seconds_per_pattern(model, 0.5, periodic=True, **options)
        if model not in theirs:
            theirs[model] = spatstat(model, patterns)
        ours = (ours + seconds_per_pattern(model, 0.5, periodic=True, **options)) / 2
        passed.append(theirs[model][0] / ours >= target)
        ratios = [
            text for each in theirs[model] for text in (f"{each:.3g} s", f"{each / ours:,.0f}")
        ]
        plain = seconds_per_pattern(model, 0.5, **options)
        times = [f"{each * 1e6:,.1f} µs" for each in (plain, ours)]
        return [label, *times, *ratios[:2], f"{target:,}", *ratios[2:]]

    table(
        ["model", "plain window", "torus", "`simulate`", "ratio", "target", "bare `rdpp`", "ratio"],
        (row(*each) for each in rows),
    )
    return all(passed)


def summaries() -> bool:
    # Both use spatstat's defaults: 513 distances, and a half-width of 0.15 mean spacings.
    patterns, r = dpp.sample(PAPER, 20_000, rng=1), np.linspace(0, 0.25, 513)
    options = {"bandwidth": 0.15 / 50**0.5, "divisor": "r", "workers": 1}
    with tempfile.TemporaryDirectory() as folder:
        patterns[:500].save(f"{folder}/p.csv")
        (their_pcf,) = in_r(
            f"rows <- read.csv('{folder}/p.csv');"
            "all <- lapply(split(rows, rows$replicate), \\(p) ppp(p$x, p$y));"
            "g <- \\(X) pcf(X, correction = 'translate', divisor = 'r', zerocor = 'none');"
            "invisible(g(all[[1]])); cat(seconds(for (X in all) g(X)) / length(all))"
        )
    our_pcf = seconds(lambda: dpp.pcf(patterns, r, **options)) / len(patterns)

    their_envelope, *locations = in_r(
        "set.seed(1); fit <- dppm(swedishpines ~ 1, dppGauss);"
        "cat(seconds(envelope(fit, Lest, nsim = 39, verbose = FALSE)) / 39,"
        "with(swedishpines, rbind(x, y)))"
    )
    pines = dpp.read(np.reshape(locations, (-1, 2)), dpp.Box([0, 0], [96, 100]))
    model = dpp.fit(pines, dpp.Gaussian, method="contrast_k").model
    our_envelope = seconds(lambda: dpp.envelope(pines, model, rng=1, workers=1)) / 2499
    rows = [
        ("`pcf`, 50 points, 513 distances, per pattern", our_pcf, their_pcf, 300),
        ("envelope of L for swedishpines, per simulation", our_envelope, their_envelope, 200),
    ]
    table(
        ["work", "gpudpp", "spatstat", "ratio", "target"],
        (
            [name, f"{a * 1e6:,.1f} µs", f"{b * 1e3:.3g} ms", f"{b / a:,.0f}", c]
            for name, a, b, c in rows
        ),
    )
    return all(theirs / ours >= target for _, ours, theirs, target in rows)


def trend() -> bool:
    """The fit by minimum contrast of K, which is `dppm`'s default."""
    model = dpp.Thinned(dpp.Gaussian(1600, 0.01), lambda points: np.exp(-points @ [0.6, 0.4]))
    data = dpp.sample(model, rng=1)
    with tempfile.TemporaryDirectory() as folder:
        data.save(f"{folder}/p.csv")
        theirs, *estimates = in_r(
            f"X <- with(read.csv('{folder}/p.csv'), ppp(x, y)); f <- dppm(X ~ x + y, dppGauss);"
            "cat(median(replicate(5, seconds(dppm(X ~ x + y, dppGauss)))), coef(f),"
            "f$fitted$fixedpar$alpha)"
        )

    def fitted():
        return dpp.fit(data, dpp.Gaussian, trend="x + y", method="contrast_k")

    found = fitted().parameters
    ours = seconds(fitted, 9)
    table(
        [f"{len(data.points):,} points", *found, "time"],
        [
            ["gpudpp", *(f"{x:.4g}" for x in found.values()), f"{1e3 * ours:.1f} ms"],
            [
                "`dppm`",
                *(f"{x:.4g}" for x in estimates),
                f"{theirs:.3g} s, {theirs / ours:.0f} times",
            ],
        ],
    )
    return theirs / ours >= 20


def hold_to_avx2() -> None:
    """OpenBLAS chooses its kernels as it loads, so this restarts the script. R inherits that."""
    if os.environ.get("OPENBLAS_CORETYPE") != "Haswell":
        os.execve(sys.executable, sys.orig_argv, os.environ | {"OPENBLAS_CORETYPE": "Haswell"})
    threads.INSTRUCTION_SET = "avx2"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["sampling", "summaries", "trend"])
    parser.add_argument("--avx2", action="store_true", help="hold gpudpp and BLAS to AVX2")
    parser.add_argument("--row", default="", help="sample only the rows whose labels hold this")
    arguments = parser.parse_args()
    if not (rows := [row for row in ROWS if arguments.row in row[0]]):
        parser.error(f"no row has {arguments.row!r} in its label")
    if arguments.avx2:
        if "avx2" not in instruction_sets():
            parser.error("this processor has no AVX2")
        hold_to_avx2()
    parts = {"sampling": partial(sampling, rows), "summaries": summaries, "trend": trend}
    chosen = "sampling" if arguments.row else arguments.part
    version = ".".join(f"{n:.0f}" for n in in_r("cat(unlist(packageVersion('spatstat')))"))
    print(f"{machine()}; spatstat {version}")
    with threadpool_limits(1):
        missed = [name for name in ([chosen] if chosen else parts) if not parts[name]()]
    sys.exit(f"A target was missed in: {', '.join(missed)}" if missed else 0)
