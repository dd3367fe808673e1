"""The law of the number of points: a sum of one Bernoulli variable per eigenvalue."""

import math
from functools import lru_cache
from itertools import starmap
from typing import cast

import numpy as np
from scipy.special import expit

from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, Model, is_isotropic
from gpudpp._models.ensembles.ensemble import Ensemble
from gpudpp._models.general import Expansion
from gpudpp._models.items.finite import Finite
from gpudpp._models.setting import Setting, setting_of
from gpudpp._plan.plan import warn_if_thin
from gpudpp._spaces.as_window import Window
from gpudpp._spaces.box import Space
from gpudpp._spectra.counts.eigenvalues import spectrum_in
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.spectrum import Spectrum
from gpudpp._statistics.distribution import CountLaw

_LARGEST_MEAN = 1e9
_TINY = 1e-150  # so that no product of two probabilities is subnormal, which is slow


def count_law(model: Model, window: Window | None = None, periodic: bool = False) -> CountLaw:
    """The distribution of the number of points in the window, like a frozen one of SciPy's.

    The result's `error` is that of any one probability: a bound, or where it rests on quadrature
    an estimate.
    """
    setting = setting_of(model, window, periodic)
    law = law_in(setting)
    if setting.periodic and is_isotropic(model):
        warn_if_thin(model, setting.window.bounds, law.mean())
    return law


def known_law(model: Model | None, window: Space, periodic: bool) -> CountLaw | None:
    """Return a study's law of the count. Patterns may be within reach when that is not."""
    if model is None:
        return None
    is_formless = isinstance(model.base, Finite) and model.base._is_formless
    try:
        return law_in(Setting(model, window, periodic and not model.base.is_periodic))
    except LimitError:
        if (
            is_formless
            or window.d > 3
            or model.base.is_wrapper
            or isinstance(model.base, Ensemble | Expansion)
        ):
            return None
        raise


@lru_cache(maxsize=32)
def law_in(setting: Setting) -> CountLaw:
    base, volume = setting.base, setting.window.volume
    if is_isotropic(base._core) and (mean := cast(Isotropic, base).rho * volume) > _LARGEST_MEAN:
        raise InputError(
            f"the window holds about {mean:.3g} points, and the count's law "
            f"is tabulated up to {_LARGEST_MEAN:g}. Use a smaller window."
        )
    if isinstance(model := setting.model, Finite):
        return _of_items(model)
    if isinstance(model, Ensemble) and setting.window == model.space:
        return CountLaw(model.n, np.ones(1), model.n, 0.0, 0.0)
    return law_of_spectrum(spectrum_in(setting), getattr(base._core, "top_eigenvalue", 1.0))


def law_of_spectrum(spectrum: Spectrum, largest: float) -> CountLaw:
    """No eigenvalue is over `largest`."""
    leading = np.minimum(spectrum.leading, 1.0)
    groups, error = spectrum.stand_ins(largest)
    start, pmf = _convolved([*_bernoulli_sums(leading, 1 - leading), *starmap(_binomial, groups)])
    variance = max(0.0, spectrum.trace - spectrum.trace_of_square)
    return CountLaw(start, pmf / pmf.sum(), spectrum.trace, variance, error)


def _of_items(model: Finite) -> CountLaw:
    """Work from the log odds, which keep a chance of absence far below the rounding of 1."""
    basis = ItemBasis.of(model._spectrum, model.space, 0)
    log_odds = np.append(basis.log_odds, -np.inf)
    chances, misses = expit(log_odds), expit(-log_odds)
    start, pmf = _convolved(_bernoulli_sums(chances, misses))
    variance = math.fsum(chances * misses)
    return CountLaw(start, pmf / pmf.sum(), basis.mean, variance, basis.checked_error() + 1e-13)


def _bernoulli_sums(chances: Floats, misses: Floats) -> list[tuple[int, Floats]]:
    """Return the laws of groups of 128 variables, which are all built up side by side."""
    padding = (0, -len(chances) % 128)
    hits = np.pad(chances, padding).reshape(-1, 128).T
    fails = np.pad(misses, padding, constant_values=1).reshape(-1, 128).T
    pmfs = np.eye(129, 1) + np.zeros(hits.shape[1])
    for done, (chance, miss) in enumerate(zip(hits, fails, strict=True), 1):
        gained = pmfs[:done] * chance
        pmfs[:done] *= miss
        pmfs[1 : done + 1] += gained * (gained >= _TINY)
    return [_trimmed(0, pmf) for pmf in pmfs.T]


def _binomial(trials: int, chance: float) -> tuple[int, Floats]:
    if chance in (0, 1) or not trials:
        return round(trials * chance), np.ones(1)
    mode, spread = int((trials + 1) * chance), int(27 * math.sqrt(trials * chance) + 120)
    k = np.arange(max(0, mode - spread), min(trials, mode + spread), dtype=np.float64)
    logs = np.append(0, np.cumsum(np.log((trials - k) / (k + 1) * chance / (1 - chance))))
    pmf = np.exp(logs - logs.max())
    return _trimmed(int(k[0]), pmf / pmf.sum())


def _convolved(laws: list[tuple[int, Floats]]) -> tuple[int, Floats]:
    """Return the law of the sum. No term is negative, so unlike an FFT this keeps the tails."""
    if len(laws) == 1:
        return laws[0]
    (a, left), (b, right) = _convolved(laws[: len(laws) // 2]), _convolved(laws[len(laws) // 2 :])
    return _trimmed(a + b, np.convolve(left, right))


def _trimmed(start: int, pmf: Floats) -> tuple[int, Floats]:
    kept = np.flatnonzero(pmf >= _TINY)
    return start + int(kept[0]), pmf[kept[0] : kept[-1] + 1]
