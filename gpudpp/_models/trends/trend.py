"""A log-linear intensity, as the retention of a `Thinned` model."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._models.trends.centring import Centred
from gpudpp._models.trends.covariate import MOST_NODES, Covariate, Rule, on_pixels
from gpudpp._models.trends.expressions import Values
from gpudpp._models.trends.formula import Formula
from gpudpp._models.trends.r_syntax import parts_of
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.systems import system_of

# A Gaussian rule takes several nodes for each corner, so an intricate outline gets cells instead.
_MOST_CORNERS, _FEWEST_CELLS = 200, 2**13


@dataclass(frozen=True, eq=False)
class Terms:
    """A formula with one window's covariates, and perhaps a known intensity that it multiplies."""

    formula: Formula
    covariates: Mapping[str, Covariate]
    known: Covariate | None
    centring: Centred | None = None

    @property
    def sources(self) -> list[Covariate]:
        """The covariates and the known intensity."""
        return [*self.covariates.values(), *filter(None, [self.known])]

    @property
    def uses_coordinates(self) -> bool:
        return bool({"x", "y", "z"} & set(self.formula.variables) - self.covariates.keys())

    @property
    def is_of_rasters(self) -> bool:
        """Whether the intensity depends on nothing but the pixels of rasters."""
        return not self.uses_coordinates and all(source.raster for source in self.sources)

    @property
    def is_polynomial(self) -> bool:
        """Whether the intensity's logarithm is a polynomial in the coordinates."""
        factors = self.formula.factors
        return not self.sources and all(
            not factor.is_category and factor.level is None and _is_polynomial(factor.expression)
            for factor in factors
        )

    def values(self, points: Floats) -> Values:
        """Return the coordinates and the covariates by name, and the known intensity as ""."""
        known = {"": self.known.at(points)} if self.known else {}
        covariates = {name: covariate.at(points) for name, covariate in self.covariates.items()}
        return dict(zip("xyz", points.T, strict=False)) | covariates | known

    def basis(self, values: Values) -> Floats:
        """Return columns with the same span as the formula's, but centred on the window."""
        return (self.centring or self.formula).columns(values, len(values["x"]))

    def log_known(self, values: Values) -> Floats:
        """Return the part of the intensity's logarithm that has no coefficient."""
        with np.errstate(all="ignore"):
            logs = np.log(values[""], dtype=float) if self.known else np.zeros(len(values["x"]))
            return np.asarray(sum((offset.at(values) for offset in self.formula.offsets), logs))

    def rule(self, window: Space, size: int, phase: float = 0.5) -> Rule:
        """Return a rule with about `size` nodes, or more if the rasters have more pixels."""
        if self.is_polynomial:
            if not isinstance(window, Polygon) or window._corners <= _MOST_CORNERS:
                nodes, weights = window._quadrature(size)
                return Rule(nodes[weights > 0], weights[weights > 0], False)
            size = max(size, _FEWEST_CELLS)
        most = MOST_NODES * (4 if self.is_of_rasters else 1)
        return on_pixels(window, self.sources, size, most, phase)


def _is_polynomial(node: ast.expr) -> bool:
    function, arguments = parts_of(node)
    if function in ("/", "^", "**"):
        last = arguments[1].value if isinstance(arguments[1], ast.Constant) else None
        is_plain = isinstance(last, int | float if function == "/" else int)
        return is_plain and _is_polynomial(arguments[0])
    return function in ("", "I", "(", "+", "-", "*") and all(map(_is_polynomial, arguments))


@dataclass(frozen=True, eq=False)
class Trend:
    """The intensity over its peak in the `windows` that it was fitted in.

    That peak was sought on a grid, so within their `boxes` anything higher is cut to it.
    """

    terms: Terms
    coefficients: Floats
    log_peak: float
    boxes: tuple[Box, ...]
    windows: Collection[Space] = ()
    crs: str | None = None
    weights: Floats | None = None  # of the centred columns, if the terms have such
    vanishes: bool = False  # whether the known intensity is 0 in a part of the window

    @property
    def __name__(self) -> str:
        known = "a known intensity" if self.terms.known else ""
        formula = self.terms.formula
        has_terms = formula.factors or not known
        return " times ".join(filter(None, [known, f"trend {formula.text}" if has_terms else ""]))

    def __call__(self, points: Floats) -> Floats:
        if not len(points):
            return np.zeros(0)
        chances = np.nan_to_num(self._over_peak(self.terms.values(points)))
        over = np.flatnonzero(chances > 1.01)
        for box in self.boxes:
            over = over[~box.contains(points[over])] if len(over) else over
        if len(over):
            raise _past_peak(points[over[0]], chances[over[0]])
        return np.asarray(np.minimum(chances, 1))

    def basis(self, points: Floats) -> Floats:
        """Return columns with the span of the formula's that stay accurate far from the origin."""
        if not len(points):
            return np.zeros((0, len(self.coefficients)))
        return self.terms.basis(self.terms.values(points))

    def quadrature(self, window: Space, size: int = 2**12) -> tuple[Floats, Floats]:
        """Return about `size` nodes and their weights, or more so that each pixel has one."""
        return self.terms.rule(window, size)[:2]

    def check_window(self, window: Space) -> None:
        """Refuse a window in which the fit does not say what the intensity is."""
        if self.crs and window.crs and system_of(self.crs) != system_of(window.crs):
            raise InputError(
                "the window has another coordinate system than the one that the trend was fitted "
                "in. Take this window's model from fit.models, or read the window with "
                "project=fit.patterns.window.crs."
            )
        if window in self.windows or (not self.windows and window.bounds in self.boxes):
            return
        nodes, weights = window._quadrature_within(2**12, 2**14)
        for fitted in self.windows or self.boxes:
            is_new = ~fitted.contains(nodes)
            nodes, weights = nodes[is_new], weights[is_new]
        if not len(nodes):
            return
        for source in self.terms.sources:
            source.check_covers(window, nodes, weights)
        chances = self._over_peak(values := self.terms.values(nodes))
        if np.isnan(chances).any():
            place = nodes[np.isnan(chances)][0].tolist()
            raise InputError(
                f"the fitted trend is undefined at {place}: stay in the data's window."
            )
        for category in self.terms.formula.categories:
            classes = category.factor.at(values)[chances > 0]
            if len(new := classes[~np.isin(classes, list(category.levels))]):
                raise InputError(
                    f"{category.factor.name} is {new[0]} in this window, and has no coefficient "
                    "for that, since the data's window had none of it: stay in there."
                )
        if chances.max() > 1.01:
            raise _past_peak(nodes[chances.argmax()], chances.max())

    def _over_peak(self, values: Values) -> Floats:
        weights = self.coefficients if self.weights is None else self.weights
        with np.errstate(all="ignore"):
            known = self.terms.log_known(values)
            logs = np.where(known == -np.inf, known, self.terms.basis(values) @ weights + known)
            return np.asarray(np.exp(logs - self.log_peak))


def _past_peak(place: Floats, ratio: float) -> InputError:
    return InputError(
        f"at {place.tolist()} the fitted intensity is {ratio:.3g} times its peak in the data's "
        "window, which the model cannot pass: stay in there."
    )


def has_trend(model: Model) -> bool:
    return any(isinstance(retention, Trend) for retention in model.thinnings)
