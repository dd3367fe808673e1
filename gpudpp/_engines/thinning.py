"""Independent thinning, from the same key as the patterns."""

import numpy as np

from gpudpp._engines.job import Batch
from gpudpp._engines.reference.stream import fine_uniform, philox
from gpudpp._types import Bools, Floats

# Set in the counter's last word, which keeps these draws apart from every event's.
_THINNING = 1 << 16


def kept(batch: Batch, key: int, chances: Floats) -> Bools:
    """Point i of a replicate, counted before thinning, is kept if its own uniform is low enough."""
    counts = batch.counts
    replicate = np.repeat(batch.first + np.arange(len(counts)), counts).astype(np.uint64)
    index = (np.arange(len(replicate)) - np.repeat(np.cumsum(counts) - counts, counts)).astype(
        np.uint64
    )
    rest = replicate & 0xFFFFFFFF, replicate >> 32 << 8 | _THINNING
    high, low, _, _ = philox(key, index & 0xFFFFFFFF, index >> 32, *rest)
    return fine_uniform(high, low) < chances
