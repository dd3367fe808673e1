"""R's whole numbers arrive as floats, so an argument that wants an integer takes 3.0 for 3."""

import dataclasses
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import PAPER, cube

import gpudpp as dpp

SMALL = {"window": cube(2, 0.5), "rng": 1}
R = [0.05, 0.1]


@cache
def data():
    return dpp.sample(PAPER, 3, rng=1)


@cache
def fitted(**fixed):
    return dpp.fit(dpp.sample(PAPER, **SMALL), dpp.Poisson, **fixed)


def drawn(*arguments, **options):
    return dpp.sample(*arguments, **SMALL | options).points


def streamed(n):
    batches = dpp.stream(PAPER, n(3), batch=n(2), first=n(1), **SMALL | {"rng": n(2)})
    return [batch.points for batch in batches]


def saved(n):
    dpp.sample_to("p.npz", PAPER, n(2), rng=n(1), first=n(1), workers=n(1), overwrite=True)
    patterns = dpp.read("p.npz")
    return patterns.points, repr(patterns.info["seed"])


def column_drawn(n):
    def corner(points):
        return points.min(axis=0)

    study = dpp.study(PAPER, n(3), statistics=[corner], keep=True, **SMALL)
    return study.statistics["corner"].plot(column=n(1)).dataLim.bounds[::2]


def enveloped(model, **sizes):
    test = dpp.envelope(fitted().patterns, model, r=R, level=0.5, **sizes)
    return test.lower, test.p_value


def table_read(n):
    columns = {"a": [1, 1, 2], "b": [0.1, 0.4, 0.7], "c": [0.3, 0.8, 0.2], "d": ["u", "v", "u"]}
    patterns = dpp.read(columns, cube(2, 1), columns=[n(3), n(2)], replicate=n(1), marks=n(4))
    return patterns.points, patterns.offsets, patterns.marks


def map_read(n):
    points = np.array([[530100.0, 180100], [530700, 180400]])
    box = dpp.Box([530000, 180000], [531000, 181000])
    return dpp.read(points, box, crs=n(27700), project=n(32630))


def band_read(n):
    header = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    Path("grid.asc").write_text(header + "3 4\n")
    return dpp.read_raster("grid.asc", column=n(1)).values


