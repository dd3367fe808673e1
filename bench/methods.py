"""Hold method="auto" against the best method, and time the spectral sampler's rivals.

    python bench/methods.py auto [TEXT...] | call | rivals | large

`auto` times the standard job, which is the planning and then patterns for 100,000 points, on one
thread. It fails if the planner's choice takes over twice as long as a named method. Only the cases
whose names hold some TEXT are run. `call` times a repeated call for one pattern. `rivals` needs
`pip install dppy`. `large` draws 100,000 repulsive points.
"""

import itertools
import math
import multiprocessing
import resource
import signal
import statistics
import sys
import time
import timeit
import warnings

import numpy as np
from threadpoolctl import threadpool_limits
from timing import PAPER, machine, model_of, seconds_per_pattern, table

import gpudpp as dpp
from gpudpp._plan.methods.offer import job_seconds
from gpudpp._plan.planner import BIDDERS

# For each family and shape, its cases as dimension:top eigenvalue:points. They are in a plain
# window, or on a torus if a "t" follows, and "+" comes before a number of given points.
CASES = {
    ("gaussian", None): "1:.6:100 1:.8:3000 1:.6:50000 2:.95:100 2:.6:3000 3:.3:100 3:.3:3000 "
    "1:.7:300t 1:1:3000t 2:.3:30t 2:.45:50t 2:.6:200t 2:.8:600t 2:1:1000t 3:.3:100t 3:.6:600t "
    "2:.25:50+1 2:.5:100t+5 2:.7:300+30 2:.3:3000+200 1:.8:300+3",
    ("matern", 0.5): "1:.95:100 1:.6:3000 2:.3:100 2:.3:3000 3:.8:100 3:.6:50000 "
    "1:.8:300t 2:.6:150t 3:.45:300t 2:.6:200+2",
    ("matern", 1): "1:.95:100 1:.95:3000 1:.8:50000 2:1:100 2:1:3000 2:.3:50000 3:.3:100 3:.8:3000",
    ("matern", 2): "1:.95:100 1:.95:3000 2:.95:100 2:.3:3000 3:.95:100 3:.3:3000 3:.6:50000",
    ("matern", 5): "1:1:100 1:.8:3000 1:.3:50000 2:1:100 2:.95:3000 2:.8:50000 3:1:100 "
    "2:.7:300t 2:.45:60+1",
    ("cauchy", 0.5): "1:1:100 1:.8:3000 1:.6:50000 2:.95:100 3:.3:3000 2:.6:200t 2:.4:50+1",
    ("cauchy", 1): "1:.6:100 1:.6:3000 2:.3:100 2:.3:3000 2:.6:50000 3:.45:300t",
    ("cauchy", 5): "1:1:100 1:.6:3000 1:.8:50000 2:.8:100 2:.6:3000 3:.3:100 3:.8:3000 3:.6:50000",
    ("bessel", 0): "1:.8:100 2:.95:100 2:.5:300t",
    ("bessel", 2): "1:1:100 2:.6:100",
    ("power-exponential", 1): "1:.6:100 1:.6:3000 1:.8:50000 2:.6:100 2:.3:3000 2:.3:50000 "
    "3:.3:100 2:.3:100t 2:.3:100+2",
    ("power-exponential", 3): "1:.3:100 2:.3:100",
    ("power-exponential", 10): "1:1:100 1:.95:3000 2:.6:100",
    ("ginibre", None): "2:.6:100 2:.8:100 2:.95:3000 2:.3:3000 2:1:400",
}
_ALLOWED = 2
# Patterns are drawn for the first of these times, and scaled up. One rare, vast solve can skew so
# short a run, so a case in which another method seems quicker is timed again for the second.
_TIMED_SECONDS = (0.15, 5.0)
_MOST_TIMED_POINTS = 3000  # of a larger pattern, if a method can draw a region alone


def setting_of(family: str, shape: float | None, case: str) -> tuple:
    """Return the model and the options."""
    spelled, _, given = case.partition("+")
    d, top, points = map(float, spelled.rstrip("t").split(":"))
    shapes = {} if shape is None else {"sigma" if family == "bessel" else "nu": shape}
    shapes |= {} if family == "ginibre" else {"d": int(d)}
    (model,) = dpp.grid(family, rho=points, q=top, **shapes)
    options = {"periodic": spelled.endswith("t"), "workers": 1, "backend": "cpu", "rng": 1}
    if given:
        along = math.ceil(int(given) ** (1 / d))
        lattice = (np.indices([along] * int(d)).reshape(int(d), -1).T + 0.5) / along
        options["given"] = lattice[: int(given)]
    return model, options | {"progress": False}


