"""Matching a user's covariates to each window, and checking that rasters have values there."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.trends.covariate import MOST_FILLED, Covariate
from gpudpp._models.trends.formula import Formula
from gpudpp._models.trends.raster import Raster
from gpudpp._models.trends.trend import Terms
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.systems import are_same, system_of, transformer_for, unit_size
from gpudpp._statistics.edges import geometry

# A mask, or the taking of a slope, leaves a rim of one pixel empty. With it, this much may be.
_MOST_WITH_RIM = 0.05


def terms_of_each(
    groups: Sequence[Patterns], formula: Formula, given: Mapping[str, Any], intensity: Any
) -> list[Terms]:
    """Give each window the formula with its own view of the covariates."""
    used = {
        name: _in_each(f"the covariate {name!r}", given[name], groups)
        for name in formula.variables
        if name in given
    }
    known = [None] * len(groups) if intensity is None else _in_each("intensity", intensity, groups)
    return [
        Terms(formula, {name: views[g] for name, views in used.items()}, known[g])
        for g in range(len(groups))
    ]


def systems_differ(groups: Sequence[Patterns]) -> bool:
    systems = [system_of(crs) for crs in {group.window.crs for group in groups} if crs]
    return any(system != systems[0] for system in systems[1:])


def _in_each(name: str, source: Any, groups: Sequence[Patterns]) -> list[Covariate]:
    if _is_list(source, groups[0].window.d):
        if len(source) != len(groups):
            raise InputError(
                f"{name} is a list of {len(source)}, for {len(groups)} window(s): pass the "
                "patterns as a list too, with one item for each."
            )
        return [
            in_window(f"{name} of window {g}", item, patterns)
            for g, (item, patterns) in enumerate(zip(source, groups, strict=True))
        ]
    if not callable(source):
        if any(patterns.window.bounds != groups[0].window.bounds for patterns in groups):
            raise InputError(
                f"{name} is a plain array, which would cover each window's own box: pass "
                "Raster(values, box), a function, or a list with an array for each window."
            )
        for patterns in groups[1:]:
            _check_array(name, patterns)
        return [in_window(name, source, groups[0])] * len(groups)
    views = [in_window(name, source, patterns) for patterns in groups]
    as_they_are = [g for g, seen in zip(groups, views, strict=True) if seen.transformer is None]
    if systems_differ(as_they_are):
        raise InputError(
            f"the windows are in different coordinate systems, and {name} does not say in which "
            "it is. Read them all with one project=, pass a Raster with its crs=, or pass a list "
            "with one for each window."
        )
    return views


def _is_list(source: Any, d: int) -> bool:
    """Tell a list with an item for each window from one array written as nested lists."""
    if not isinstance(source, list | tuple) or not source:
        return False
    item, depth = source[0], 0
    while isinstance(item, list | tuple) and item:
        item, depth = item[0], depth + 1
    return any(map(callable, source)) or depth + np.ndim(item) == d


def in_window(name: str, source: Any, patterns: Patterns) -> Covariate:
    if not callable(source):
        _check_array(name, patterns)
        return Covariate(name, Raster(source, patterns.window.bounds))
    if not isinstance(source, Raster):
        return Covariate(name, source)
    if source.box.d != (d := patterns.window.d):
        raise InputError(f"{name} has d={source.box.d}, and the window d={d}: match them.")
    if (crs := patterns.window.crs) is None:
        return Covariate(name, source)
    if source.crs is None:
        return _without_system(name, source, patterns, crs)
    import pyproj

    try:
        return _converting(name, source, crs, pyproj.CRS.from_user_input(source.crs))
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"the window cannot be converted to the system of {name} ({str(error)[:100]}): "
            "correct its crs=."
        ) from None


def _check_array(name: str, patterns: Patterns) -> None:
    """Refuse a plain array in a projected window, where it might cover either of two boxes."""
    window = patterns.window
    if window._is_projected or ("source_crs" in patterns.info and not isinstance(window, Box)):
        raise InputError(
            f"{name} is a plain array, and the data were projected, so it is not clear which box "
            "the array covers. For one in degrees pass Raster(values, Box([west, south], [east, "
            "north]), crs='EPSG:4326'), and for the projected one Raster(values, "
            "patterns.window.bounds)."
        )


def _converting(name: str, raster: Raster, start: str, target: Any) -> Covariate:
    if are_same(system_of(start), target):
        return Covariate(name, raster)
    turn = round(2 * np.pi / unit_size(target.to_wkt()), 6) if target.is_geographic else 0
    return Covariate(name, raster, transformer_for(start, target.to_wkt()), turn)


def _without_system(name: str, raster: Raster, patterns: Patterns, crs: str) -> Covariate:
    """Place a raster that names no system in the points', either as they are or as they came."""
    box, as_they_are = patterns.window.bounds, Covariate(name, raster)
    source = patterns.info.get("source_crs")
    earlier = system_of(source) if source else system_of(crs).geodetic_crs
    if earlier is None or raster.box == box:
        return as_they_are
    as_they_were = _converting(name, raster, crs, earlier)
    middle = np.array([box.lower + box.sides / 2])
    fits_now, fitted_then = (
        raster._is_within(view.converted(middle), 0)[0] for view in (as_they_are, as_they_were)
    )
    if not fitted_then or as_they_were.transformer is None:
        return as_they_are
    if fits_now or not source:
        raise InputError(
            f"{name} has no coordinate system, and its {raster.box} may be in {earlier.name} "
            "rather than in the window's. Give it one with crs=, which for the window's is "
            "patterns.window.crs."
        )
    return as_they_were


def filled_share(covariate: Covariate, window: Space, nodes: Floats, weights: Floats) -> float:
    """Return the share of the window in which a raster has no value, or refuse if it is much."""
    if (raster := covariate.raster) is None:
        return 0.0
    converted = covariate.converted(nodes)
    gaps = np.flatnonzero(~raster._has_value(converted))
    shares, places = weights[gaps] / window.volume, nodes[gaps]
    if (share := float(shares.sum())) > MOST_FILLED * (1 + 1e-9):
        on_rim = raster._is_beside_value(converted[gaps], 1)
        depths = geometry(window).boundary_distances(places[on_rim] - window.bounds.lower)
        on_rim[on_rim] = depths <= np.linalg.norm(covariate.pixel_sides(window))
        if share > _MOST_WITH_RIM or shares[~on_rim].sum() > MOST_FILLED * (1 + 1e-9):
            how_much = f"{100 * share:.3g}% where up to {MOST_FILLED:.0%} would be filled in"
            raise covariate.misses(places[on_rim.argmin()], how_much)
    return share


def check_codes(covariate: Covariate, values: Floats) -> None:
    """Refuse a raster whose code for "no value" would be taken as a number."""
    raster = covariate.raster
    if raster and raster.nodata is None and (codes := [x for x in raster._strays if x in values]):
        raise InputError(
            f"{covariate.name} is {codes[0]:.10g} in places, far from all its other values, so "
            f"that may stand for none. Pass nodata={codes[0]!r} to Raster or read_raster if it "
            "does, and nodata=[] if it is a true value."
        )