# Each takes the type of its whole numbers.
CALLS = {
    "replicates, first, workers": lambda n: drawn(PAPER, n(2), first=n(3), workers=n(1)),
    "replicates of a list": lambda n: drawn([PAPER, PAPER], n(2), first=n(3)),
    "rng": lambda n: drawn(PAPER, rng=n(7)),
    "rng as a list": lambda n: drawn(PAPER, rng=[n(7), n(8)]),
    "rng as an array": lambda n: drawn(PAPER, rng=np.array([n(7), n(8)])),
    "the seed that is recorded": lambda n: repr(dpp.sample(PAPER, rng=n(7)).info["seed"]),
    "count": lambda n: drawn(PAPER, count=n(9), periodic=True),
    "given items": lambda n: drawn(dpp.Finite(L=np.eye(4) + 1), window=None, given=[n(2)]),
    "stream": streamed,
    "sample_to": saved,
    "study": lambda n: dpp.study(PAPER, n(3), first=n(1), rng=n(2), workers=n(1)).pcf.mean,
    "a study's column": column_drawn,
    "trace": lambda n: dpp.trace(PAPER, replicate=n(1), **SMALL | {"rng": n(2)}).pattern,
    "d": lambda n: repr([dpp.Poisson(5, n(1)), dpp.Gaussian(5, 0.1, n(3))]),
    "d with a shape": lambda n: repr(
        [kind(5, 0.01, 2, n(1)) for kind in (dpp.Matern, dpp.Cauchy, dpp.Bessel)]
    ),
    "d of a function": lambda n: repr(
        [dpp.Kernel(np.inner, n(1)).d, dpp.Stationary(lambda k: np.exp(-k * k), n(1)).d]
    ),
    "d of a bound": lambda n: dpp.PowerExponential.alpha_max(5, 2, n(3)),
    "d of a share": lambda n: repr(dpp.Gaussian.with_repulsion(0.5, rho=5, d=n(1))),
    "d of a grid": lambda n: repr(dpp.grid("gaussian", rho=5, q=0.5, d=[n(1), n(2)])),
    "d of a fit": lambda n: repr(dpp.fit(data(), dpp.Poisson, d=n(2)).model),
    "radii": lambda n: dpp.Ginibre(5).radii(n(3), n(2), rng=n(1)),
    "a count's chance": lambda n: dpp.count_law(PAPER).pmf(n(50)),
    "grid of f": lambda n: dpp.f_function(data(), R, grid=n(9), workers=n(1)).mean,
    "grid of j": lambda n: dpp.j_function(data(), R, grid=n(9)).mean,
    "grid of a variance": lambda n: dpp.number_variance(data(), R, grid=n(9)).mean,
    "marks and between": lambda n: (
        dpp.k_function(
            dpp.Patterns.from_arrays([data()[0][:20]], cube(2, 1), marks=[[n(1), n(2)] * 10]),
            R,
            between=(n(1), n(2)),
        ).mean
    ),
    "envelope": lambda n: enveloped(PAPER, replicates=n(19), rng=n(1), workers=n(1)),
    "envelope of a fit": lambda n: enveloped(fitted(), outer=n(19), inner=n(19), rng=n(1)),
    "interval": lambda n: fitted().interval(0.5, replicates=n(5), rng=n(1), workers=n(1)),
    "likelihood_ratio": lambda n: dataclasses.astuple(
        dpp.likelihood_ratio(fitted(rho=50), fitted(), replicates=n(19), rng=n(1))
    ),
    "a pattern's index": lambda n: data()[n(-1)],
    "a study's index": lambda n: dpp.study([PAPER, PAPER], 2, **SMALL)[n(1)].count_histogram,
    "a state's index": lambda n: dpp.trace(PAPER, **SMALL).upper[n(1)],
    "rvs": lambda n: [dpp.count_law(PAPER).rvs(size, n(1)) for size in (n(3), (n(2), n(3)))],
    "columns": table_read,
    "codes of systems": lambda n: map_read(n).points,
    "a frame's system": lambda n: map_read(n).to_geopandas(n(4326)).crs.to_wkt(),
    "a raster's system": lambda n: repr(dpp.Raster([[1]], cube(2, 1), n(27700)).crs),
    "a band": band_read,
    "items": lambda n: [
        (items := dpp.Finite(L=np.eye(4) + 1)).greedy(n(2)),
        items.log_prob([n(1), n(3)]),
        drawn(items, window=None, excluded=[n(2)]),
    ],
    "ensembles": lambda n: drawn(dpp.ensembles.Fourier(n(5), n(2)), window=None),
    "a fit's window": lambda n: fitted().plot(window=n(0)).get_xlim(),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_whole_float_does_what_its_integer_does(name, figures, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    np.testing.assert_equal(CALLS[name](float), CALLS[name](int))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_so_does_one_of_numpys(kind):
    np.testing.assert_equal(drawn(PAPER, kind(2), rng=kind(7)), drawn(PAPER, 2, rng=7))


def test_so_does_a_gpus_number(emulate):
    from gpudpp._sampling.backends import indices_of

    emulate(devices=2)
    assert repr([indices_of(1.0), indices_of([1.0, 0.0])]) == "[[1], [1, 0]]"


@pytest.mark.parametrize("value", [1.5, -1.0, np.nan, np.inf])
@pytest.mark.parametrize("name", ["replicates", "rng", "first", "count", "workers"])
def test_any_other_float_is_refused(name, value):
    with pytest.raises(dpp.InputError, match=f"{name}={value}"):
        dpp.sample(PAPER, **{name: value})


@pytest.mark.parametrize("seed", [2.0**53 + 2, np.float32(2**25), [1.0, 1e19]])
def test_a_seed_that_a_float_may_have_rounded_is_refused(seed):
    with pytest.raises(dpp.InputError, match="may have lost digits"):
        dpp.sample(PAPER, rng=seed)


def test_a_fit_does_not_round_its_dimension():
    with pytest.raises(dpp.InputError, match=r"d=2\.5"):
        dpp.fit(data(), dpp.Poisson, d=2.5)
