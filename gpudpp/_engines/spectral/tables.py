"""A basis that is known in closed form, as kernels/spectral reads it."""

import math
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.records import TYPES, Linked, Record, fill, record
from gpudpp._core.types import Floats
from gpudpp._spectra.basis import Features, FiniteBasis
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.mode_law import ModeLaw
from gpudpp._spectra.tabled import Tabled


@dataclass(frozen=True)
class Tables(Linked):
    """A Law record, but for its key."""

    in_disc: bool
    d: int
    chooses: bool  # whether the modes can be chosen by compiled code
    whitening: Features  # for the compiled features at the given points
    tabled: Tabled | None = None  # which then makes the proposals, so that the Law only chooses


_made: WeakKeyDictionary[ModeLaw, Tables | None] = WeakKeyDictionary()


def tables_of(law: ModeLaw) -> Tables | None:
    """Return the tables, or None unless the eigenfunctions are compiled."""
    return _made[law] if law in _made else _made.setdefault(law, _tables(law))


def _tables(law: ModeLaw) -> Tables | None:
    basis = law.basis
    arrays: dict[str, NDArray[Any]]
    if basis.tabled is not None:
        fields, arrays = record("Law", wanted=-1 if law.total is None else law.total), {}
        if isinstance(basis, FiniteBasis):
            fill(fields, listed_count=(listed := len(basis.eigenvalues)))
            fill(fields, spare_slots=basis.slots - listed)
            arrays = {"eigenvalues": basis.eigenvalues, "listed": padded(np.arange(listed))}
        chooses, tabled = bool(arrays) and law.for_given is None, basis.tabled.given(law.given)
        return Tables(fields, arrays, False, basis.space.d, chooses, np.zeros(0, complex), tabled)
    if not isinstance(basis, DiscBasis | FourierBasis):
        return None
    fields, arrays = _in_box(law, basis.eigenvalues)
    chooses = law.for_given is None or law.for_given.shares_bound
    whitening = np.ascontiguousarray(law.for_given.whitening if law.for_given else [], complex)
    if isinstance(basis, DiscBasis):
        z = math.sqrt(basis.scale) * ((law.given - basis.disc.center) @ (1, 1j))
        size = np.maximum(np.abs(z), 1e-10)
        turns = np.angle(z) / (2 * np.pi)
        arrays["given"]["x"] = np.column_stack([np.log(size), turns, -(size**2) / 2])
        arrays["listed"] = basis.listed
        fill(fields, lower=basis.disc.center, sides=basis.scale**-0.5)
        factor = math.sqrt(basis.scale / (2 * math.pi))
        return Tables(fields, arrays, True, 2, chooses, whitening * factor)

    rims = np.zeros(len(basis.totals), TYPES["Rim"])
    rims["inner"], rims["outer"] = padded(basis.inner), padded(basis.outer)
    rims["rate"], rims["total"] = basis.rates, basis.totals
    fill(fields, rim_count=len(rims))
    arrays |= {"listed": padded(basis.listed), "rims": rims}
    if (table := basis.far_table) is not None:
        fields["density"]["pieces"] = len(table.series)
        arrays |= {"density.edges": table.edges, "density.series": table.series}
    return Tables(fields, arrays, False, basis.torus.d, chooses and table is not None, whitening)


def uniform_tables(law: ModeLaw) -> Tables:
    """Return tables that choose the modes of any finite basis, and propose in its bounds."""
    basis = law.basis
    assert isinstance(basis, FiniteBasis)
    fields, arrays = _in_box(law, basis.eigenvalues)
    arrays["listed"] = padded(basis.leading()[0])
    return Tables(fields, arrays, False, basis.space.d, law.for_given is None, np.zeros(0, complex))


def _in_box(law: ModeLaw, eigenvalues: Floats) -> tuple[Record, dict[str, NDArray[Any]]]:
    """Return a Law and its arrays, with locations as shares of the sides of the space's bounds."""
    box, given = law.basis.space.bounds, np.zeros(len(law.given), TYPES["Proposal"])
    given["x"], given["mark"] = padded((law.given - box.lower) / box.sides), -1
    fields = record("Law", wanted=-1 if law.total is None else law.total, sides=1)
    fill(fields, given_count=len(given), listed_count=len(eigenvalues))
    fill(fields, lower=box.lower, upper=box.upper, sides=box.sides)
    return fields, {"eigenvalues": eigenvalues, "given": given}


def padded(rows: NDArray[Any]) -> Floats:
    """Pad the rows with zeros to three columns, if they have fewer."""
    columns = rows[:, None] if rows.ndim == 1 else rows
    whole = np.zeros((len(rows), max(3, columns.shape[1])))
    whole[:, : columns.shape[1]] = columns
    return whole
