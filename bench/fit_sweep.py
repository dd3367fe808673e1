"""Fit every family at three repulsions, in five windows, with and without a trend.

    ./run python bench/fit_sweep.py [--sample 6] [--workers 2] [--only WORD ...]

A cell is one pattern of 400 points or 40 patterns of 50. It passes if

- its default fit has an AIC;
- a dense determinant finds no range that beats the fit's by over 0.2;
- the likelihood's estimate, and for 40 patterns every method's, is within 4 standard errors.

The likelihood's standard error is `stderr`. Another method's is the jackknife's over eight groups
of patterns, or the likelihood's if that is larger: at the bound the jackknife gives 0.
"""

import argparse
import itertools
import os
import sys
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import dense_determinant as dense
import numpy as np
import shapely

import gpudpp as dpp

FAMILIES = {
    "gaussian": (dpp.Gaussian, {}),
    "matern": (dpp.Matern, {"nu": 2}),
    "cauchy": (dpp.Cauchy, {"nu": 2}),
    "bessel": (dpp.Bessel, {"sigma": 0}),
    "power-exponential": (dpp.PowerExponential, {"nu": 4}),
    "ginibre": (dpp.Ginibre, {}),
}
WINDOWS = ("square", "strip", "quadrats", "disc", "holed")
OTHERS = ("contrast_k", "contrast_pcf", "composite", "palm")
SLOPE = 0.7  # the trend's fall across the window, in the logarithm
GROUPS = 8


@dataclass(frozen=True)
class Cell:
    family: str
    q: float
    window: str
    trend: bool
    replicates: int

    def __str__(self) -> str:
        trend = "trend" if self.trend else "flat"
        return f"{self.family} q={self.q} {self.window} {trend} x{self.replicates}"


CELLS = [
    Cell(*values)
    for values in itertools.product(FAMILIES, (0.3, 0.7, 0.95), WINDOWS, (False, True), (1, 40))
]


def window_of(name: str, area: float):
    """Return the window, and a function from a step to a rule in it. The mean spacing is 1."""
    side, turn = np.sqrt(area), np.eye(2)
    if name == "disc":
        radius = side / np.sqrt(np.pi)
        return dpp.Ball([0, 0], radius), lambda step: dense.Rule.on_disc(radius, step)
    if name == "quadrats":
        count = round(area / 4)
        corners = 5.0 * np.array([divmod(i, int(np.sqrt(count))) for i in range(count)])
        parts = np.hstack([corners, corners + 2])
    elif name == "holed":
        frame = [(0, 0, 10, 2), (0, 6, 10, 10), (0, 2, 3, 6), (7, 2, 10, 6)]
        parts = np.array(frame) * side / np.sqrt(84)
        turn = np.array([[np.cos(0.4), np.sin(0.4)], [-np.sin(0.4), np.cos(0.4)]])
    else:
        parts = np.array([(0, 0, side, side) if name == "square" else (0, 0, area, 1)])
    outline = shapely.transform(shapely.union_all(shapely.box(*parts.T)), lambda x: x @ turn)
    window = dpp.Polygon(outline) if len(parts) > 1 else dpp.Box(parts[0, :2], parts[0, 2:])
    return window, lambda step: dense.Rule.on_rectangles(parts, step, turn)


def gain_by_determinant(cell: Cell, result: dpp.Fit, rule_for) -> tuple[float, float]:
    """Return the most that another range gains, and the gap to the likelihood that was reported."""
    base, name = result.model.base, type(result.model.base).repulsion
    power = 2 if name == "beta" else 1
    share, value = np.sqrt(base.top_eigenvalue), getattr(base, name)
    error = result.stderr[name] / value * share / power
    # Ginibre's kernel is smooth enough for nodes that lie further apart.
    is_smooth = cell.family == "ginibre"
    unit = (1.35 if is_smooth else 1) / np.sqrt(base.rho) / (1.3 if cell.replicates > 1 else 1)
    step = unit * max(share, 0.5) * (0.66 - 0.28 * share**2)
    rules = rule_for(step), rule_for(min(step, unit * max(share, 0.3) * 0.42))

    def at(t: float) -> float:
        model = replace(base, **{name: value * (t / share * (1 - 1e-12)) ** power})
        for thinning in result.model.thinnings:
            model = dpp.Thinned(model, thinning)
        return dense.log_likelihood(model, result.patterns, *rules)

    # A parabola through three near values finds a slope. The others find a higher peak elsewhere.
    middle = min(share, 1 - error)
    near = np.array([middle - error, share if share < 1 - error / 4 else middle, middle + error])
    tried = {t: at(t) for t in {share, *near}}
    between = np.linspace(near[0] - error, min(near[2] + error, 1), 201)
    parabola = np.polyfit(near, [tried[t] for t in near], 2)
    far = [t for t in (0.7, 0.85, 1) if abs(t - share) > 2 * error] if cell.replicates > 1 else []
    gains = [np.polyval(parabola, between).max() - np.polyval(parabola, share)]
    gains += [other - tried[share] for other in (*tried.values(), *map(at, far))]
    return max(gains), tried[share] - result.log_likelihood


