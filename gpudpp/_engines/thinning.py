"""Independent thinning, from the same key as the patterns."""

import numpy as np

from gpudpp._engines.job import Batch
from gpudpp._engines.reference.stream import Words, fine_uniform, philox
from gpudpp._types import Bools, Floats

# Set in the counter's last word, which keeps these draws apart from every event's.
_THINNING = 1 << 16


def kept(batch: Batch, per_pattern: int, key: int, chances: Floats) -> Bools:
    """A point's uniform depends on its replicate and its place, not on which others are drawn."""
    first, tile = divmod(batch.first, per_pattern)
    owners = first + (tile + np.arange(len(batch.counts))) // per_pattern
    replicate = np.repeat(owners, batch.counts).astype(np.uint64)
    rest = replicate & 0xFFFFFFFF, replicate >> 32 << 8 | _THINNING
    high: Words = np.zeros(len(replicate), np.uint64)
    low = high
    for bits in batch.places.view(np.uint64).T:
        high, low, _, _ = philox(key, high ^ bits >> 32, low ^ bits & 0xFFFFFFFF, *rest)
    return fine_uniform(high, low) < chances
