"""The counter-based generator behind every event, and the uniforms for events and thinning."""

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Floats, Ints
from gpudpp._native import uniforms as fill_uniforms

Words = NDArray[np.integer]  # 32 random bits in each uint64
LOW = 0xFFFFFFFF
# Set in the counter's last word, which keeps these draws apart from every event's.
_THINNING = 1 << 16


def philox(key: int, a: Words, b: Words, c: Words, d: Words) -> tuple[Words, Words, Words, Words]:
    """Philox4x32-10 of Salmon, Moraes, Dror and Shaw (2011)."""
    key0, key1 = key & LOW, key >> 32
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (
            (second >> 32) ^ b ^ key0,
            second & LOW,
            (first >> 32) ^ d ^ key1,
            first & LOW,
        )
        key0, key1 = (key0 + 0x9E3779B9) & LOW, (key1 + 0xBB67AE85) & LOW
    return a, b, c, d


def fine_uniform(high: Words, low: Words) -> Floats:
    return ((high << 20 | low >> 12) + 0.5) / 2**52


def uniform(word: Words) -> Floats:
    return (word + 0.5) / 2**32


def more_uniforms(uniforms: Floats, count: int) -> Floats:
    """Return so many more for each of a spectral sampler's proposals, from its first two."""
    seeds, more = np.ascontiguousarray(uniforms[:, 0]), np.empty((len(uniforms), count))
    starts = (uniforms[:, 1] * 2.0**53).astype(np.uint64) << np.uint64(10)
    fill_uniforms(0, seeds.view(np.uint64), starts, more)
    return more


def thinning_uniforms(key: int, replicates: Ints, points: Floats) -> Floats:
    """Return a uniform for each point, which depends only on its replicate and its location."""
    replicate = replicates.astype(np.uint64)
    rest = replicate & LOW, replicate >> 32 << 8 | _THINNING
    high: Words = np.zeros(len(replicate), np.uint64)
    low = high
    for bits in points.view(np.uint64).T:
        high, low, _, _ = philox(key, high ^ bits >> 32, low ^ bits & LOW, *rest)
    return fine_uniform(high, low)
