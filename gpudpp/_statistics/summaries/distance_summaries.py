"""G, F and J: the laws of the distance to the nearest point, from a point and from any location."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks, threads
from gpudpp._core.types import Floats, Ints
from gpudpp._engines.cuda.summaries import nearest_counts
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._models.base import Isotropic, sphere_area
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.edges import (
    geometry,
    largest_ball,
    locations_of,
    packed_geometry,
    scattered_probes,
)
from gpudpp._statistics.resident import measured
from gpudpp._statistics.summaries.summary import Design, Known, Summary
from gpudpp._statistics.theory import void_probability

# The Kaplan-Meier estimate takes its hazard over this many steps, and those between the r.
_STEPS = 512


class NearestG(Summary):
    label = "G(r)"
    round_a_point = suits_device = True

    def __init__(
        self, design: Design, r: ArrayLike | None = None, correction: str | None = None
    ) -> None:
        self.design, self.correction = design, design.correction(correction, ("border", "km"))
        limit = design.longest("periodic")
        self.r = design.radii(r, min((2.0, 1.2, 1.0)[design.window.d - 1] * design.spacing, limit))
        steps = np.linspace(0, self.r.max(), _STEPS + 1 if self.correction == "km" else 0)
        self.edges = np.union1d(self.r, steps)
        self.columns = np.searchsorted(self.edges, self.r)
        self.probes = np.zeros(0), np.zeros(0)

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        counts = self._counts(patterns, stop)
        if self.correction == "km":
            # Past the largest ball every distance is censored, and the curve would only stay flat.
            is_shown = self.r <= largest_ball(patterns.window) * (1 + 1e-9)
            total = counts[:, 2].sum(axis=1, keepdims=True) * is_shown
            return [self._kaplan_meier(counts) * total, total]
        seen, _, passed, lost = np.cumsum(counts, axis=2).transpose(1, 0, 2)
        return [(seen - lost)[:, self.columns], passed[:, -1:] - passed[:, self.columns]]

    def pooled_kaplan_meier(self, each: Sequence[tuple[Any, Patterns]], stop: Stop) -> Floats:
        """Return the estimate from all the distances at once, given each window's summary.

        The mean of the estimates of small patterns would be biased.
        """
        total = np.zeros((1, 4, len(self.edges) + 1))
        for summary, patterns in each:
            weight = summary.weights(None)[0] / self.weights(None)[0]
            for start in range(0, len(patterns), 256):
                total += weight * summary._counts(patterns[start : start + 256], stop).sum(axis=0)
        return np.asarray(self._kaplan_meier(total)[0])

    def poisson(self) -> Floats:
        d = self.design.window.d
        return np.asarray(-np.expm1(-self.design.rho * sphere_area(d) / d * self.r**d))

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        return {"theory": 1 - self.void(model)}

    def void(self, model: Isotropic) -> Floats:
        """Return the chance of no point within r, or NaN for a ball that wraps round a torus."""
        fits = self.r <= (self.design.longest("periodic") if self.design.periodic else np.inf)
        chances = void_probability(self.design.law(model), self.r * fits, self.round_a_point)
        return np.where(fits, chances, np.nan)

    def _counts(self, patterns: Patterns, stop: Stop) -> Floats:
        return self._counts_from(self.probes, patterns, stop)

    def _counts_from(self, probes: tuple[Floats, Floats], patterns: Patterns, stop: Stop) -> Floats:
        """Return the four histograms of kernels/statistics/nearest.hpp, for each pattern."""
        periodic = self.correction == "periodic"

        def on_device(batch: DeviceBatch) -> Floats:
            packed = packed_geometry(patterns.window)
            return settled(nearest_counts(batch, packed, probes, periodic, self.edges, stop))

        def on_host(some: Patterns) -> Floats:
            counts = np.zeros((len(some), 4, len(self.edges) + 1), np.int64)
            given = locations_of(some), some.offsets, *probes, periodic, self.edges
            geometry(some.window).nearest_counts(*given, counts, threads.INSTRUCTION_SET, stop)
            return settled(counts)

        def settled(counts: Ints) -> Floats:
            """Past the last radius the search stops, so whether a distance is seen is not known."""
            counts[:, 0, -1] += counts[:, 1, -1]
            counts[:, 1::2, -1] = 0
            return counts.astype(np.float64)

        return measured(patterns, (self.label, periodic), on_device, on_host)

    def _kaplan_meier(self, counts: Floats) -> Floats:
        seen, censored = counts[:, 0], counts[:, 1]
        # Those censored within a step are at risk for half of it.
        at_risk = np.cumsum((seen + censored)[:, ::-1], axis=1)[:, ::-1] - censored / 2
        return 1 - np.cumprod(1 - seen / np.maximum(at_risk, 0.5), axis=1)[:, self.columns]


class EmptySpaceF(NearestG):
    label = "F(r)"
    round_a_point = False
    fewest = 0

    def __init__(
        self,
        design: Design,
        r: ArrayLike | None = None,
        correction: str | None = None,
        grid: int | None = None,
    ) -> None:
        super().__init__(design, r, correction)
        usual = round(np.clip(4 * design.rho * design.window.volume, 128**2, 2**22))
        count = usual if grid is None else checks.whole("grid", grid, 1, 2**24)
        self.probes = scattered_probes(design.window, count)

    def weights(self, intensity: Known) -> list[float]:
        return [self.design.window.volume / len(self.probes[0])] * 2


class RatioJ(Summary):
    label = "J(r)"
    suits_device = True

    def __init__(
        self,
        design: Design,
        r: ArrayLike | None = None,
        correction: str | None = None,
        grid: int | None = None,
    ) -> None:
        # Farther out, both 1 - G and 1 - F are near 0.
        r = 0.55 * NearestG(design).r if r is None else r
        self.g, self.f = NearestG(design, r, correction), EmptySpaceF(design, r, correction, grid)
        self.design, self.r, self.correction = design, self.g.r, self.g.correction

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        return self.f.parts(patterns, None, stop) + self.g.parts(patterns, None, stop)

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        empty = 1 - parts[0] / parts[1]
        return np.asarray((1 - parts[2] / parts[3]) / np.where(empty.real > 0, empty, np.nan))

    def weights(self, intensity: Known) -> list[float]:
        return self.f.weights(None) + self.g.weights(None)

    def pooled_kaplan_meier(self, each: Sequence[tuple[Any, Patterns]], stop: Stop) -> Floats:
        f = self.f.pooled_kaplan_meier([(j.f, patterns) for j, patterns in each], stop)
        g = self.g.pooled_kaplan_meier([(j.g, patterns) for j, patterns in each], stop)
        return self.values([f, np.ones(1), g, np.ones(1)])

    def poisson(self) -> Floats:
        return np.ones(len(self.r))

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        return {"theory": self.g.void(model) / self.f.void(model)}
