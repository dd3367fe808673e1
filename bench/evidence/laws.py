"""The paper's three models on the unit torus, against their exact laws and against spatstat."""

import itertools
import shutil

import numpy as np
from against_spatstat import in_r, model_in_r
from scipy import stats
from timing import PAPER_MODELS, table

import gpudpp as dpp
from evidence.probe import SIGMAS, call, count_deviations, sigmas_of
from gpudpp._engines.capacity import Capacity
from gpudpp._plan.plan import make_plan

SQUARE, RADII, CELL = dpp.Box([0, 0], [1, 1]), np.array([0.02, 0.04, 0.08]), 1 / 25
COLUMNS = [
    *(f"pairs within {r}" for r in RADII),
    *(f"no point within {2 * r}" for r in RADII),
    "triples in a corner",
    "triples in a row",
    "GNZ, f = 1",
    "GNZ, f = a neighbour within 0.04",
]
BATCH = 10_000


def measured(model, patterns: dpp.Patterns) -> np.ndarray:
    torus, rows = make_plan(model, SQUARE, True, 1e-6), np.empty((len(patterns), len(COLUMNS)))
    arrays = patterns.points, patterns.offsets, len(patterns), RADII, torus.bound, rows
    call("laws", "measure", torus, Capacity(1, 1), 0, *arrays)
    return rows


def triples(model, third: tuple[int, int]) -> float:
    """The 3 x 3 determinant, integrated over three cells, times the number of their shifts."""
    nodes, weights = dpp.Box([0, 0], [CELL, CELL])._quadrature(64)
    cells = [nodes + CELL * np.array(corner) for corner in ((0, 0), (1, 0), third)]
    ab, ac, bc = (model.matrix(x, y) for x, y in itertools.combinations(cells, 2))
    ab, ac, bc, rho = ab[:, :, None], ac[:, None, :], bc[None], model.rho
    determinants = rho**3 - rho * (ab**2 + ac**2 + bc**2) + 2 * ab * ac * bc
    return determinants @ weights @ weights @ weights / CELL**2


def void(model, radius: float) -> float:
    """The Fredholm determinant of K on a disc."""
    nodes, weights = dpp.Ball([0, 0], radius)._quadrature(800)
    return np.linalg.det(np.eye(len(nodes)) - model.matrix(nodes, nodes) * weights)


def expected(model) -> np.ndarray:
    voids = [void(model, 2 * r) for r in RADII]
    pairs = model.rho**2 / 2 * model.ripley_k(RADII)
    return np.array([*pairs, *voids, triples(model, (0, 1)), triples(model, (2, 0)), 0, 0])


def deviations(pool, model, replicates: int, seed: int) -> dict[str, float]:
    """In standard errors. Half of the patterns have one seed, and half the next."""
    centre, law = expected(model), dpp.count_law(model, periodic=True)

    def sums(first: int):
        options = {"periodic": True, "first": first, "workers": 1, "progress": False}
        both = [dpp.sample(model, BATCH, rng=rng, **options) for rng in (seed, seed + 1)]
        rows = np.array([measured(model, patterns) for patterns in both]) - centre
        counts = np.array([patterns.counts for patterns in both])
        # A count is of the whole torus, and a void of one spot.
        figures = np.stack([counts - law.mean(), rows[..., 4]], axis=-1)
        samples = (
            rows.reshape(2 * BATCH, -1),
            (figures[:, ::2] * figures[:, 1::2]).reshape(-1, 2),
            figures[0] * figures[1],
        )
        moments = [
            [np.full(x.shape[1], len(x)), x.sum(axis=0), (x**2).sum(axis=0)] for x in samples
        ]
        return np.concatenate(moments, axis=1), np.bincount(counts.ravel(), minlength=200)

    parts = list(pool.map(sums, range(0, replicates // 2, BATCH)))
    n, total, squares = sum(part[0] for part in parts)
    names = [
        f"{what} of neighbouring {which}"
        for which in ("replicates", "seeds")
        for what in ("counts", "voids")
    ]
    found = dict(zip(COLUMNS + names, total / np.sqrt(squares - total**2 / n), strict=True))
    return count_deviations(sum(part[1] for part in parts), law) | found


def against_spatstat(model, replicates: int) -> dict[str, float]:
    """Two-sample tests. spatstat leaves out the last 0.1% of the spectrum."""
    rows = in_r(
        f"set.seed(1); e <- dppeigen({model_in_r(model)}, trunc = 0.999, Wscale = c(1, 1));"
        f"for (i in 1:{replicates}) with(rdpp(e$eig, e$index), cat(rbind(i, x, y), ''))"
    ).reshape(-1, 3)
    arrays = np.split(rows[:, 1:] % 1, np.flatnonzero(np.diff(rows[:, 0])) + 1)
    theirs = dpp.Patterns.from_arrays(arrays, SQUARE, periodic=True)
    ours = dpp.sample(model, 20 * replicates, periodic=True, rng=0, workers=1)

    def columns(patterns):
        nearest = dpp.g_function(patterns, [0.06]).values
        return np.column_stack(
            [patterns.counts, measured(model, patterns)[:, [1, 2, 6]], nearest]
        ).T

    tests = map(stats.mannwhitneyu, columns(theirs), columns(ours))
    names = ["counts", *(COLUMNS[i] for i in (1, 2, 6)), "G(0.06)"]
    return {f"spatstat's {name}": sigmas_of(t.pvalue) for name, t in zip(names, tests, strict=True)}


def run(pool, quick: bool) -> bool:
    replicates, models = 4 * BATCH if quick else 10**7, PAPER_MODELS.values()
    found = [deviations(pool, model, replicates, 2 * i + 1) for i, model in enumerate(models)]
    has_r = not quick and shutil.which("Rscript") is not None
    if has_r:
        for tested, more in zip(
            found, pool.map(lambda m: against_spatstat(m, 500), models), strict=True
        ):
            tested |= more
    elif not quick:
        print("There is no Rscript, so the two-sample tests did not run, and this part fails.")
    table(
        [f"standard errors from theory, {replicates:,} patterns", *PAPER_MODELS],
        ([name, *(f"{tested[name]:.1f}" for tested in found)] for name in found[0]),
    )
    return (quick or has_r) and all(abs(z) < SIGMAS for tested in found for z in tested.values())