def standard_job(model, options: dict, limit: float, seconds: float, answer) -> None:
    """Send the method and its seconds. The process is killed once it is sure to pass `limit`."""
    signal.setitimer(signal.ITIMER_PROF, limit)
    start = time.process_time()
    try:
        info = dpp.sample(model, 0, **options).info
    except dpp.InputError:
        return
    planning, share = time.process_time() - start, 1.0
    if model.rho > _MOST_TIMED_POINTS and info["basis"] is None and info["method"] != "tiles":
        share = _MOST_TIMED_POINTS / model.rho
        options |= {"region": dpp.Box([0] * model.d, [share ** (1 / model.d)] * model.d)}
    patterns = job_seconds(0, 1, model.rho) / share
    count, spent = 0, 0.0
    while spent < seconds and count < patterns:
        more = max(1, min(2 * count, math.ceil(patterns - count)))
        # The margin is for a first call's tables, and for a slow pattern.
        signal.setitimer(signal.ITIMER_PROF, 0.3 + 2 * limit * more / patterns)
        start = time.process_time()
        dpp.sample(model, more, first=count, **options)
        count, spent = count + more, spent + time.process_time() - start
    name = info["method"] + f", {info['basis']}" * bool(info["basis"])
    answer.send((name, float(planning + spent / count * patterns)))


def timed(model, options: dict, method: str, limit: float, seconds: float) -> tuple[str, float]:
    """Time the standard job in a new process, in which nothing of it has been planned."""
    received, answer = multiprocessing.Pipe(False)
    arguments = model, options | {"method": method}, limit, seconds, answer
    process = multiprocessing.get_context("fork").Process(target=standard_job, args=arguments)
    process.start()
    process.join()
    return received.recv() if received.poll() else (method, math.inf)


def auto(*texts: str) -> bool:
    small, ratios = dpp.Matern(9, 0.005, 8, d=1), []
    methods = dict.fromkeys(b.method for b in BIDDERS if b.is_automatic and b.serves(small, False))
    for method in methods:  # so that no child pays for an import
        dpp.sample(small, method=method, tolerance=1e-3)

    def row(family: str, shape: float | None, case: str) -> list[str]:
        model, options = setting_of(family, shape, case)
        for seconds in _TIMED_SECONDS:
            chosen, ours = timed(model, options, "auto", 600, seconds)
            others = (method for method in methods if method != chosen.split(",")[0])
            rivals = [timed(model, options, method, ours, seconds) for method in others]
            rival, theirs = min(rivals, key=lambda found: found[1])
            if ours < 1.25 * theirs:
                break
        ratios.append(ours / min(ours, theirs))
        beside = f"{rival}: {theirs:.3g}" if theirs < math.inf else "refused or slower"
        return [f"{family} {shape} {case}", chosen, f"{ours:.3g}", beside, f"{ratios[-1]:.1f}"]

    cases = [(*kind, case) for kind, spelled in CASES.items() for case in spelled.split()]
    cases = [c for c in cases if not texts or any(t in " ".join(map(str, c)) for t in texts)]
    table(["case", "auto takes", "seconds", "best other", "ratio"], itertools.starmap(row, cases))
    print(f"\nworst of {len(ratios)}: {max(ratios):.1f} (target: at most {_ALLOWED})")
    return all(ratio <= _ALLOWED for ratio in ratios)


def call() -> bool:
    def ratio() -> float:
        pattern = timeit.timeit(many, number=1, timer=time.process_time) / 2000
        return timeit.timeit(one, number=200, timer=time.process_time) / 200 / pattern

    def many() -> None:
        dpp.sample(PAPER, 2000, workers=1, backend="cpu", progress=False)

    def one() -> None:
        dpp.sample(PAPER)

    found = statistics.median(ratio() for _ in range(15))
    print(f"a repeated call for one pattern takes {found:.1f} patterns' time (target: at most 10)")
    return found <= 10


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
    parts = {"auto": auto, "call": call, "rivals": rivals, "large": large}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", dpp.ThinBoxWarning)
    print(machine())
    sys.exit(not parts[sys.argv[1]](*sys.argv[2:]))
