"""Summaries between the points of two types."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.marks import label_of
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, Model
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.edges import boundary_distances, check_measurable, locations_of
from gpudpp._statistics.summaries.directions import PairLaw
from gpudpp._statistics.summaries.distance_summaries import NearestG
from gpudpp._statistics.summaries.pair_summaries import BesagL, Pcf, RipleyK, _PairSummary
from gpudpp._statistics.summaries.summary import Design, Known, Summary
from gpudpp._statistics.theory import void_probability

Between = Sequence[Any] | None
Types = tuple[str, str]


def types_in(groups: Sequence[Patterns], between: Between) -> Types:
    """Return the two types that were asked for, or else the only two."""
    marks = [group.marks for group in groups if group.marks is not None]
    if len(marks) < len(groups):
        raise InputError("these patterns have no types: read them with marks= (--marks).")
    labels, counts = np.unique(np.concatenate(marks), return_counts=True)
    found = dict(zip(labels.tolist(), counts, strict=True))
    shown = ", ".join(map(repr, labels[:12].tolist()))
    asked = list(found) if between is None else between
    if isinstance(asked, str) or not np.iterable(asked) or len(asked) != 2:
        raise InputError(f"between={between!r} does not name two types: choose them from {shown}.")
    first, second = map(label_of, asked)
    for label in (first, second):
        if label not in found:
            raise InputError(f"no point has the type {label!r}: choose from {shown}.")
        if found[label] < 2:
            raise InputError(
                f"the type {label!r} has only one point, and a test needs more: choose another."
            )
    return first, second


class _Cross(Summary):
    types: Types

    def between(self, types: Types) -> None:
        self.types, self.suits_device, self.fewest = types, False, 0
        self.label = f"{self.label} between {types[0]} and {types[1]}".replace("$", r"\$")

    def stationary_part(self, model: Model | None) -> Isotropic | None:
        base = model.base if model and self.allows_for_thinning else model
        return PairLaw.of(base, None, self.types) if base and base.labels else None


class _CrossPairs(_Cross, _PairSummary):
    """The pairs between the types are those among both, less those within each.

    With no intensity, the two counts may move oppositely because the types repel, or because their
    mix differs between patterns. Only the first calls for the intensities of all the patterns
    together. In a DPP it also makes each count vary less than Poisson's, and the covariance is at
    most the geometric mean of those two shortfalls. So no more than that is put down to repulsion.
    """

    @property
    def _is_one_type(self) -> bool:
        return self.types[0] == self.types[1]

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        is_first, is_second = (patterns._are(label) for label in self.types)
        if self._is_one_type:
            known = intensity[is_first] if isinstance(intensity, np.ndarray) else intensity
            return super().parts(patterns._only(is_first), known, stop)
        if self.estimator.correction == "border":
            raise InputError("between two types there is no correction='border': use the default.")
        rho = max(len(patterns.points), 1) / max(len(patterns), 1) / patterns.window.volume
        rho = 2.0 ** round(math.log2(rho))  # so that the batch changes no more than rounding

        def summed(kept: Any) -> Floats:
            some = patterns._only(kept)
            if isinstance(intensity, np.ndarray):
                return self._sums(some, np.ones(len(some)), stop, 1 / intensity[kept])
            return self._sums(some, np.full(len(some), (intensity or rho) ** 2), stop)

        both = summed(is_first | is_second)
        sums = (both - summed(is_first) - summed(is_second)) / 2
        sums[sums < 1e-9 * both] = 0
        if intensity is not None:
            return self._where_shown([sums, np.ones((len(patterns), 1))])
        first, second = (patterns._only(are).counts.astype(float) for are in (is_first, is_second))
        sums *= rho**2 * patterns.window.volume
        counts = first[:, None], second[:, None], np.full((len(first), 1), patterns.window.volume)
        return self._where_shown([sums, *counts, *_pairs_by_type(*counts)])

    def weights(self, intensity: Known) -> list[float]:
        is_mixed = intensity is None and not self._is_one_type
        return [1.0] * 7 if is_mixed else super().weights(intensity)

    def of_group(self, *totals: NDArray[Any]) -> list[NDArray[Any]]:
        if self._is_one_type or len(totals) == 2:
            return super().of_group(*totals)
        return [*totals, *_pairs_by_type(*totals[1:4])]

    def _divisor(self, *parts: NDArray[Any]) -> NDArray[Any]:
        if self._is_one_type or len(parts) == 1:
            return super()._divisor(*parts)
        by_pattern, by_window, largest = parts[3:6], parts[6:], parts[5]
        for together in filter(None, (by_window, _pairs_by_type(*parts[:3]))):
            first, second, gain = (a - b for a, b in zip(together, by_pattern, strict=True))
            most = np.sqrt(np.maximum(first.real, 0) * np.maximum(second.real, 0))
            # The share is held fixed in the derivatives, since a root's is infinite at 0.
            share = np.minimum(most / np.where(gain.real > 0, gain.real, np.inf), 1)
            pairs = by_pattern[2] + share * gain
            largest = np.where(pairs.real > largest.real * (1 + 1e-12), pairs, largest)
        return np.where(largest.real > 0, largest, np.nan)


def _pairs_by_type(
    first: NDArray[Any], second: NDArray[Any], volume: NDArray[Any]
) -> list[NDArray[Any]]:
    """Return the pairs within each type and between the two, for each unit of volume."""
    volume = np.where(volume.real > 0, volume, 1)
    return [first * (first - 1) / volume, second * (second - 1) / volume, first * second / volume]


class CrossK(_CrossPairs, RipleyK):
    pass


class CrossL(_CrossPairs, BesagL):
    pass


class CrossPcf(_CrossPairs, Pcf):
    pass


class CrossG(_Cross, NearestG):
    """The law of the distance from a point of the first type to the nearest of the second."""

    def theory(self, model: Any) -> dict[str, Floats]:
        second = model.model.types[self.types[1]]
        return {"theory": 1 - void_probability(second, self.r, model.model._overlap(self.types))}

    def _counts(self, patterns: Patterns, stop: Stop) -> Floats:
        origins, targets = (patterns._only(patterns._are(label)) for label in self.types)
        if self.types[0] == self.types[1]:
            return super()._counts(targets, stop)
        counts = np.zeros((len(patterns), 4, len(self.edges) + 1))
        locations, borders = locations_of(origins), boundary_distances(origins, stop)
        for row in np.flatnonzero(origins.counts).tolist():
            rows = slice(*origins.offsets[row : row + 2])
            probes = locations[rows], borders[rows]
            counts[row] = self._counts_from(probes, targets[row : row + 1], stop)[0]
        return counts


CROSSED: dict[Any, Any] = {RipleyK: CrossK, BesagL: CrossL, Pcf: CrossPcf, NearestG: CrossG}


def crossed(kind: Any, design: Design, types: Types, options: dict[str, Any]) -> Summary:
    check_measurable(design.window)
    if kind not in CROSSED:
        raise InputError(
            "only K, L, the pair correlation and G take two types: choose one of those."
        )
    summary: _Cross = CROSSED[kind](design, **options)
    summary.between(types)
    return summary
