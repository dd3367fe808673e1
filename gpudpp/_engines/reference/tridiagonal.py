"""The matrix models in NumPy, as the specification of kernels/spectral/tridiagonal.hpp.

The compiled points are within rounding of these.
"""

import math

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import expit

from gpudpp._core.types import Floats
from gpudpp._models.ensembles.weights import Weight
from gpudpp._spectra.basis import Draws


def pattern(weight: Weight, n: int, draws: Draws) -> Floats:
    """The matrix's rows take their variables in turn: one on the diagonal, and one beside it."""
    b, a = weight.low_power, weight.high_power
    sizes = [(n - (j + 1) // 2, j % 2) for j in range(2 * n - 1)]
    if weight.family == "hermite":
        terms = [math.exp(_log_gamma(m, draws) / 2) if odd else _normal(draws) for m, odd in sizes]
        return np.asarray(eigvalsh_tridiagonal(terms[::2], terms[1::2]))
    if weight.family == "laguerre":
        chain = np.exp([_log_gamma(m if odd else m + b, draws) for m, odd in sizes])
    else:
        shapes = [(m, m + a + 1 + b) if odd else (m + b, m + a) for m, odd in sizes]
        logits = np.array([_log_gamma(x, draws) - _log_gamma(y, draws) for x, y in shapes])
        chain = 2 * expit(logits) * np.append(1, expit(-logits[:-1]))
    diagonal, beside = chain[::2] + np.append(0, chain[1::2]), np.sqrt(chain[:-1:2] * chain[1::2])
    return np.clip(
        weight.lower + eigvalsh_tridiagonal(diagonal, beside), weight.lower, weight.upper
    )


def _normal(draws: Draws) -> float:
    return math.sqrt(-2 * math.log(1 - draws.random())) * math.cos(2 * math.pi * draws.random())


def _log_gamma(shape: float, draws: Draws) -> float:
    lowered = math.log(1 - draws.random()) / shape if shape < 1 else 0
    offset = shape + (shape < 1) - 1 / 3
    while True:
        z, height = _normal(draws), math.log(1 - draws.random())
        cube = (1 + z / math.sqrt(9 * offset)) ** 3
        if cube > 0 and height < z**2 / 2 + offset * (1 - cube + math.log(cube)):
            return lowered + math.log(cube * offset)
