"""The likelihood and the Papangelou intensity of any model."""

import math
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Table, Tabular
from gpudpp._core.types import Floats
from gpudpp._inference.likelihoods import choice
from gpudpp._inference.likelihoods.tiles import TileDensity
from gpudpp._models.base import Model
from gpudpp._models.multitype import Multitype
from gpudpp._models.setting import Setting, given_points, setting_of
from gpudpp._patterns.patterns import Patterns
from gpudpp._patterns.twins import twins_in
from gpudpp._spaces.as_window import Window
from gpudpp._spaces.box import Space
from gpudpp._statistics.summaries.curves import on_host


class LogLikelihoods(np.ndarray[Any, np.dtype[np.float64]], Tabular):
    """An array with a value for each pattern. `error` is an estimate of the error of each."""

    error: float

    def __array_finalize__(self, source: object) -> None:
        self.error = getattr(source, "error", math.nan)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def _table(self) -> Table:
        return {"log_likelihood": np.asarray(self).ravel()}

    def _heading(self) -> str:
        return f"Log likelihoods, within {self.error:.2g}"

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def log_likelihood(
    model: Model, patterns: Patterns, *, method: str = "auto", tolerance: float = 1e-6
) -> LogLikelihoods:
    """Return each pattern's log density, against the Poisson process of rate 1 in its window.

    The result is an array, with the largest `error` of its values. Raises `InputError` if that
    cannot be brought under 0.1.

    Args:
        model: The process.
        patterns: From `read`, `sample` or `Patterns.from_arrays`.
        method: "auto" serves every model, and "dense" is the same but accepts any error. "tiles"
            takes the tile sampler's steps, which reach smaller errors for kernels of short range.
        tolerance: The error to seek for each point. "auto" stops short of it where that is slow.
    """
    method = checks.choice("method", method, ("auto", "tiles", "dense"))
    tolerance, patterns = checks.between("tolerance", tolerance, 1e-12, 1e-3), on_host(patterns)
    setting = setting_of(model, patterns.window, patterns.periodic)
    is_possible = np.array([_is_possible(model, x, patterns.window) for x in patterns], bool)
    if not is_possible.all():
        patterns = patterns[is_possible]
    count = int(patterns.counts.max(initial=0))
    if method == "tiles":
        straight, moved = choice.plainly(setting, patterns)
        density = TileDensity(straight, tolerance)
        logs, errors = np.reshape([density.with_error(x) for x in moved], (-1, 2)).T
    else:
        wanted = min(tolerance * max(count, 1), choice.MOST_ERROR)
        result = choice.refined([setting], [patterns], wanted=wanted, of_each=True)
        most = math.inf if method == "dense" else choice.MOST_ERROR
        if result is None or not result.errors.max(initial=0) <= most:
            _refuse(model, count)
        logs, errors = result.values, result.errors
    values = np.full(len(is_possible), -math.inf).view(LogLikelihoods)
    values[is_possible], values.error = (
        logs + patterns.window.volume * (len(model.base.labels) or 1),
        float(errors.max(initial=0)),
    )
    return values


def papangelou(
    model: Model,
    pattern: Patterns | ArrayLike,
    x: ArrayLike,
    *,
    window: Window | None = None,
    periodic: bool = False,
) -> Floats:
    """Return the intensity at each location of `x`, (m, d), given that `pattern` is all the rest.

    `pattern` is a `Patterns` of length 1, or an (n, d) array with its `window` and `periodic`. For
    `Multitype` the result has a column for each of its `labels`.
    """
    marks = pattern.marks if isinstance(pattern, Patterns) else None
    if isinstance(pattern, Patterns):
        if len(pattern) != 1 or window is not None:
            raise InputError(
                f"pattern is {pattern}: pass one, as in patterns[:1], and leave out the window."
            )
        window, periodic, pattern = pattern.window, pattern.periodic, pattern.to_host()[0]
    setting = setting_of(model, window, periodic)
    points, locations = given_points(setting, pattern, "pattern"), given_points(setting, x, "x")
    is_possible = _is_possible(model, points, setting.window)
    if isinstance(base := model.base, Multitype):
        points = base._typed(points, marks)
    if not is_possible:
        return np.zeros((len(locations), len(base.labels)) if base.labels else len(locations))
    return intensities(setting, points, locations, 1e-6)


def intensities(
    setting: Setting, points: Floats, locations: Floats | None, wanted: float
) -> Floats:
    """With no locations, return each point's own intensity given the others."""
    types = 0 if locations is None else len(setting.base.labels)
    if types and locations is not None:
        numbers = np.tile(np.arange(types), len(locations))
        locations = np.column_stack([np.repeat(locations, types, axis=0), numbers])
    if (ratios := choice.papangelou(setting, points, locations, wanted)) is None:
        _refuse(setting.model, len(points))
    return ratios.reshape(-1, types) if types else ratios


def _refuse(model: Model, count: int) -> NoReturn:
    raise InputError(
        f"the likelihood of {count:,} points under {model} cannot be found within "
        f"{choice.MOST_ERROR}. Either the kernel reaches too far or is too rough for so many, or a "
        "gap or a clump among them is all but impossible. Use a part of the window, or a less "
        "repulsive model."
    )


def _is_possible(model: Model, points: Floats, window: Space) -> bool:
    if not (model.base._core.is_poisson or model.base.labels or len(twins_in(points)[0]) == 0):
        return False
    return not len(points) or bool(model.chances(points, window.bounds).all())
