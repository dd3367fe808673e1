"""The tile sampler on a CPU, and the fit of a kernel that oscillates.

    python bench/tiles.py [speed] [laws] [gaussian] [ginibre] [bessel]

`speed` times one thread and two. `laws` holds 10^5 small patterns against theory, and `gaussian`
and `ginibre` one of 10^6 points, which take ten minutes and half an hour. `bessel` fits 100
patterns. It fails if a target is missed.
"""

import argparse
import resource
import sys
import time

import numpy as np
from evidence.probe import SIGMAS
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits
from timing import machine, model_of, table

import gpudpp as dpp
from gpudpp._core.numerics.quadrature import panels
from gpudpp._plan.tiles import reach_of

MODELS = {"gaussian": model_of(dpp.Gaussian, (), 2, 1), "ginibre": dpp.Ginibre(1)}
EDGES = np.linspace(0, 1.5, 6)


def drawn(model, side: float, replicates: int = 1, **options):
    """Return the patterns, and the milliseconds for each point once the modes are found."""
    options = {"method": "tiles", "backend": "cpu", "rng": 1, "progress": False} | options
    dpp.sample(model, window=dpp.Box([0, 0], [7, 7]), **options)
    start = time.perf_counter()
    patterns = dpp.sample(model, replicates, window=dpp.Box([0, 0], [side, side]), **options)
    return patterns, 1e3 * (time.perf_counter() - start) / len(patterns.points)


def speed(given) -> bool:
    def row(name: str, points: int):
        one, two = (drawn(MODELS[name], points**0.5, workers=n)[1] for n in (1, 2))
        return name, f"{points:,}", f"{one:.2f}", f"{one / two:.2f}"

    header = ["", "points", "ms a point", "two threads over one"]
    table(header, (row(*each) for each in (("gaussian", 10**4), ("ginibre", 10**5))))
    return True


def count_variance(model, side: float) -> float:
    x, weights = panels(np.array([0, min(side, 4)]), 48)
    overlaps = 2 * weights * (side - x)
    return side**2 - overlaps @ model.kernel(np.hypot(x[:, None], x)) ** 2 @ overlaps


def pairs_across(model, tile: float, across: int):
    """Return the mean number of pairs, in each bin, that lie in different tiles of a square."""
    r, weights = panels(EDGES)
    whole, one = (2 * np.pi * s**2 - 8 * s * r + 2 * r**2 for s in (tile * across, tile))
    return (r * model.pcf(r) * (whole - across**2 * one) * weights).reshape(-1, 16).sum(axis=1) / 2


def deviations(model, points, owners, units: int, across: int):
    """Return misses in standard errors, from squares of tiles that are all but independent."""
    tile, found = reach_of(model, 1e-6), []
    side = tile * across

    def score(values, expected):
        return (values.mean(axis=0) - expected) / values.std(axis=0) * len(values) ** 0.5

    for box in (side, tile, 1):
        inside = (np.abs(points - tile * (across // 2)) <= box / 2).all(axis=1) | (box == side)
        counts = np.bincount(owners[inside], minlength=units)
        found += [score(counts, box**2), score((counts - box**2) ** 2, count_variance(model, box))]
    i, j = KDTree(np.c_[points, 2 * owners]).query_pairs(EDGES[-1], output_type="ndarray").T
    parted = (points[i] // tile != points[j] // tile).any(axis=1)
    apart = np.linalg.norm(points[i] - points[j], axis=1)[parted]
    pairs = np.histogram2d(owners[i[parted]], apart, [np.arange(units + 1), EDGES])[0]
    return [*found, max(score(pairs, pairs_across(model, tile, across)), key=abs)]


def shown(rows) -> bool:
    boxes = ("the square", "a tile's size", "a spacing's")
    header = [f"{moment} in {box}" for box in boxes for moment in ("mean", "variance")]
    table(
        ["standard errors from theory", *header, "pairs across borders, at worst"],
        ([name, *(f"{each:.1f}" for each in found)] for name, found in rows.items()),
    )
    return np.abs([*rows.values()]).max() < SIGMAS


def laws(given) -> bool:
    rows = {}
    for name, model in MODELS.items():
        side = 2 * reach_of(model, 1e-6) * (1 - 1e-12)
        patterns = drawn(model, side, 10**5, workers=given.workers)[0]
        owners = np.repeat(np.arange(10**5), patterns.counts)
        rows[name] = deviations(model, patterns.points, owners, 10**5, 2)
    return shown(rows)


def one_large(name: str, given) -> tuple[bool, float, float]:
    """Squares of four tiles by four are taken a tile apart. The whole count is held too."""
    model = MODELS[name]
    small = drawn(model, 100, 3, workers=given.workers)[1]
    patterns, large = drawn(model, 1000, workers=given.workers)
    peak, tile = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, reach_of(model, 1e-6)
    count = (len(patterns.points) - 1e6) / count_variance(model, 1000) ** 0.5
    print(f"\n{name}: {small:.2f} ms a point at 10⁴, {large:.2f} at 10⁶, in {peak:.2f} GB")
    print(f"{len(patterns.points):,} points, {count:.1f} standard deviations from the mean")
    (cells, points), across = np.divmod(patterns.points, 5 * tile), int(1000 / 5 / tile)
    kept = ((cells < across) & (points < 4 * tile)).all(axis=1)
    found = deviations(model, points[kept], (cells[kept] @ [across, 1]).astype(int), across**2, 4)
    return shown({name: found}) and abs(count) < SIGMAS, large / small, peak


def gaussian(given) -> bool:
    agrees, growth, peak = one_large("gaussian", given)
    return agrees and growth <= 1.3 and peak < 1


def ginibre(given) -> bool:
    return one_large("ginibre", given)[0]


def bessel(given) -> bool:
    patterns = dpp.sample(dpp.Bessel(100, 0.05, 0), 100, window=dpp.Box([0, 0], [2, 2]), rng=1)
    with threadpool_limits(given.workers):
        fits = [dpp.fit(patterns[i : i + 1], dpp.Bessel, sigma=0) for i in range(100)]
    errors = np.array([each.model.alpha for each in fits]) - 0.05
    error, at_bound = np.sqrt(np.mean(errors**2)), sum(each.at_bound for each in fits)
    print(f"\nBessel's α: bias {errors.mean():.4f}, error {error:.4f}, {at_bound} at the bound")
    return error < 0.002


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gaussian, speed, laws, ginibre, bessel)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    print(machine())
    failed = [name for name in given.parts or parts if not parts[name](given)]
    sys.exit(f"\nfail: {', '.join(failed)}" if failed else print("\npass"))
