"""What a fit may add to a family: a direction, or types. Each has coordinates to search."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import erf

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._inference.fits.first_step import Intensity
from gpudpp._models.anisotropic import MOST_RATIO, Anisotropic
from gpudpp._models.base import Model
from gpudpp._models.multitype import MOST_TYPES, Multitype, load_of
from gpudpp._patterns.patterns import Patterns, volume_of
from gpudpp._statistics.summaries.directions import close_steps

Intervals = dict[str, tuple[float, float]]
RATIO_IN_A_STAGE = 30  # the most by which one stage of the search stretches its centre
_REACH, _DOUBT, _MOST_STARTS = 2.5, 2.5, 4  # in mean spacings; and in the composite log likelihood


@dataclass(frozen=True)
class ShapeScale:
    """The scale on which a shape is searched: its logarithm, after a shift if it can be 0."""

    low: float
    high: float

    def value(self, place: float) -> float:
        """Return the shape at a place from 0 to 1."""
        if not 0 < place < 1:
            return self.low if place <= 0 else self.high
        return (self.low + self._shift) * math.exp(place * self._span) - self._shift

    def place(self, value: float) -> float:
        return math.log((value + self._shift) / (self.low + self._shift)) / self._span

    @property
    def _shift(self) -> float:
        return 0 if self.low > 0 else 1 - self.low

    @property
    def _span(self) -> float:
        return math.log((self.high + self._shift) / (self.low + self._shift))


class EvenScale(ShapeScale):
    def value(self, place: float) -> float:
        return self.low + min(max(place, 0), 1) * (self.high - self.low)

    def place(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Form:
    """This one adds nothing."""

    labels: tuple[str, ...] = ()
    added: ClassVar[tuple[str, ...]] = ()  # to the parameters
    scales: ClassVar[Mapping[str, ShapeScale]] = {}

    def check(self, method: str, varies: bool, shared: object, fixed: Mapping[str, float]) -> None:
        if self.added and (method != "likelihood" or shared is not None):
            raise InputError(
                f"{self.added[0]} is fitted by method='likelihood', with all the parameters "
                "shared: leave out method= and shared=."
            )

    def names(self, of_family: Sequence[str]) -> list[str]:
        return [*of_family, *self.added]

    def built(self, core: Any, values: Mapping[str, Any], intensity: Intensity) -> Any:
        """Return the model that is as repulsive as one of the family, with all the points."""
        return core

    def read(self, model: Model, name: str) -> float:
        """Return a shape or a coordinate."""
        return float(getattr(model.base if name in self.scales else model._core, name))

    def suited_to(self, model: Any) -> "Form":
        """Return the form whose coordinates suit the models round this one."""
        return self

    def values(self, model: Any, near: Any) -> dict[str, float]:
        return {}

    def widened(
        self, fitted: Mapping[str, float], found: Intervals, refits: Floats, level: float
    ) -> Intervals:
        """Return the intervals that the refits' percentiles would get wrong."""
        return {}


PLAIN = Form()


@dataclass(frozen=True)
class Stretched(Form):
    """The coordinates are log(ratio) times the cosine and the sine of twice the angle.

    The likelihood is smooth in them, also at isotropy. But its peak narrows as the ratio grows, so
    they may instead describe a further stretch of a centre, which has this `ratio` and `angle`.
    """

    ratio: float = 1.0
    angle: float = 0.0
    added = ("ratio", "angle")
    scales: ClassVar = dict.fromkeys(
        ("along", "aslant"), EvenScale(*math.log(RATIO_IN_A_STAGE) * np.array([-1, 1]))
    )

    def check(self, method: str, varies: bool, shared: object, fixed: Mapping[str, float]) -> None:
        super().check(method, varies, shared, fixed)
        if held := fixed.keys() & self.added:
            raise InputError(f"{held.pop()} cannot be held: leave it out.")

    def built(self, core: Any, values: Mapping[str, Any], intensity: Intensity) -> Anisotropic:
        a, b = (values[name] for name in self.scales)
        ratio, turn = min(math.exp(math.hypot(a, b)), RATIO_IN_A_STAGE), math.atan2(b, a)
        ratio, turn = _composed(ratio, turn, self.ratio)
        return Anisotropic(core, min(ratio, MOST_RATIO), (self.angle + turn / 2) % math.pi)

    def suited_to(self, model: Any) -> "Stretched":
        is_far = model.base.ratio > RATIO_IN_A_STAGE
        return Stretched(ratio=model.base.ratio, angle=model.base.angle) if is_far else Stretched()

    @staticmethod
    def guesses(groups: Sequence[Patterns]) -> list[Floats]:
        """Return the highest peaks on a grid of the close pairs' composite likelihood, if Gaussian.

        The likelihood of few points has many peaks, which narrow as the ratio grows.
        """
        count = sum(len(group.points) for group in groups)
        spacing = math.sqrt(volume_of(groups) / max(count, 1))
        steps, count = close_steps(groups, _REACH * spacing)
        # The circles of the grid have about one place for each step of 1/2, in hyperbolic distance.
        sizes = np.linspace(0, math.log(RATIO_IN_A_STAGE), 9)[: 9 if len(steps) < 4000 else 7]
        rings = [
            x * np.exp(2j * np.pi * np.arange(n := 1 + int(10 * math.sinh(x))) / n) for x in sizes
        ]
        grid, steps = np.concatenate(rings), (steps @ (1, 1j) / spacing).astype(np.complex64)
        size, turn = np.abs(grid), np.exp(1j * np.angle(grid))
        along = np.column_stack(
            [np.cosh(size), -np.sinh(size) * turn.real, -np.sinh(size) * turn.imag]
        )
        squares = along.astype(np.float32) @ [np.abs(steps) ** 2, (steps**2).real, (steps**2).imag]
        scores = np.full(len(grid), -np.inf)
        for q in (0.03, 0.1, 0.25, 0.5, 0.8, 1.2):
            seen = count * q / 4 * erf(_REACH * np.sqrt(2 * np.pi / q / np.exp(size)))
            logs = np.log(np.maximum(-np.expm1(-2 * np.pi / q * squares), 1e-12))
            scores = np.maximum(scores, logs.sum(axis=1) + seen)
        found, least = list[Floats](), scores.max() - _DOUBT
        while len(found) < _MOST_STARTS and scores.max() > least:
            best = scores.argmax()
            found.append(np.array([grid[best].real, grid[best].imag]))
            scores[along @ (along[best] * [1, -1, -1]) < math.cosh(1.3)] = -np.inf
        return found

    def read(self, model: Any, name: str) -> float:
        if name not in self.scales:
            return super().read(model, name)
        turn = 2 * (model.base.angle - self.angle)
        ratio, turn = _composed(model.base.ratio, turn, 1 / self.ratio)
        return math.log(ratio) * (math.cos(turn) if name == "along" else math.sin(turn))

    def values(self, model: Any, near: Any) -> dict[str, float]:
        turns = round((near.base.angle - model.base.angle) / math.pi) if near else 0
        return {"ratio": model.base.ratio, "angle": model.base.angle + turns * math.pi}

    def widened(
        self, fitted: Mapping[str, float], found: Intervals, refits: Floats, level: float
    ) -> Intervals:
        """Where isotropy is within the refits' scatter, the ratio may be 1 and the angle any.

        The ratio errs upwards, so its interval reaches as far down as the refits do up, in logs.
        """
        ratios, angles = refits[-2:]
        reflected = fitted["ratio"] ** 2 / np.quantile(ratios, (1 + level) / 2, method="weibull")
        low, high = max(1.0, min(found["ratio"][0], float(reflected))), found["ratio"][1]
        high = math.inf if limit_at(max(high, fitted["ratio"])) else high
        centre = math.log(fitted["ratio"]) * np.exp(2j * fitted["angle"])
        if np.quantile(np.abs(np.log(ratios) * np.exp(2j * angles) - centre), level) < abs(centre):
            return {"ratio": (low, high)}
        turn = fitted["angle"] - math.pi / 2, fitted["angle"] + math.pi / 2
        return {"ratio": (1.0, high), "angle": turn}


