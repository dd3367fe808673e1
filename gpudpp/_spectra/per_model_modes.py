"""The modes of many models, whose points are all placed on one unit torus."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from gpudpp._models.base import SpectralModel
from gpudpp._native import Stop
from gpudpp._spaces.box import Box
from gpudpp._spectra.basis import Draws, Modes
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.mode_law import ModeLaw


class EachLaw(ModeLaw):
    """A wave is the same in shares of any torus's sides, so only the choice needs the model.

    `basis` stands in for sizes and costs. Model j has `each` replicates from `first + j * each`
    on, and one that is not among the `tori` has no points.
    """

    def __init__(
        self,
        basis: FourierBasis,
        tori: Mapping[int, tuple[SpectralModel, Box]],
        first: int,
        each: int,
    ) -> None:
        super().__init__(basis, np.zeros((0, basis.torus.d)), None)
        self.tori, self.first, self.each = tori, first, each
        self.revisions: dict[str, int] = {}  # for `info`, once the modes are chosen
        self._basis_of = lru_cache(16)(
            lambda j: FourierBasis(tori[j][0].spectral_density, tori[j][1])
        )

    def modes_of(self, replicate: int, draws: Draws, stop: Stop) -> Modes:
        index = (replicate - self.first) // self.each
        if index not in self.tori:
            return self.given
        if (basis := self._basis_of(index)).shift:
            self.revisions["sampler_revision"] = 2
        return basis.select(draws)
