"""Planted faults. Each must fail a test of the count's law that the sound sampler passes."""

import dataclasses
from unittest import mock

import numpy as np
from timing import PAPER, table

import gpudpp as dpp
from evidence.probe import SIGMAS, call, count_deviations
from gpudpp._engines.capacity import Capacity
from gpudpp._models.families.family import mixture_of
from gpudpp._models.families.mixture import Mixture
from gpudpp._plan import plan, planner
from gpudpp._plan.methods import coupling
from gpudpp._sampling import request

SQUARE = dpp.Box([0, 0], [1, 1])
# Faults of the coupling show most where a single decision settles much of the pattern.
TINY, TINIER = dpp.Gaussian(1, 0.4), dpp.Gaussian(0.4, 0.746)
SMALL = dpp.Gaussian(8.5, 0.15)


def drawn(model, replicates: int, periodic=True, method="lazy") -> dpp.Patterns:
    options = {"backend": "cpu", "workers": 1, "progress": False, "rng": 1}
    return dpp.sample(model, replicates, periodic=periodic, method=method, **options)


def by_plain_sweep(model, fault: int, replicates: int):
    counts = np.zeros(replicates, np.int64)
    torus = plan.make_plan(model, SQUARE, True, 1e-6)
    call("faults", "counts", torus, Capacity(10**4, 1), 1, fault, replicates, counts)
    return counts


def without_slow_chains(replicates: int):
    patterns = drawn(TINY, replicates, method="sweep")
    return patterns.counts[patterns.stopping_times <= np.quantile(patterns.stopping_times, 0.8)]


def with_plan(model, replicates: int, periodic: bool, **changes):
    wrong = dataclasses.replace(plan.make_plan(model, SQUARE, True, 1e-6), **changes)
    with (
        mock.patch.object(coupling, "make_plan", return_value=wrong),
        mock.patch.object(request, "choose", planner.choose.__wrapped__),
        mock.patch.object(request, "remembered", request.remembered.__wrapped__),
    ):
        return drawn(model, replicates, periodic).counts


def run(pool, quick: bool) -> bool:
    n, kernel = 100_000 if quick else 10**6, mixture_of(PAPER)
    rate = plan.make_plan(PAPER, SQUARE, True, 1e-6).bound
    j_for_k = dpp.Stationary(lambda k: 1 / (1 - PAPER.spectral_density(k)) - 1)
    k_for_j = {"bound": PAPER.rho, "j": Mixture(kernel.heights / PAPER.rho, kernel.scales, 2)}
    # Each has its model, whether that is periodic, and the counts with the fault.
    faults = {
        "fresh marks at each doubling": (TINY, True, by_plain_sweep(TINY, 1, n)),
        "U and L uncrossed": (TINIER, True, by_plain_sweep(TINIER, 2, 2 * n)),
        "slow chains dropped": (TINY, True, without_slow_chains(n)),
        "a birth rate 1% too high": (
            PAPER,
            True,
            with_plan(PAPER, n // 5, True, bound=1.01 * rate),
        ),
        "J in place of K": (PAPER, True, drawn(j_for_k, n // 200, method="spectral").counts),
        "K in place of J": (PAPER, True, with_plan(PAPER, n // 200, True, **k_for_j)),
        "no padding": (SMALL, False, with_plan(SMALL, n, False)),
    }
    rows = []
    for name, (model, periodic, counts) in faults.items():
        law, sound = dpp.count_law(model, periodic=periodic), drawn(model, len(counts), periodic)
        worst = [
            max(map(abs, count_deviations(np.bincount(x), law).values()))
            for x in (sound.counts, counts)
        ]
        rows.append([name, f"ρ={model.rho:g}, q={model.top_eigenvalue:.2f}", len(counts), *worst])
    table(
        ["fault", "Gaussian model", "patterns", "sound, in standard errors", "faulty"],
        ([*row[:2], f"{row[2]:,}", f"{row[3]:.1f}", f"{row[4]:.1f}"] for row in rows),
    )
    same = all(
        np.array_equal(by_plain_sweep(model, 0, 5000), drawn(model, 5000).counts)
        for model in (TINY, TINIER)
    )
    print(f"With no fault, the plain sweep gives the sampler's counts: {same}")
    return same and all(sound < SIGMAS < faulty for *_, sound, faulty in rows)
