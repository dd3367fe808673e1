"""The Fourier transform of a kernel's square, from which its structure factor follows."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import erfc, hyp0f1

from gpudpp._core.numerics.quadrature import graded, panels
from gpudpp._core.types import Floats

_STEPS = 240  # the panels of a rule, past those that halve towards 0


def transform(shells: Callable[[Floats], Floats], width: float, d: int, k: Floats) -> Floats:
    """Transform a function of this width, given its integral over the sphere of each radius.

    Each octave of high frequencies has panels that follow its waves. The function fades out
    before those end, so gradually that the waves do not see it.
    """
    octaves, found = np.ceil(np.log2(np.maximum(k * width / 4, 1))), np.zeros(k.shape)
    for octave in np.unique(octaves):
        step, rows = width / 2 ** (2 + octave), octaves == octave
        t, weights = panels(np.append(graded(30), np.arange(2.0, _STEPS + 1)), order=12)
        mass, fade = shells(step * t) * step * weights, erfc((t - 200) / 7) / 2
        nearer, farther = (np.exp(-16 * np.log2(t / middle) ** 2) for middle in (50, 100))
        if not octave and 1e-13 < mass @ farther < mass @ nearer:
            # The mass falls on as a power, which counts at low frequencies.
            power = math.log2((mass @ nearer) / (mass @ farther))
            law = np.maximum(t / _STEPS, 0.01) ** (-power - 1) * weights / _STEPS
            size, edges = (mass @ farther) / (law @ farther), np.geomspace(1, 1e6, 2000)
            tail, is_low = -np.diff(edges**-power) * size / power, k * step < 0.04
            middles = _STEPS * step * np.sqrt(edges[1:] * edges[:-1])
            found[is_low] += _waves(k[is_low], middles, d) @ tail
            mass = mass * fade + size * law * (1 - fade)
        else:
            mass *= fade
        found[rows] += _waves(k[rows], step * t[mass > 1e-14], d) @ mass[mass > 1e-14]
    return found


def _waves(k: Floats, r: Floats, d: int) -> Floats:
    return np.asarray(hyp0f1(d / 2, -((np.pi * np.outer(k, r)) ** 2)))
