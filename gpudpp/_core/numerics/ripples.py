"""Integrating a function of distance that oscillates for too far to follow, as Sine's K^2 does.

Panels follow it for some hundreds of its `step`. Further out its waves of under two steps are
filtered away. That happens so gradually that they add nothing to an integral against any weight
that is smooth there.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import erfc

from gpudpp._core.types import Floats

_FOLLOWED, _FADE = 256, 12  # in steps: the middle of the change, and half its length
_OFFSETS = np.arange(-144, 145) / 8
_LOW_PASS = np.sinc(_OFFSETS) * np.exp(-((_OFFSETS / 2.5) ** 2) / 2) / 8


def followed(step: float) -> Floats:
    """Return the edges of the panels that the unfiltered waves need."""
    return step * np.arange(2 * (_FOLLOWED + _FADE) + 1) / 2


def calmed(function: Callable[[Floats], Floats], step: float, r: Floats) -> Floats:
    """Return the function at these distances, less its far waves."""
    values = function(r)
    # Where the function has long been negligible, it has no waves that matter.
    mass, is_far = np.abs(values) * r**3, r > (_FOLLOWED - _FADE) * step
    if mass[is_far].max(initial=0) > 1e-16 * mass.max(initial=0):
        means = function(r[is_far, None] + step * _OFFSETS) @ _LOW_PASS
        values[is_far] += (means - values[is_far]) * erfc((_FOLLOWED - r[is_far] / step) / 2) / 2
    return values
