"""What a model says of a gap, given exactly what was observed round it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Table, Tabular
from gpudpp._core.types import Floats
from gpudpp._models.anisotropic import straightened
from gpudpp._models.base import Model, has_spectrum
from gpudpp._models.setting import Setting, setting_of
from gpudpp._models.thinned import Thinned
from gpudpp._patterns import plots
from gpudpp._patterns.patterns import Patterns
from gpudpp._patterns.twins import twins_in
from gpudpp._spaces.as_window import Window
from gpudpp._spaces.outlines import outline_of, window_of
from gpudpp._spaces.systems import are_same, system_of
from gpudpp._spectra.numerical.conditional import conditional_of, surroundings
from gpudpp._spectra.numerical.eigenproblem import Rule
from gpudpp._spectra.spectrum import Spectrum
from gpudpp._statistics.count_law import law_in, law_of_spectrum
from gpudpp._statistics.distribution import CountLaw

_MOST_ERROR = 0.02
_MOST_NODES = 2048


def in_gap(setting: Setting, observed: object) -> Setting:
    """Return the setting in the rest of its window, or refuse what cannot be conditioned on."""
    model, window, core = setting.model, setting.window, setting.base._core
    if not isinstance(observed, Patterns) or len(observed) != 1:
        raise InputError(f"observed={observed!r} is not one pattern: pass one, as in data[:1].")
    if (
        not (has_spectrum(core) or core.is_poisson or core.eigenfunctions_on == "discs")
        or model.base.labels
    ):
        raise InputError(f"observed= needs a stationary model of one type, and not {model}.")
    if window.d != 2 or observed.window.d != 2 or setting.periodic or observed.periodic:
        raise InputError("observed= is for windows in the plane that are not periodic.")
    if observed.marks is not None and len(np.unique(observed.marks)) > 1:
        raise InputError("the observed points have several types: pass one, or data.unmarked().")
    if any(not callable(each) and each.size > 1 for each in model.thinnings):
        raise InputError("with observed= a plain array of retentions has no place: use a Raster.")
    seen, points = observed.window, observed.to_host().points
    if window.crs and seen.crs and not are_same(system_of(window.crs), seen.crs):
        raise InputError(
            "the window is in another coordinate system than the observed points: read it with "
            "project=observed.window.crs."
        )
    if isinstance(model, Thinned):
        model.check_window(seen)
    if not (
        model.chances(points, seen.bounds).all()
        and (core.is_poisson or not len(twins_in(points)[0]))
    ):
        raise InputError(
            f"{model} cannot give the observed points: two coincide, or one lies where the "
            "intensity is 0."
        )
    gap = window_of(outline_of(window).difference(outline_of(seen)), 1e-9 * window.volume)
    if gap is None:
        raise InputError(
            f"all of {window} was observed, so there is no gap: pass a window= that reaches past "
            "the observed pattern's own."
        )
    return Setting(model, gap._in_system(window.crs or seen.crs), False)


class Prediction(Tabular):
    """The process in the gap, which is its `window`. `error` is that of its kernel, over rho.

    `sample(model, window=, observed=)` draws its patterns.
    """

    def __init__(self, setting: Setting, observed: Patterns, tolerance: float | None) -> None:
        self.model, self.window, self.observed = setting.model, setting.window, observed
        self._setting, self._frame = setting, straightened(setting)[1]
        self._given, self.error = None, 0.0
        if not setting.base._core.is_poisson:
            errors = (0, _MOST_ERROR) if tolerance is None else (tolerance, tolerance)
            self._given = conditional_of(setting, observed.window, observed.points, *errors)
            if (error := self._given.solved.error) > self._given.allowed:
                raise self._given.out_of_reach(f"the error stays at {error:.2g}, since ")
            self.error = error

    def intensity(self, points: ArrayLike) -> Floats:
        """Return the mean number of points for each unit of area. It is 0 outside the gap."""
        x = checks.points("points", points, 2)
        inside, values = self.window.contains(x), np.zeros(len(x))
        values[inside] = self.model.chances(x := x[inside], self.window.bounds)
        if self._given is None:
            return np.asarray(self.model._core.rho * values)
        values[inside] *= self._given.solved.diagonal(self._frame.back(x) if self._frame else x)
        return values

    @cached_property
    def count_law(self) -> CountLaw:
        """The law of the number of points in the gap."""
        if (given := self._given) is None:
            return law_in(self._setting)
        core, gap, size = given.model._core, given.gap, 256
        exact = core._square_in(gap)
        while True:  # until the nodes integrate the square of the model's own kernel
            nodes, weights = gap._quadrature(size)
            plain = given.solved.plain(nodes, nodes)
            excess = float(weights @ np.abs(plain) ** 2 @ weights) - exact
            if abs(excess) < 1e-5 or 2 * max(len(nodes), size := 2 * size) > 3 * _MOST_NODES:
                break
        chances = given.model.chances(nodes, gap.bounds)
        operator = Rule(nodes, weights * chances).operator(given.matrix(nodes, nodes))
        values = np.linalg.eigvalsh(operator).clip(0)[::-1]
        excess *= float(np.average(chances**2, weights=weights))
        trace, squares = math.fsum(values), math.fsum(values**2) - excess
        error = (abs(excess) + self.error * core.rho * gap.volume) / (1 + trace - squares)
        # Nodes that are too few for the eigenvalues still give the first two moments.
        leading = values if abs(excess) < 1e-3 else np.zeros(1)
        return law_of_spectrum(Spectrum(leading, trace, squares, error), core.top_eigenvalue)

    def plot(self, ax: "plots.Axes | None" = None, **style: Any) -> "plots.Axes":
        """Draw the intensity in the gap, and the observed points round it."""
        ax = self.observed.plot(ax, **{"color": "black"} | style)
        plots.field(plots.pixels(self.intensity, self.window, 96), self.window, "intensity", ax)
        plots.outline(self.window, ax)
        box = surroundings(self.window, self.observed.window, 4 * self.model._core.rho**-0.5)
        ax.set(xlim=(box.lower[0], box.upper[0]), ylim=(box.lower[1], box.upper[1]))
        return ax

    def _table(self) -> Table:
        return self.count_law._table()

    def __repr__(self) -> str:
        return f"<Prediction: {self.count_law.mean():.4g} points on average in {self.window}>"


def predict(
    model: Model, observed: Patterns, window: Window, *, tolerance: float | None = None
) -> Prediction:
    """Return the law of the count and the intensity in the rest of a window.

    Args:
        model: The process.
        observed: One pattern in the plane. Its own window holds exactly its points.
        window: The whole area, or just the gap.
        tolerance: The largest error of the kernel, relative to rho. By default 0.001 is sought, and
            one over 0.02 is refused.
    """
    setting = in_gap(setting_of(model, window, False), observed)
    tolerance = None if tolerance is None else checks.between("tolerance", tolerance, 1e-10, 0.5)
    return Prediction(setting, observed.to_host(), tolerance)
