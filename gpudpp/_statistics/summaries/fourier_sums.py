"""The weighted sum of exp(2 pi i k.x) over each pattern's points in the unit cube."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Floats, Ints
from gpudpp._native import Stop

ERROR = 1e-6  # relative to the sums' root mean square


Sums = NDArray[np.complex128]


def suits_transform(points: float, modes: Floats) -> bool:
    """Return whether a transform would be quicker than plain sums, for vectors off a lattice."""
    terms, grid = points * len(modes), np.prod(4 * np.ptp(modes, axis=0) + 32)
    return bool(grid < 2**26 and terms > 2**18 + 4 * grid + 50 * (points + len(modes)))


def at_any(
    locations: Floats, offsets: Ints, modes: Floats, weights: Floats, by_transform: bool, stop: Stop
) -> Iterator[Sums]:
    import finufft

    for start, end in pairwise(offsets):
        angles, sums = 2 * np.pi * locations[start:end], np.zeros(len(modes), complex)
        if by_transform and end > start:
            plan = finufft.Plan(3, modes.shape[1], eps=ERROR / 10, isign=1, nthreads=1)
            plan.setpts(*angles.T.copy(), **dict(zip("stu", modes.T.copy(), strict=False)))
            sums = plan.execute(weights[start:end] + 0j)
        pieces = 1 + angles.size * len(modes) // 2**18
        for some in () if by_transform else np.array_split(np.arange(end - start), pieces):
            stop.check()
            # Unlike BLAS, einsum rounds alike on every machine.
            waves = np.exp(1j * np.einsum("pa,ma->pm", angles[some], modes))
            sums += (weights[start + some, None] * waves).sum(axis=0)
        yield sums


def on_lattice(
    locations: Floats, offsets: Ints, modes: Floats, weights: Floats, stop: Stop
) -> Iterator[Sums]:
    """Yield each pattern's sums by nonuniform FFTs, each over one block of the lattice."""
    import finufft

    lowest = modes.min(axis=0)
    extent, cuts = np.ptp(modes, axis=0) + 1, np.ones(modes.shape[1])
    # A pattern's sums must not depend on its batch, so the blocks go by the lattice alone.
    while np.prod(extent / cuts) > max(2**20, np.prod(extent) / 8 ** (len(cuts) - 1) / 1.5):
        cuts[np.argmax(extent / cuts)] += 1
    shape = np.ceil(extent / cuts).astype(np.int64)
    block, within = np.divmod((modes - lowest).astype(np.int64), shape)
    numbers = np.ravel_multi_index(tuple(block.T), tuple(cuts.astype(np.int64)))
    members = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    plan = finufft.Plan(1, tuple(shape.tolist()), eps=ERROR / 10, nthreads=1, upsampfac=2.0)
    for start, end in pairwise(offsets):
        angles = np.ascontiguousarray(2 * np.pi * locations[start:end].T)
        found = np.zeros(len(modes), complex)
        if end > start:
            plan.setpts(*angles)
        for rows in members if end > start else ():
            stop.check()
            middle = lowest + block[rows[0]] * shape + shape // 2
            sums = plan.execute(
                weights[start:end] * np.exp(1j * (middle[:, None] * angles).sum(axis=0))
            )
            found[rows] = sums[tuple(within[rows].T)]
        yield found
