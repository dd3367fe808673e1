"""The public figures of a stored result, so that two releases can be compared on the same file."""

import json
from collections.abc import Mapping

import numpy as np

import gpudpp as dpp

# The first class that an object belongs to names its attributes.
ATTRIBUTES = {
    dpp.Patterns: "points offsets marks window periodic info",
    dpp.Study: "count_histogram count_mean count_variance pcf statistics window periodic info",
    dpp.Estimate: "value stderr theory",
    dpp.PooledCurve: "r mean stderr theory bandwidth",
    dpp.PooledValue: "mean stderr patterns",
    dpp.Curves: "r values mean stderr bandwidth error",
    dpp.Envelope: "r observed central lower upper p_value level parts",
    dpp.Fit: "models method patterns parameters coefficients at_bound",
    dpp.Comparison: "fits",
    dpp.LikelihoodRatio: "statistic p_value simulated",
    dpp.Trace: "times stopping_time coalescence_time pattern",
    dpp.Raster: "values box",
    dpp.Finite: "eigenvalues",
    dpp.Space: "d volume",
}


def tail(points):
    """A user's statistic, which a pickle or a resumed study can name."""
    return float(len(points) > 5)


def noise(points, rng):
    return rng.random(2)


def slope(points):
    return 0.3 + 0.6 * points[:, 0]


def figures_of(thing):
    """Return its numbers and text as JSON holds them."""
    if isinstance(thing, dpp.Studies):
        return figures_of({"each": list(thing), "models": thing.models, "errors": thing.errors})
    if isinstance(thing, dpp.CountLaw):
        return figures_of([thing.mean(), thing.var(), thing.pmf(range(8))])
    if isinstance(thing, dpp.Thinned):
        return figures_of(thing.model)
    for kind, names in ATTRIBUTES.items():
        if isinstance(thing, kind):
            found = {name: getattr(thing, name) for name in names.split()}
            return figures_of(found | _derived(thing))
    if isinstance(thing, dpp.Isotropic | dpp.Ginibre) and hasattr(thing, "parameters"):
        return {name: getattr(thing, name) for name in thing.parameters()}
    if isinstance(thing, Mapping):
        return {name: figures_of(value) for name, value in thing.items()}
    if isinstance(thing, np.ndarray | np.generic):
        return thing.tolist()
    if isinstance(thing, list | tuple | range):
        return [figures_of(item) for item in thing]
    if thing is None or isinstance(thing, str | int | float):
        return thing
    return type(thing).__name__


def _derived(thing):
    """Return the figures that need a call, or that not every such result has."""
    if isinstance(thing, dpp.Space):
        return {"lower": thing.bounds.lower, "upper": thing.bounds.upper}
    if isinstance(thing, dpp.PooledValue) and thing._kept is not None:
        return {"values": thing.values}
    if isinstance(thing, dpp.Fit) and isinstance(thing.model, dpp.Thinned):
        data = thing.patterns[0] if isinstance(thing.patterns, list) else thing.patterns
        return {"retention": thing.model.retention(data.points[:20])}
    if isinstance(thing, dpp.Finite):
        items = np.arange(3.0)[:, None]
        return {"kernel": thing.matrix(items, items).real}
    return {}


def assert_holds(found, expected, where="it"):
    """Check that every expected figure is found. A later release may add others."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert name in found, f"{where} has lost {name}"
            assert_holds(found[name], value, f"{where}.{name}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for index, (item, value) in enumerate(zip(found, expected, strict=True)):
            assert_holds(item, value, f"{where}[{index}]")
    elif isinstance(expected, float):
        assert np.isclose(found, expected, rtol=1e-9, atol=1e-12, equal_nan=True), where
    else:
        assert json.dumps(found) == json.dumps(expected), where
