"""From a user's `rng` to the key of the event stream."""

import secrets
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from gpudpp._core.errors import InputError

Rng = (
    int
    | np.integer
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)


def seed_from(rng: Rng) -> int:
    """Return the integer that, passed as `rng`, gives the same patterns again."""
    # Making a generator takes as long as drawing a small pattern.
    if rng is None:
        return secrets.randbits(63)
    if type(rng) is int and rng >= 0:
        return rng
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng={rng!r} is not a seed: pass a whole number from 0 up, or a numpy Generator."
        ) from None
    if isinstance(rng, Integral):
        return int(rng)
    return int.from_bytes(generator.bytes(8), "little") >> 1


def key_from(rng: Rng) -> int:
    return int(np.random.SeedSequence(seed_from(rng)).generate_state(1, np.uint64)[0])


def seed_for(seed: int, *purpose: int) -> int:
    """A seed whose patterns are independent of all others, the data's too if `seed` drew them."""
    sequence = np.random.SeedSequence(seed, spawn_key=purpose)
    return int(sequence.generate_state(1, np.uint64)[0])
