"""The law along an axis, for each family at its bound: in large patterns, and in small windows."""

from dataclasses import replace
from unittest import mock

import numpy as np
from scipy import spatial, stats
from timing import model_of, table

import gpudpp as dpp
from evidence.probe import SIGMAS, count_deviations
from gpudpp._plan.axis.half_space import HalfLines, Spectrum
from gpudpp._plan.axis.slack import Gaps

SHAPES = {
    "Gaussian": (dpp.Gaussian, ()),
    "Matérn 1": (dpp.Matern, (1,)),
    "Cauchy 2": (dpp.Cauchy, (2,)),
    "Bessel 20": (dpp.Bessel, (20,)),
    "power exponential 1.5": (dpp.PowerExponential, (1.5,)),
}
OPTIONS = {"method": "axis", "backend": "cpu", "workers": 1, "progress": False}
RADII, TRIPLE_RADIUS = (0.4, 0.8), 0.8
BLOCKS = (1000, 30, 12)  # the side of a block, whose sums are taken as independent, by dimension
SMALL_MEANS = (1.0, 0.5, 0.2)  # the points in a small window, likewise


def triples_expected(model) -> float:
    """Return the ordered pairs of points that lie on one side of a point, and near it."""
    d, uniforms = model.d, stats.qmc.Sobol(2 * model.d, seed=1).random(2**19)
    u = TRIPLE_RADIUS * (2 * uniforms.reshape(-1, 2, d) - 1)
    u[..., -1] = np.abs(u[..., -1])
    is_near = (np.linalg.norm(u, axis=2) < TRIPLE_RADIUS).all(axis=1)
    first, second = u[is_near].transpose(1, 0, 2)
    r = np.linspace(0, 2 * TRIPLE_RADIUS, 4097)
    a, b, c = (
        np.interp(np.linalg.norm(v, axis=1), r, model.kernel(r))
        for v in (first, second, first - second)
    )
    phases = model._field * (first[:, 0] * second[:, -1] - first[:, -1] * second[:, 0])
    determinants = 1 - a * a - b * b - c * c + 2 * a * b * c * np.cos(phases)
    return determinants.sum() / len(u) * ((2 * TRIPLE_RADIUS) ** d / 2) ** 2


