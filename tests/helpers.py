"""Models, comparisons and statistical checks that the tests share."""

import hashlib
import json
import multiprocessing
import os
import shutil
import signal
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from hypothesis import strategies
from scipy import stats

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._engines.cpu import chains
from gpudpp._plan import planner, torus_layout
from gpudpp._plan.plan import make_plan
from gpudpp._sampling import drawing, request

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).with_name("data")
COUNT_LAWS = json.loads((DATA / "count_laws.json").read_text())
PAPER = dpp.Gaussian(rho=50, alpha=0.04)
SIGMAS = 4.5
RELEASE = DATA / "release-1"
SHELL = [[0, 0], [3, 0.2], [3.4, 2], [1.5, 1.6], [0.2, 2.5]]
HOLED = dpp.Polygon(SHELL, [[[1, 0.6], [1.1, 1.1], [1.8, 1.0], [1.7, 0.5]]])
RECORDED = {"box": dpp.Box([2, -1], [5, 1]), "polygon": HOLED}

FAMILIES = {
    "gaussian": (dpp.Gaussian, ()),
    "matern-0.5": (dpp.Matern, (0.5,)),
    "matern-5": (dpp.Matern, (5,)),
    "cauchy-0.5": (dpp.Cauchy, (0.5,)),
    "cauchy-5": (dpp.Cauchy, (5,)),
}


def model_with(name, d, top, rho=1.0):
    """The model of this top eigenvalue, or of the highest that the coupling takes."""
    family, shape = FAMILIES[name]
    bound = family.alpha_max(rho, *shape, d)
    if top == "limit":
        top = torus_layout.coupling_limit(family(rho, bound, *shape, d))
    return family(rho, bound * top ** (1 / d), *shape, d)


@strategies.composite
def models(draw, highest=0.6):
    """Any family, shape and dimension, with a mean spacing from 1e-9 to 1e9."""
    d = draw(strategies.integers(1, 3))
    rho = 10.0 ** (d * draw(strategies.floats(-9, 9)))
    family = draw(strategies.sampled_from([dpp.Gaussian, dpp.Matern, dpp.Cauchy]))
    shape = () if family is dpp.Gaussian else (0.05 * 2000 ** draw(strategies.floats(0, 1)),)
    top = draw(strategies.floats(1e-4, highest))
    return family(rho, family.alpha_max(rho, *shape, d) * top ** (1 / d), *shape, d)


@strategies.composite
def boxes(draw, model, longest=3.0):
    """A box with sides of up to `longest` mean spacings, perhaps thin or far from the origin."""
    spacing = model.rho ** (-1 / model.d)
    sides = [draw(strategies.floats(0.02, longest)) for _ in range(model.d)]
    lower = np.array([draw(strategies.floats(-1e6, 1e6)) for _ in range(model.d)])
    return dpp.Box(lower * spacing, (lower + sides) * spacing)


@contextmanager
def replanned():
    """No plan is carried into or out of this, so that a test may patch what plans depend on."""
    caches = make_plan, planner.choose, request.remembered, chains.usual_setup
    for cache in caches:
        cache.cache_clear()
    try:
        yield
    finally:
        for cache in caches:
            cache.cache_clear()


def drawn_by(sampler, *arguments, **options):
    """Call `sample` with this method and basis, as a resumed run would."""
    with mock.patch.object(drawing, "make_request", partial(request.make_request, sampler=sampler)):
        return dpp.sample(*arguments, **options)


def digest_of(patterns):
    # A torus's sides come from the system's pow, whose last bit may differ between machines.
    content = patterns.offsets.astype("<i8").tobytes() + patterns.points.astype("<f4").tobytes()
    return hashlib.sha256(content).hexdigest()[:16]


def harmonics(x):
    """The real spherical harmonics of degree 0 and 1."""
    return np.column_stack([np.ones(len(x)), np.sqrt(3) * x]) / np.sqrt(4 * np.pi)


def assert_has_law(counts, law):
    assert_mean(counts, law.mean())
    assert_variance(counts, law.var())
    assert_frequencies(counts, law.pmf(range(int(law.mean() + 10 * law.std() + 10))))


