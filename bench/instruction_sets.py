"""Time every compiled path on each instruction set that this processor has.

    python bench/instruction_sets.py [WORD ...]

Times are of one thread's CPU, and the best of three. Words choose the rows whose names hold them.
It fails if a wider set is much slower than a narrower one, which shows a fault in the compiled
code.
"""

import sys
import time
import timeit
from functools import partial

import numpy as np
import shapely
from threadpoolctl import threadpool_limits
from timing import PAPER, machine, model_of, table

import gpudpp as dpp
from gpudpp._core import threads
from gpudpp._native import instruction_sets

MOST_SLOWING = 1.25
STAR = dpp.Polygon(shapely.Point(0.5, 0.5).buffer(0.5, 8) - shapely.Point(0.9, 0.5).buffer(0.3, 8))


def sampling(model, replicates, method, **options):
    options |= {"method": method, "rng": 1, "backend": "cpu", "workers": 1, "progress": False}
    return partial(dpp.sample, model, replicates, **options)


def summary(function, replicates, window=None, periodic=False, **options):
    model = model_of(dpp.Gaussian, (), 2, 0.25, 500)
    patterns = sampling(model, replicates, "lazy", window=window, periodic=periodic)()
    return partial(function, patterns, workers=1, **options)


def gaussian(rho, top, d=2):
    return model_of(dpp.Gaussian, (), d, top, rho)


def paths():
    """Yield the name of each path, and a call that spends most of its time there."""
    torus, disc = {"periodic": True}, {"window": dpp.Ball([0, 0], np.pi**-0.5)}
    yield "lazy, q=0.25", sampling(PAPER, 2000, "lazy")
    yield "lazy, q=0.6", sampling(gaussian(300, 0.6), 40, "lazy")
    yield "lazy, d=1", sampling(gaussian(300, 0.5, 1), 200, "lazy")
    yield "lazy, d=3", sampling(gaussian(300, 0.3, 3), 40, "lazy")
    yield "sweep", sampling(PAPER, 200, "sweep")
    yield "spectral, 100 points", sampling(gaussian(100, 1), 150, "spectral", **torus)
    yield "spectral, 400 points", sampling(gaussian(400, 1), 6, "spectral", **torus)
    yield "spectral, Ginibre", sampling(dpp.Ginibre(100), 40, "spectral", **disc)
    yield "tiles, Gaussian", sampling(gaussian(200, 1), 2, "tiles")
    yield "tiles, Ginibre", sampling(dpp.Ginibre(200), 2, "tiles")
    yield "pcf", summary(dpp.pcf, 100)
    yield "pcf, periodic", summary(dpp.pcf, 100, periodic=True)
    yield "K, isotropic", summary(dpp.k_function, 50, correction="isotropic")
    yield "K, polygon", summary(dpp.k_function, 50, STAR)
    yield "G", summary(dpp.g_function, 200)
    yield "F", summary(dpp.f_function, 20)
    yield "structure factor", summary(dpp.structure_factor, 20)
    yield "number variance", summary(dpp.number_variance, 20)


def milliseconds(call, sets):
    """The sets take turns, since the machine's speed drifts."""
    call()
    best = dict.fromkeys(sets, np.inf)
    for name in 3 * sets:
        threads.INSTRUCTION_SET = name
        best[name] = min(best[name], 1e3 * timeit.timeit(call, timer=time.process_time, number=1))
    return np.array(list(best.values()))


def rows(sets, words, slowed):
    for name, call in paths():
        if not words or any(word in name for word in words):
            times = milliseconds(call, sets)
            if (times > MOST_SLOWING * np.minimum.accumulate(times)).any():
                slowed.append(name)
            yield name, f"{times[-1]:.3g} ms", *(f"{x:.2f}" for x in times[:-1] / times[-1])


if __name__ == "__main__":
    print(machine())
    sets, slowed = instruction_sets(), []
    header = ["path", sets[-1], *(f"{name}, over that" for name in sets[:-1])]
    with threadpool_limits(1):
        table(header, rows(sets, sys.argv[1:], slowed))
    sys.exit(f"A wider set is slower in: {'; '.join(slowed)}" if slowed else 0)
