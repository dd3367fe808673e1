"""Eigenvectors on a finite set, held as a matrix."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from gpudpp._core.errors import InputError
from gpudpp._core.types import Bools, Floats
from gpudpp._models.items.item_spectrum import MOST_ERROR, ItemSpectrum
from gpudpp._spaces.finite import FiniteSet, Items
from gpudpp._spectra.basis import Features, FiniteBasis, Modes
from gpudpp._spectra.tabled import Tabled

_GROUP = 32  # items whose chances are summed in advance; see kernels/spectral/records.hpp


class ItemBasis(FiniteBasis):
    """An item is proposed by its squared entry in one of the modes.

    A point then takes about as many proposals in all as there are modes, however many the items
    and however unequal their chances.
    """

    space: FiniteSet
    spectrum: ItemSpectrum | None = None
    tilt = 0.0
    is_relative = True

    def __init__(self, eigenvalues: Floats, vectors: Features, space: FiniteSet) -> None:
        self.vectors = vectors
        super().__init__(eigenvalues, lambda x: vectors[space._index_of(x)], space, space.points)

    @staticmethod
    def of(spectrum: ItemSpectrum, space: FiniteSet, slots: int) -> "ItemBasis":
        """The rank that is found may differ between machines, so `slots` fixes the stream."""
        basis = ItemBasis(expit(spectrum.log_odds), spectrum.vectors, space)
        basis.spectrum, basis.log_odds, basis.slots = spectrum, spectrum.log_odds, slots
        basis.error = spectrum.error()
        return basis

    def given(self, points: Floats) -> "ItemBasis":
        """Return the basis of the other items, in the patterns that hold these."""
        assert self.spectrum is not None
        rest = self.spectrum.given(self.space._index_of(points))
        return ItemBasis.of(rest, self.space, self.slots)

    def checked_error(self) -> float:
        """Return the error, unless rounding has left the law itself in doubt."""
        if self.spectrum and self.spectrum.is_in_doubt_near_one(self.tilt):
            raise InputError(
                f"rounding leaves an item's chance in doubt by {self.error:.2g}: K has eigenvalues "
                "within rounding of 1, and at this count= their distances from 1 decide the law. "
                "Pass the L-ensemble, as Finite(L=...) or Finite(features=...)."
            )
        if self.error > MOST_ERROR:
            raise InputError(
                f"rounding leaves an item's chance in doubt by {self.error:.2g}: the matrix is "
                "within rounding of one that is not positive semidefinite, and such small "
                "eigenvalues count at this scale or count=. Pass its factor, as "
                "Finite(features=...)."
            )
        return self.error

    def tilted(self, tilt: float) -> "ItemBasis":
        if self.spectrum is None:
            return super().tilted(tilt)
        if (suited := self.spectrum.suited_to(tilt)) is not self.spectrum:
            return ItemBasis.of(suited, self.space, self.slots).tilted(tilt)
        tilted = super().tilted(tilt)
        tilted.error, tilted.tilt = self.spectrum.error(tilt), tilt
        return tilted

    @cached_property
    def tabled(self) -> Tabled | None:
        """The compiled proposals are items' numbers, so they serve no other finite set."""
        if not isinstance(self.space, Items):
            return None
        rows, columns = len(self._totals), self._totals.shape[1] - 1
        arrays = {"table": self.vectors, "totals": self._totals}
        return Tabled.of("items", 1, arrays, rows=rows, columns=columns, items=len(self.vectors))

    def width(self, modes: float) -> float:
        return modes + _GROUP

    def primitives(self, points: Floats) -> Features:
        return self.space._index_of(points)

    def combined(self, primitives: Features, modes: Modes) -> Features:
        return np.asarray(self.vectors[primitives[:, None], modes])

    def sites(self, picked: Modes, uniforms: Floats) -> tuple[Floats, Bools]:
        totals, last = self._totals, len(self.vectors) - 1
        ticks, group = uniforms[:, 0] * totals[picked, -1], np.zeros(len(picked), np.int64)
        for bit in reversed(range(totals.shape[1].bit_length())):
            further = np.minimum(group + (1 << bit), totals.shape[1] - 2)
            group = np.where(totals[picked, further] <= ticks, further, group)
        items = np.minimum(_GROUP * group[:, None] + np.arange(_GROUP), last)
        within = np.cumsum(np.abs(self.vectors[items, picked[:, None]]) ** 2, axis=1)
        passed = (within[:, :-1] <= (ticks - totals[picked, group])[:, None]).sum(axis=1)
        return self.space.points[np.minimum(_GROUP * group + passed, last)], ticks >= 0

    @cached_property
    def _totals(self) -> Floats:
        """For each mode, the sum of its squares before each group of items, and of all."""
        vectors, whole = self.vectors, len(self.vectors) // _GROUP * _GROUP
        groups = vectors[:whole].reshape(whole // _GROUP, _GROUP, vectors.shape[1])
        parts = [groups, *([vectors[None, whole:]] if whole < len(vectors) else [])]
        sums = [np.einsum("gim,gim->gm", part.conj(), part).real for part in parts]
        return np.ascontiguousarray(np.cumsum(np.vstack([0 * sums[-1][:1], *sums]), axis=0).T)