def cube(d, side):
    return dpp.Box([0] * d, [side] * d)


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual.offsets, expected.offsets)
    np.testing.assert_array_equal(actual.points, expected.points)


def assert_mean(values, expected):
    values = np.asarray(values, dtype=float)
    stderr = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) <= SIGMAS * stderr)


def assert_variance(values, expected):
    assert_mean((values - values.mean()) ** 2 * len(values) / (len(values) - 1), expected)


def assert_frequencies(counts, pmf):
    """A chi-square test on numbers of patterns, with the rare counts pooled."""
    seen = np.bincount(counts, minlength=len(pmf))
    expected = len(counts) * np.pad(pmf, (0, len(seen) - len(pmf)))
    low, high = np.flatnonzero(expected >= 10)[[0, -1]]
    cuts = np.append(0, np.arange(low + 1, high + 1))
    seen, expected = np.add.reduceat(seen, cuts), np.add.reduceat(expected, cuts)
    statistic = np.sum((seen - expected) ** 2 / expected)
    assert stats.chi2.sf(statistic, len(cuts) - 1) > 2 * stats.norm.sf(SIGMAS)


def close_pairs(patterns, radii):
    """The number of pairs within each radius, for each pattern, by brute force."""
    found = np.zeros((len(patterns), len(radii)))
    counts, sides = patterns.counts, patterns.window.bounds.sides.astype(np.float32)
    lower = patterns.window.bounds.lower
    for n in np.unique(counts[counts > 1]):
        alike = np.flatnonzero(counts == n)
        for rows in np.array_split(alike, 1 + len(alike) // 1024):
            points = patterns.points[patterns.offsets[rows] + np.arange(n)[:, None]]
            axes = np.ascontiguousarray((points - lower).transpose(2, 0, 1), np.float32)
            within = np.zeros((len(radii), n, len(rows)), np.int16)
            for step in range(1, n):
                r2 = 0
                for x, side in zip(axes, sides, strict=True):
                    apart = np.abs(x[step:] - x[:-step])
                    r2 += np.square(np.minimum(apart, side - apart) if patterns.periodic else apart)
                for count, r in zip(within, radii, strict=True):
                    count[step:] += r2 <= r**2
            found[rows] = within.sum(axis=1).T
    return found


def assert_same_figures(actual, expected):
    """Of two studies, to the last bit."""
    np.testing.assert_array_equal(actual.count_histogram, expected.count_histogram)
    pooled = [{"pcf": each.pcf, **each.statistics} for each in (actual, expected)]
    np.testing.assert_equal(*({k: v and vars(v) for k, v in each.items()} for each in pooled))


def recorded(name):
    values = np.genfromtxt(DATA / f"spatstat/{name}_values.csv", delimiter=",", names=True)
    return dpp.read(DATA / f"spatstat/{name}_points.csv", RECORDED[name]), values


def resume_file(folder, *options):
    """It stopped at the sixth of the first pattern's twenty tiles."""
    shutil.copytree(RELEASE / "file/checkpoint", folder / ".p.parquet.checkpoint")
    command = "sample gaussian --rho 50 --alpha 0.04 --retention 0.002 --window 0,0,60,45"
    options = ["--replicates", "2", "--first", "3", "--out", f"{folder}/p.parquet", *options]
    assert main([*command.split(), *options]) == 0
    assert_same(dpp.read(folder / "p.parquet"), dpp.read(RELEASE / "file/p.parquet"))


def killed_at_step(step, call):
    """Run the call in a copy of this process, which dies at its step-th sync, rename or removal."""

    def doomed():
        steps = iter(range(10**9))

        def fatal(function):
            def counted(*arguments, **keywords):
                if next(steps) == step:
                    os.kill(os.getpid(), signal.SIGKILL)
                return function(*arguments, **keywords)

            return counted

        for name in ("fsync", "replace", "unlink", "rmdir"):
            setattr(os, name, fatal(getattr(os, name)))
        call()

    process = multiprocessing.get_context("fork").Process(target=doomed)
    process.start()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0