def block_means(points: np.ndarray, blocks: int) -> dict[str, np.ndarray]:
    """Return each figure for each unit of volume, in every block. A rim of 1 surrounds those."""
    d = points.shape[1]
    side, shape = BLOCKS[d - 1], (blocks,) * d
    cubes = np.floor(points - 1).astype(np.int64)
    is_inner = ((cubes >= 0) & (cubes < blocks * side)).all(axis=1)
    block = np.where(is_inner, np.ravel_multi_index(tuple(cubes.T // side), shape, "clip") + 1, 0)

    def mean(owners, weights=None) -> np.ndarray:
        return np.bincount(block[owners], weights, 1 + blocks**d)[1:] / side**d

    def by_block(values: np.ndarray) -> np.ndarray:
        return values.reshape((blocks, side) * d).mean(axis=tuple(range(1, 2 * d, 2))).ravel()

    numbers = np.ravel_multi_index(tuple(cubes[is_inner].T), (blocks * side,) * d)
    counts = np.bincount(numbers, minlength=(blocks * side) ** d)
    found = {"count": by_block(counts), "variance": by_block((counts - 1) ** 2)}
    found["void"] = by_block(counts == 0)
    pairs = spatial.KDTree(points, balanced_tree=False, compact_nodes=False).query_pairs(
        max(RADII), output_type="ndarray"
    )
    steps = points[pairs[:, 1]] - points[pairs[:, 0]]
    lengths, is_forward = np.linalg.norm(steps, axis=1), steps[:, -1] > 0
    earlier, later = np.where(is_forward, pairs.T, pairs.T[::-1])
    # Half of all directions count as along the axis.
    is_along = np.abs(steps[:, -1]) >= lengths * (0, 0.5**0.5, 0.5)[d - 1]
    for r in RADII:
        found[f"pairs along, {r}"] = mean(earlier[is_along & (lengths < r)])
        if d > 1:
            found[f"pairs across, {r}"] = mean(earlier[~is_along & (lengths < r)])
    for name, ends in (("ahead", earlier), ("behind", later)):
        near = np.bincount(ends[lengths < TRIPLE_RADIUS], minlength=len(points))
        found[f"triples {name}"] = mean(slice(None), near * (near - 1))
    return found


def large_deviations(model, points: int, seed: int, **options) -> dict[str, float]:
    """Return how many standard errors each figure lies from theory. The intensity must be 1."""
    d = model.d
    blocks = max(2, round(min(points, 10**6) ** (1 / d) / BLOCKS[d - 1]))
    window = dpp.Box([0] * d, [blocks * BLOCKS[d - 1] + 2] * d)
    patterns = (
        dpp.sample(model, window=window, rng=seed, first=i, **OPTIONS | options).points
        for i in range(-(-points // (blocks * BLOCKS[d - 1]) ** d))
    )
    parts = [block_means(pattern, blocks) for pattern in patterns]
    law, triples = dpp.count_law(model, dpp.Box([0] * d, [1] * d)), triples_expected(model)
    theory = {"count": 1, "variance": law.var(), "void": law.pmf(0)}
    theory |= {"triples ahead": triples, "triples behind": triples}
    for r in RADII:
        theory[f"pairs along, {r}"] = theory[f"pairs across, {r}"] = model.ripley_k(r) / min(
            2 * d, 4
        )
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: (x.mean() - theory[name]) / stats.sem(x) for name, x in values.items()}


def small_deviations(model, replicates: int, seed: int) -> dict[str, float]:
    d = model.d
    window = dpp.Box([0] * d, [SMALL_MEANS[d - 1] ** (1 / d)] * d)
    counts = dpp.sample(model, replicates, window=window, rng=seed, **OPTIONS).counts
    return count_deviations(np.bincount(counts), dpp.count_law(model, window))


def faults(points: int) -> dict[str, float]:
    """Return the largest departure under each planted fault. Each has tables of its own."""
    sound_sheets, sound_distances = HalfLines.sheets, Gaps.distances

    def of_all_space(lines, has_ahead):
        sheets = sound_sheets(lines, has_ahead)
        deepest = sheets.coefficients[:, -1:].repeat(sheets.depths.size, axis=1)
        return replace(sheets, coefficients=deepest)

    def largest(top: float) -> float:
        found = large_deviations(model_of(dpp.Gaussian, (), 2, top), points, 1, backend="cpu")
        return max(map(abs, found.values()))

    # J(x, x) is the integral of phi / (1 - phi), which is -log(1 - q) for the planar Gaussian.
    j_bound = property(lambda spectrum: -np.log(1 - spectrum.top))
    with (
        mock.patch.object(HalfLines, "sheets", of_all_space),
        mock.patch.object(Spectrum, "bound", j_bound),
    ):
        found = {"the J of all space in place of R": largest(0.625)}
    with mock.patch.object(Gaps, "distances", lambda *given: sound_distances(*given).clip(max=1)):
        return found | {"no neighbour past one spacing": largest(0.9375)}


def run(pool, quick: bool) -> bool:
    points, replicates = (10**5, 5000) if quick else (10**7, 10**6)
    settings = [(d, name) for d in (1, 2, 3) for name in SHAPES]
    settings = settings[1:13:3] if quick else [*settings, (2, "Ginibre 0.5")]

    def deviations(number: int) -> list[dict[str, float]]:
        d, name = settings[number]
        model = model_of(*SHAPES[name], d, 1) if name in SHAPES else dpp.Ginibre(1, 0.5)
        share = 4 if quick and d == 3 else 1
        return [
            large_deviations(model, points // share, number),
            small_deviations(model, replicates // share, number),
        ]

    found = []

    def row(setting, parts) -> list[str]:
        found.extend(abs(z) for part in parts for z in part.values())
        worst = (max(part.items(), key=lambda item: abs(item[1])) for part in parts)
        return [*setting, *(f"{abs(z):.1f} ({name})" for name, z in worst)]

    header = ["d", "family", f"{points:,} points", f"{replicates:,} small windows"]
    table(header, map(row, settings, pool.map(deviations, range(len(settings)))))
    print(f"the worst of {len(found)} figures is {max(found):.1f} standard errors from theory")
    planted = faults(3 * 10**5)
    print(*(f"{name}: {z:.0f} standard errors" for name, z in planted.items()), sep="\n")
    return max(found) < SIGMAS < min(planted.values())