def run(cell: Cell) -> tuple[Cell, dict]:
    warnings.simplefilter("ignore", dpp.DataWarning)
    (family, shape), started = FAMILIES[cell.family], time.process_time()
    kept = -np.expm1(-SLOPE) / SLOPE if cell.trend else 1
    window, rule_for = window_of(cell.window, (400 if cell.replicates == 1 else 50) / kept)
    model = truth = family.with_repulsion(np.sqrt(cell.q), rho=1, **shape)
    if cell.trend:
        left, width = window.bounds.lower[0], window.bounds.sides[0]
        model = dpp.Thinned(truth, lambda x: np.exp(-SLOPE * (x[:, 0] - left) / width))
    # No finer one is in reach for Bessel's kernel in a long strip.
    tolerance = (
        1e-2 if (cell.family, cell.window, cell.replicates) == ("bessel", "strip", 1) else 1e-3
    )
    patterns = dpp.sample(
        model, cell.replicates, window=window, rng=CELLS.index(cell), workers=1, tolerance=tolerance
    )
    options, name = shape | ({"trend": "x"} if cell.trend else {}), family.repulsion
    drawn = time.process_time()
    result = dpp.fit(patterns, family, **options)
    if result.aic is None:
        return cell, {"failed": ["no AIC"]}
    found = {"seconds": time.process_time() - drawn, "error": result.likelihood_error}
    found["gain"], found["gap"] = gain_by_determinant(cell, result, rule_for)
    error = result.stderr[name]
    found["likelihood"] = (result.parameters[name] - getattr(truth, name)) / error

    def estimate(method: str, leaving: int | None = None) -> float:
        arrays = [x for i, x in enumerate(patterns) if i % GROUPS != leaving]
        some = dpp.Patterns.from_arrays(arrays, window)
        return dpp.fit(some, family, method=method, **options).parameters[name]

    for method in OTHERS if cell.replicates > 1 else ():
        miss = estimate(method) - getattr(truth, name)
        # The jackknife can only raise the standard error, so a near estimate has no need of it.
        spread = 0.0
        if abs(miss) > 2 * error:
            spread = np.std([estimate(method, group) for group in range(GROUPS)])
        found[method] = miss / max(error, spread * np.sqrt(GROUPS - 1))
    failed = [method for method in ("likelihood", *OTHERS) if not abs(found.get(method, 0)) < 4]
    found["failed"] = failed + ["gain"] * (not found["gain"] <= 0.2)
    return cell, found | {"in all": time.process_time() - started}


def attempted(cell: Cell) -> tuple[Cell, dict]:
    try:
        return run(cell)
    except (dpp.InputError, np.linalg.LinAlgError) as error:
        return cell, {"failed": [traceback.format_exception(error)[-2].strip(), repr(error)]}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sample", type=int, help="run so many cells, spread over the sweep")
    parser.add_argument("--only", nargs="+", default=[], help="words that a cell's name must have")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    cells = [cell for cell in CELLS if set(options.only) <= set(str(cell).split())]
    # Steps of 67 go through every family, and change all else too.
    cells = [cells[67 * i % len(cells)] for i in range(options.sample or len(cells))]
    results = []
    with ProcessPoolExecutor(options.workers) as pool:
        for cell, found in pool.map(attempted, cells):
            figures = (f"{name} {x:.2f}" for name, x in found.items() if name != "failed")
            verdict = [f"FAILED: {', '.join(found['failed'])}"] * bool(found["failed"])
            print(f"{cell}:", ", ".join([*figures, *verdict]), flush=True)
            results.append(found)
    failures = sum(bool(found["failed"]) for found in results)
    print(f"{len(results)} cells, of which {failures} failed. The largest in size:")
    for name in ("error", "gain", "gap", "likelihood", *OTHERS, "seconds"):
        print(f"  {name}: {max(abs(found.get(name, 0)) for found in results):.2f}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