def limit_at(ratio: float) -> float | None:
    """Return the limit of the search at which a ratio lies, if any."""
    limits = RATIO_IN_A_STAGE, MOST_RATIO
    return next((limit for limit in limits if 0.99 * limit <= ratio <= limit), None)


def _composed(ratio: float, turn: float, along_x: float) -> tuple[float, float]:
    """Return the ratio and twice the angle of an ellipse, after a stretch along the x axis.

    An ellipse is a point of the unit disc, on which a stretch acts as a Mobius map.
    """
    if along_x == 1:
        return ratio, turn
    point, shift = cmath.rect((ratio - 1) / (ratio + 1), turn), (along_x - 1) / (along_x + 1)
    size, turn = cmath.polar((point + shift) / (1 + shift * point))
    return (1 + size) / (1 - size), turn


class Typed(Form):
    added = ("cross",)
    scales: ClassVar = {"cross": EvenScale(0, 1)}

    def check(self, method: str, varies: bool, shared: object, fixed: Mapping[str, float]) -> None:
        super().check(method, varies, shared, fixed)
        if varies or fixed.keys() & {"rho", "alpha"}:
            raise InputError("multitype=True takes no trend, and holds neither rho nor alpha.")
        checks.between("cross", fixed.get("cross", 0), 0, 1)

    def names(self, of_family: Sequence[str]) -> list[str]:
        others = [name for name in of_family if name != "rho"]
        return super().names([*(f"rho[{label}]" for label in self.labels), *others])

    def built(self, core: Any, values: Mapping[str, Any], intensity: Intensity) -> Multitype:
        rhos, cross = intensity.of_types, values["cross"]
        alpha = core.alpha * (core.rho / load_of(rhos, cross)) ** (1 / core.d) * (1 - 1e-14)
        models = (replace(core, rho=rho, alpha=alpha) for rho in rhos.tolist())
        return Multitype(dict(zip(self.labels, models, strict=True)), cross)

    def values(self, model: Any, near: Any) -> dict[str, float]:
        rhos = {f"rho[{label}]": each.rho for label, each in model.types.items()}
        return rhos | {"cross": model.cross}


def form_for(groups: Sequence[Patterns], family: Any, anisotropic: bool, multitype: bool) -> Form:
    asked = checks.flag("anisotropic", anisotropic), checks.flag("multitype", multitype)
    if not any(asked) or (family.is_poisson and not multitype):  # which has no direction
        return PLAIN
    if all(asked) or any(group.periodic for group in groups):
        raise InputError("anisotropic=True and multitype=True take neither each other nor a torus.")
    if anisotropic:
        if groups[0].window.d != 2:
            raise InputError("anisotropic=True fits a direction in the plane, so it needs d=2.")
        return Stretched()
    marks = [group.marks for group in groups if group.marks is not None]
    labels = np.unique(np.concatenate(marks)).tolist() if len(marks) == len(groups) else []
    if not 2 <= len(labels) <= MOST_TYPES:
        raise InputError(
            f"multitype=True needs 2 to {MOST_TYPES} types, and the points have {len(labels)}: "
            "name their column with marks= (--marks)."
        )
    if family.repulsion != "alpha":
        raise InputError(f"multitype=True needs a family that has alpha, not {family.__name__}.")
    return Typed(tuple(labels))
