"""The modes of several types on a torus: each wave times an eigenvector of their mixing.

A point's last coordinate is uniform over its type's step of the line from 0.
"""

import math
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._core.types import Floats
from gpudpp._models.multitype import Multitype
from gpudpp._spaces.box import Box
from gpudpp._spectra.basis import Basis, Draws, Features, Modes
from gpudpp._spectra.fourier import FourierBasis, waves
from gpudpp._spectra.tabled import Tabled


class TypedBasis(Basis):
    """A mode's last number says which part of the kernel it is of."""

    def __init__(self, model: Multitype, torus: Box) -> None:
        def density(share: float, k: Floats) -> Floats:
            return share * model._core.spectral_density(k)

        (shares, vectors), count = model._parts, len(model.labels)
        self.torus, self.space = torus, Box([*torus.lower, 0], [*torus.upper, count])
        self.parts = [FourierBasis(partial(density, share), torus) for share in shares]
        self.factors = math.sqrt(count) * vectors
        self.mean = math.fsum(part.mean for part in self.parts)
        self.error = max(part.error for part in self.parts)

    @cached_property
    def tabled(self) -> Tabled:
        d, ends = self.space.d, {"lower": self.space.bounds.lower, "upper": self.space.bounds.upper}
        sizes = {"stride": max(d, 3), "columns": self.factors.shape[1]}
        return Tabled.of("waves", d, {"table": self.factors}, is_relative=0, **sizes, **ends)

    def select(self, draws: Draws) -> Modes:
        each = [part.select(draws) for part in self.parts]
        numbers = np.repeat(np.arange(len(each)), list(map(len, each)))
        return np.column_stack([np.concatenate(each), numbers])

    def features(self, modes: Modes, points: Floats) -> Features:
        types = np.minimum(points[:, -1].astype(np.int64), self.factors.shape[1] - 1)
        values = waves(modes[:, :-1], (points[:, :-1] - self.torus.lower) / self.torus.sides)
        return np.asarray(values * self.factors.T[np.ix_(types, modes[:, -1].astype(np.int64))])

    def ceiling(self, modes: Modes) -> float:
        counts = np.bincount(modes[:, -1].astype(np.int64), minlength=len(self.parts))
        # It is rounded up, so that the eigenvectors' last bits change no pattern.
        return float(np.ceil(2 * (counts @ self.factors**2).max() + 1e-6))

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise LimitError("Multitype takes no given=, count= or method='sweep': leave it out.")

    leading = weighted = largest = tilt_for = tilted = truncated = _refuse
