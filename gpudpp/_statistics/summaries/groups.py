"""Patterns in several windows: a group for each, and summaries that can be pooled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.marks import label_of
from gpudpp._core.types import Floats
from gpudpp._models.anisotropic import Anisotropic
from gpudpp._models.base import Model
from gpudpp._models.multitype import Multitype
from gpudpp._models.thinned import Thinned
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.as_window import check_one_unit
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._statistics.estimator import Rounding
from gpudpp._statistics.summaries.cross import Types, crossed
from gpudpp._statistics.summaries.on_sphere import summary_in
from gpudpp._statistics.summaries.pair_summaries import Pcf
from gpudpp._statistics.summaries.scattering import StructureFactor
from gpudpp._statistics.summaries.summary import Design, Known, Summary, known_intensity

Data = Patterns | Sequence[Patterns]


class NotPatternsError(InputError):
    """Something else was passed in place of patterns."""


def groups_of(data: object) -> list[Patterns]:
    groups: list[Any] = list(data) if isinstance(data, list | tuple) and len(data) else [data]
    if not all(isinstance(group, Patterns) for group in groups):
        raise NotPatternsError(
            f"patterns is a {type(data).__name__}: pass Patterns.from_arrays(arrays, window), "
            "or read(table, window); or a list of such, if their windows differ."
        )
    if len(dimensions := {group.window.d for group in groups}) > 1:
        low, high = min(dimensions), max(dimensions)
        raise InputError(f"the patterns have d={low} and d={high}: pass one kind.")
    check_one_unit(group.window for group in groups)
    return groups


def summaries_for(
    kind: Any,
    groups: Sequence[Patterns],
    options: Mapping[str, Any],
    types: Types | None = None,
    rounding: Rounding = "quick",
) -> list[Summary]:
    """Return a summary for each group. Defaults are those of the window that allows the least."""
    designs = [replace(design, rounding=rounding) for design in Design.of_each(groups)]
    if types:
        share = np.mean(np.concatenate([group.marks == types[1] for group in groups]))
        designs = [replace(design, rho=design.rho * float(share)) for design in designs]

    def made(chosen: dict[str, Any]) -> list[Summary]:
        return [
            crossed(kind, d, types, chosen) if types else summary_in(kind, d, chosen)
            for d in designs
        ]

    summaries, common = made(dict(options)), dict(options)
    if len(groups) == 1 or options.get("wave_vectors") is not None:
        return summaries
    common["r"] = min((each.r for each in summaries), key=lambda r: (r.max(), -r.min()))
    if isinstance(summaries[0], StructureFactor):
        common["bandwidth"] = max(summary.smoothing or 0 for summary in summaries)
    if isinstance(first := summaries[0], Pcf):
        common["bandwidth"] = min(summary.smoothing or 0 for summary in summaries)
        common["renormalize"] = first.renormalize
    return made(common)


def for_model(kind: Any, options: dict[str, Any], model: object, window: Space) -> dict[str, Any]:
    """Return the options without a polygon's isotropic correction, if a direction would bias it."""
    is_stretched = isinstance(model, Model) and isinstance(model.base, Anisotropic)
    if is_stretched and kind.allows_for_thinning and isinstance(window, Polygon):
        return options | {"correction": options.get("correction") or "translation"}
    return options


def intensities_in(
    intensity: Any, groups: Sequence[Patterns], types: Types | None = None
) -> list[Known]:
    """`intensity` serves all the groups, or is a list with one for each."""
    is_list = isinstance(intensity, list | tuple) and len(intensity) == len(groups)
    if not (is_list and (len(groups) > 1 or isinstance(intensity[0], Model))):
        intensity = [intensity] * len(groups)
    intensity = [_split(each) if types and isinstance(each, Model) else each for each in intensity]
    found = [
        _by_type(each, group, types) if isinstance(each, Mapping) else known_intensity(each, group)
        for each, group in zip(intensity, groups, strict=True)
    ]
    if len({known is None for known in found}) > 1:
        raise InputError("intensity is known for some windows only: pass it for all, or for none.")
    return found


def renormalized(patterns: Patterns, values: Floats, power: float) -> Floats:
    """Return the intensity at each point, scaled towards what its own pattern shows.

    With a `power` of 1, its reciprocals sum to the window's volume, as they do on average.
    """
    owners = patterns._owners()
    values = np.maximum(values, 1e-150)
    excess = np.bincount(owners, 1 / values) / patterns.window.volume
    return np.asarray(values * excess[owners] ** power)


def renormalized_together(
    groups: Sequence[Patterns], values: Sequence[Floats], power: float
) -> list[Known]:
    """Renormalize with one scale for all, which keeps the pool of small patterns unbiased."""
    floored = [np.maximum(each, 1e-150) for each in values]
    volume = sum(len(group) * group.window.volume for group in groups)
    excess = sum(np.sum(1 / each) for each in floored) / volume
    return [each * excess**power for each in floored]


def _split(model: Model) -> Model | dict[str, Model]:
    if not isinstance(base := model.base, Multitype):
        return model
    return {label: reduce(Thinned, model.thinnings, each) for label, each in base.types.items()}


def _by_type(intensity: Mapping[Any, Any], patterns: Patterns, types: Types | None) -> Known:
    given = {label_of(key): value for key, value in intensity.items()}
    values = np.ones(len(patterns.points))
    if types is None or any(given.get(label) is None for label in types):
        raise InputError(
            "a dict of intensities needs between=, and an entry for both of its types."
        )
    for label in types:
        is_of_type = patterns._are(label)
        values[is_of_type] = known_intensity(given[label], patterns._only(is_of_type))
    return values
