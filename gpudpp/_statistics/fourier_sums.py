"""|sum of exp(2 pi i k.x)|^2 over each pattern's points on the unit torus, at whole vectors k."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from itertools import pairwise

import numpy as np

from gpudpp._core.types import Floats, Ints
from gpudpp._native import Stop

ERROR = 1e-6  # relative to the sums' root mean square


def by_transforms(locations: Floats, offsets: Ints, modes: Floats, stop: Stop) -> Iterator[Floats]:
    """By nonuniform FFTs, each over a block of the lattice with a few vectors for each point."""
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
        angles, power = (
            np.ascontiguousarray(2 * np.pi * locations[start:end].T),
            np.zeros(len(modes)),
        )
        if end > start:
            plan.setpts(*angles)
        for own in members if end > start else ():
            if stop.requested:
                raise CancelledError
            middle = lowest + block[own[0]] * shape + shape // 2
            sums = plan.execute(np.exp(1j * (middle[:, None] * angles).sum(axis=0)))
            power[own] = np.abs(sums[tuple(within[own].T)]) ** 2
        yield power
