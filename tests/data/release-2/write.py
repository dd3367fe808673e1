"""The script that wrote this folder, with commit d69e30f installed. Never run it with a later one.

From the folder: PYTHONPATH=../.. python write.py
"""

import contextlib
import gzip
import json
import pickle
import shutil
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from stored_figures import figures_of, noise, slope, tail

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._runs import checkpoint

warnings.simplefilter("ignore")
SPARSE, DENSE = dpp.Gaussian(5, 0.1), dpp.Gaussian(60, 0.04)
UNIT, DISC = dpp.Box([0, 0], [1, 1]), dpp.Ball([0.5, 0.5], 0.7)
HOLED = dpp.Polygon([[0, 0], [1.2, 0], [1, 1], [0, 1.1]], [[[0.4, 0.4], [0.6, 0.4], [0.5, 0.6]]])
R = [0.05, 0.1, 0.2]
CURVES = {
    "k": partial(dpp.k_function, r=R),
    "l": partial(dpp.l_function, r=R),
    "g": partial(dpp.g_function, r=R),
    "f": partial(dpp.f_function, r=R),
    "j": partial(dpp.j_function, r=R),
    "pcf": partial(dpp.pcf, r=R),
    "structure_factor": dpp.structure_factor,
    "number_variance": partial(dpp.number_variance, r=R),
}


def projected():
    lon, lat = np.random.default_rng(1).uniform([10, 60], [10.1, 60.1], (30, 2)).T
    return dpp.read({"lon": lon, "lat": lat}, "hull", project="auto")


def pattern_files():
    marked = [[[0.1, 0.2], [0.5, 0.5], [0.9, 0.3]], []]
    samples = {
        "drawn": dpp.sample(SPARSE, 4, window=HOLED, first=3, rng=2**70),
        "swept": dpp.sample(SPARSE, 3, method="sweep", periodic=True, rng=1),
        "marked": dpp.Patterns.from_arrays(marked, DISC, marks=[["oak", "=ash", "oak"], []]),
        "projected": projected(),
        "items": dpp.sample(dpp.Finite(L=np.eye(4) + 0.5), 3, count=2, rng=1),
    }
    Path("patterns").mkdir()
    for name, patterns in samples.items():
        for suffix in ("parquet", "npz", "csv"):
            patterns.save(path := f"patterns/{name}.{suffix}")
            yield path, dpp.read(path)


def studies():
    kept = {"statistics": {"tail": tail, "noise": noise}, "keep": True, "r": R}
    models = [SPARSE, dpp.Matern(5, 0.04, 2), dpp.Gaussian(1e14, 1e-8)]
    calls = {
        "curves": partial(dpp.study, DENSE, 20, statistics=CURVES, r=R),
        "torus": partial(dpp.study, dpp.Bessel(10, 0.15, 0), 20, periodic=True, r=R),
        "kept": partial(dpp.study, SPARSE, 20, window=DISC, **kept),
        "thinned": partial(dpp.study, dpp.Thinned(DENSE, slope), 20, statistics=CURVES["k"]),
        "list": partial(dpp.study, models, 10, window=UNIT, **kept),
    }
    for name, call in calls.items():
        call(rng=5, out=f"studies/{name}")
        yield f"studies/{name}", dpp.read_study(f"studies/{name}")
    for figure in Path("studies").glob("*/*.png"):  # large, and never read
        if figure != Path("studies/kept/counts.png"):
            figure.unlink()
    Path("studies/list/report.html").unlink()


def stopped(name, call, hidden, is_midway):
    """Keep the checkpoint that Ctrl-C leaves at the first save at which the run `is_midway`."""
    save, has_stopped = checkpoint.Checkpoint.save, []

    def save_and_stop(self, changes):
        save(self, changes)
        if self.state and is_midway(self.state) and not has_stopped:
            has_stopped.append(True)
            raise KeyboardInterrupt

    with (
        mock.patch.object(checkpoint, "SECONDS_BETWEEN_SAVES", -1),
        mock.patch.object(checkpoint.Checkpoint, "save", save_and_stop),
        contextlib.suppress(KeyboardInterrupt),
    ):
        call()
    shutil.copytree(f"scratch/{hidden}", f"unfinished/{name}")
    print(name, json.loads(Path(f"unfinished/{name}/state.json").read_text())["state"].keys())
    result = call()
    shutil.rmtree("scratch")
    return f"unfinished/{name}", result


