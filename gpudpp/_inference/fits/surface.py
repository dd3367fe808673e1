"""The log likelihood round a fit, along each parameter that was searched for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._inference.fits.forms import ShapeScale
from gpudpp._inference.fits.search import LEAST_REPULSION, Problem, Search
from gpudpp._models.base import Model
from gpudpp._patterns.patterns import Patterns

Z = 1.96
FALL = Z**2 / 2  # of the log likelihood, at the ends of a 95% interval
_MOST_BIAS = 0.15  # in standard errors, that a quicker likelihood may give to refits


@dataclass(frozen=True)
class Coordinate:
    """A parameter of some windows, as the search sees it: from `low` to `high`."""

    name: str
    windows: range
    scale: ShapeScale | None  # the range has none, and is a share of its bound
    low: float = 0.0
    high: float = 1.0


@dataclass(frozen=True)
class Side:
    """A step along a coordinate, up to the end of its 95% interval or of its range."""

    step: float
    is_closed: bool  # whether the interval ends before the range does


class Surface:
    """The log likelihood as a function of its `coordinates`, with the fit at the `centre`."""

    def __init__(self, problem: Problem, models: Sequence[Any], groups: Sequence[Patterns]) -> None:
        problem = replace(problem, start=tuple(models), form=problem.form.suited_to(models[0]))
        self.problem, self.groups = problem, groups
        self.search = Search(self.problem, problem.intensity(groups, True), 0, None)
        self.coordinates: list[Coordinate] = []
        family, whole, places = problem.family, range(len(groups)), []

        def windows_of(name: str) -> list[range]:
            return [whole[g : g + 1] for g in whole] if name in problem.apart else [whole]

        for name, scale in problem.scales.items():
            for windows in windows_of(name):
                self.coordinates.append(Coordinate(name, windows, scale))
                places.append(scale.place(problem.form.read(models[windows[0]], name)))
        name = family.repulsion
        for windows in windows_of(name) if name and name not in problem.fixed else ():
            places.append(self.search.share_of(windows, models))
            ends = min(LEAST_REPULSION, places[-1]), self.search.highest(windows)
            self.coordinates.append(Coordinate(name, windows, None, *ends))
        self.centre = np.array(places)

    def models(self, search: Search, places: Floats) -> list[Model]:
        values = [dict(search.known) for _ in self.groups]
        ranged: dict[int, Model] = {}
        for coordinate, place in zip(self.coordinates, places.tolist(), strict=True):
            windows = coordinate.windows
            if coordinate.scale:
                for g in windows:
                    values[g][coordinate.name] = coordinate.scale.value(place)
            else:
                models = search.models_at(windows, values[windows[0]], min(place, coordinate.high))
                ranged.update(zip(windows, models, strict=True))
        return [ranged.get(g) or search.unsearched(g, v) for g, v in enumerate(values)]

    def fall(self, steps: Floats, search: Search | None = None) -> float:
        """Return how far the log likelihood falls from the centre, by these steps."""
        search, whole = search or self.search, range(len(self.groups))
        there, here = (self.models(search, self.centre + move) for move in (steps, 0))
        return search.criterion(whole, there) - search.criterion(whole, here)

    def along(self, index: int, step: float) -> Floats:
        """Return the steps that move one coordinate, but not out of its range."""
        steps, place = np.zeros(len(self.centre)), self.centre[index]
        coordinate = self.coordinates[index]
        steps[index] = np.clip(place + step, coordinate.low, coordinate.high) - place
        return steps

    @cached_property
    def sides(self) -> list[tuple[Side, Side]]:
        """The `Side` below the centre and the one above it, for each coordinate."""
        return [(self._side(i, -1), self._side(i, 1)) for i in range(len(self.centre))]

    def for_refits(self) -> Problem:
        """Return the problem with the quickest likelihood that has the same slopes on the data."""
        moves = [
            (self.along(i, far * side.step), far * Z)
            for i, sides in enumerate(self.sides)
            for side in sides
            for far in (1, 2)
        ]
        for level in (None, *range(self.problem.level or 0)):
            quicker = replace(self.problem, level=level)
            search = Search(quicker, self.search.intensity, 0, None)
            gaps = (abs(self.fall(steps, search) - self.fall(steps)) / far for steps, far in moves)
            if all(gap <= _MOST_BIAS for gap in gaps):
                return quicker
        return self.problem

    def _side(self, index: int, sign: int) -> Side:
        room = abs(self.along(index, sign * math.inf)[index])
        is_shape = self.coordinates[index].name in self.problem.shapes
        size = 0.3 if is_shape else 2 / math.sqrt(self.search.count + 1)
        inner, outer, size = (0.0, 0.0), None, min(size, room)
        for _ in range(12 if room > 1e-9 else 0):
            fall = self.fall(self.along(index, sign * size))
            if size == room and fall < FALL:
                break
            # The root of the fall is nearly a straight line.
            root = math.sqrt(min(max(fall, 0), 100) / FALL)
            inner, outer = ((size, root), outer) if root < 1 else (inner, (size, root))
            if abs(root - 1) < 0.03:
                return Side(sign * min(size / root, room), True)
            if outer is None:
                size = min(room, size / max(root, 0.4))
            else:
                size = float(np.interp(1, (inner[1], outer[1]), (inner[0], outer[0])))
        return Side(sign * size, outer is not None)
