"""A log-linear intensity, as the retention of a `Thinned` model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._models.formula import Formula
from gpudpp._models.raster import Raster
from gpudpp._spaces.box import Box


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str  # for messages
    source: Callable[[Floats], Any]
    transformer: Any = None  # pyproj's, from the points' system to a raster's

    def at(self, points: Floats) -> Floats:
        """It need not be finite."""
        if not len(points):
            return np.zeros(0)
        with np.errstate(all="ignore"):
            values = np.asarray(self.source(self._own(points)))
        if values.shape != (len(points),) or values.dtype.kind not in "biuf":
            raise InputError(
                f"{self.name} returned {values.dtype} of shape {values.shape} for points of shape "
                f"{points.shape}: return a real number for each."
            )
        return values.astype(np.float64)

    def check_covers(self, points: Floats) -> None:
        if (
            isinstance(self.source, Raster)
            and (missed := ~self.source.covers(self._own(points))).any()
        ):
            raise InputError(
                f"{self.name} misses part of the window, such as {points[missed][0].tolist()}: it "
                f"has values within {self.source.box}. Pass a raster that covers the window, in "
                "the same coordinates, or a smaller window."
            )

    def _own(self, points: Floats) -> Floats:
        if self.transformer is None:
            return points.copy()
        return np.column_stack(self.transformer.transform(*points.T))


@dataclass(frozen=True, eq=False)
class Terms:
    """A formula with its covariates, and perhaps a known intensity that it multiplies."""

    formula: Formula
    covariates: Mapping[str, Covariate]
    known: Covariate | None

    def values(self, points: Floats) -> dict[str, Floats]:
        own = {name: covariate.at(points) for name, covariate in self.covariates.items()}
        return dict(zip("xyz", points.T, strict=False)) | own

    def columns(self, points: Floats) -> Floats:
        return self.formula.columns(self.values(points), len(points))

    def log_known(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.zeros(len(points)) if self.known is None else np.log(self.known.at(points))


@dataclass(frozen=True, eq=False)
class Trend:
    """The intensity over its peak in the windows that it was fitted in.

    That peak was sought on a grid, so within their `boxes` anything higher is cut to it.
    """

    terms: Terms
    coefficients: Floats
    log_peak: float
    boxes: tuple[Box, ...]

    @property
    def __name__(self) -> str:
        known = "a known intensity" if self.terms.known else ""
        formula = self.terms.formula
        return " times ".join(
            filter(None, [known, f"trend {formula.text}" if formula.terms[1:] or not known else ""])
        )

    def __call__(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            logs = self.terms.columns(points) @ self.coefficients + self.terms.log_known(points)
            chances = np.nan_to_num(np.exp(logs - self.log_peak))
        over = np.flatnonzero(chances > 1.01)
        for box in self.boxes:
            over = over[~box.contains(points[over])]
        if len(over):
            raise InputError(
                f"at {points[over[0]].tolist()} the fitted intensity is {chances[over[0]]:.3g} "
                "times its peak in the data's window, which the model cannot pass: stay in there."
            )
        return np.asarray(np.minimum(chances, 1))


def has_trend(model: Model) -> bool:
    return any(isinstance(retention, Trend) for retention in model.thinnings)