def unfinished():
    study = partial(dpp.study, rng=5, r=R, out="scratch", workers=1)
    plain = partial(study, DENSE, 5000)
    yield stopped("plain", plain, ".checkpoint", bool)
    curves = partial(study, DENSE, 3000, statistics=CURVES)
    yield stopped("curves", curves, ".checkpoint", bool)
    kept = partial(study, [SPARSE, DENSE], 10, statistics=tail, keep=True)
    yield stopped("list", kept, ".checkpoint", bool)

    def to_file():
        dpp.sample_to("scratch/p.npz", dpp.Thinned(DENSE, 0.002), 1500, rng=5, workers=1)
        return dpp.read("scratch/p.npz").points

    yield stopped("file", to_file, ".p.npz.checkpoint", bool)


def results():
    data, other = dpp.sample(DENSE, rng=1), dpp.sample(DENSE, window=DISC, rng=2)
    sloped = dpp.sample(dpp.Thinned(dpp.Gaussian(150, 0.03), slope), rng=3)
    soil, height = np.array([[1, 2], [2, 3]]), dpp.Raster(np.arange(16).reshape(4, 4) / 9, UNIT)
    trend = partial(dpp.fit, sloped, dpp.Gaussian, method="contrast_k")
    fits = {name: dpp.fit(data, name) for name in ("poisson", "gaussian")}
    features = np.random.default_rng(1).normal(size=(6, 3))
    marks = [np.arange(len(data.points)) % 2]
    marked = dpp.Patterns.from_arrays(data, UNIT, marks=marks)
    return {
        "box": UNIT,
        "ball": DISC,
        "polygon": HOLED,
        "sphere": dpp.Sphere(),
        "finite set": dpp.FiniteSet(features[:, :2]),
        "projected window": dpp.read_window("10,60,11,61", crs="EPSG:4326", project="auto"),
        "region": dpp.sample(SPARSE, 2, window=DISC, region=dpp.Box([0.5, 0], [2, 2]), rng=1),
        "projected": projected(),
        "marked": marked,
        "given": dpp.sample(SPARSE, 2, given=[[0.5, 0.5]], rng=1),
        "of a list": dpp.sample([SPARSE, dpp.Cauchy(5, 0.05, 1)], 2, rng=1),
        "finite K": dpp.Finite(K=np.eye(4) / 3 + 0.1),
        "finite L": dpp.Finite(L=features @ features.T + np.eye(6)),
        "finite features": dpp.Finite(features=features),
        "items": dpp.sample(dpp.Finite(features=features), 3, count=2, rng=1),
        "bessel": dpp.Bessel(10, 0.15, 0),
        "sine": dpp.Sine(6),
        "ginibre": dpp.Ginibre(5, 0.7),
        "power exponential": dpp.PowerExponential(5, 0.2, 3),
        "thinned": dpp.Thinned(SPARSE, soil / 3),
        "raster": height,
        "count law": dpp.count_law(SPARSE, DISC),
        "trace": dpp.trace(SPARSE, rng=1),
        "fit": fits["gaussian"],
        "fit with a trend": trend(trend="x + I(y^2) + x:I(y > 0.5)"),
        "fit with categories": trend(trend="C(soil) + h", covariates={"soil": soil, "h": height}),
        "fit with an intensity": trend(intensity=slope),
        "likelihood fit with a trend": dpp.fit(sloped, dpp.Gaussian, trend="x"),
        "fit to a list": dpp.fit([data, other], "matern", nu=2, method="contrast_pcf"),
        "projected fit": dpp.fit(projected(), "gaussian", method="contrast_k", trend="x"),
        "comparison": dpp.compare(list(fits.values())),
        "ratio": dpp.likelihood_ratio(*fits.values(), replicates=19, rng=1),
        "log likelihoods": dpp.log_likelihood(SPARSE, dpp.sample(SPARSE, 3, rng=1)),
        "envelope": dpp.envelope(data, DENSE, replicates=39, r=R, rng=1),
        "envelope of two": dpp.envelope(data, DENSE, statistic=["l", "g"], replicates=39, rng=1),
        "cross k": dpp.k_function(marked, R, between=("0", "1")),
        **{name: curve(dpp.sample(DENSE, 2, rng=1)) for name, curve in CURVES.items()},
        "study": dpp.study(DENSE, 9, statistics=[CURVES["k"], tail], keep=True, r=R, rng=1),
        "studies": dpp.study([SPARSE, DENSE], 5, r=R, rng=1),
    }


stored = dict([*pattern_files(), *studies(), *unfinished()])
pickles = {name: pickle.dumps(result) for name, result in results().items()}
stored |= {f"pickles/{name}": pickle.loads(content) for name, content in pickles.items()}
Path("pickles.gz").write_bytes(gzip.compress(pickle.dumps(pickles), mtime=0))
Path("figures.json.gz").write_bytes(gzip.compress(json.dumps(figures_of(stored)).encode(), mtime=0))
main(["fit", "patterns/projected.csv", "--bootstrap", "0", "--out", "report"])
Path("report/fit.html").unlink()
