"""From a user's `rng` to the key of the event stream."""

import secrets
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError

Rng = (
    int
    | np.integer
    | float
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
    generator = generator_from(rng)
    if isinstance(number := checks.int_if_whole(rng), Integral):
        return int(number)
    return int.from_bytes(generator.bytes(8), "little") >> 1


def generator_from(rng: Rng, name: str = "rng") -> np.random.Generator:
    """Return NumPy's generator for a seed, in which a float such as 1.0 counts as an integer."""

    def exact(number: Any) -> Any:
        if isinstance(number, float | np.floating):
            digits = np.finfo(type(number)).nmant + 1
            if 2**digits < number < np.inf:
                raise InputError(
                    f"{name}={rng!r} is not a seed: a float above 2**{digits} may have lost "
                    "digits. Pass an integer, or a smaller number."
                )
        return checks.int_if_whole(number)

    given: Any = rng
    is_several = isinstance(given, list | tuple) or np.ndim(given) == 1
    seed = list(map(exact, given)) if is_several else exact(given)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"{name}={rng!r} is not a seed: pass a whole number from 0 up, or a numpy Generator."
        ) from None


def key_from(rng: Rng) -> int:
    return int(np.random.SeedSequence(seed_from(rng)).generate_state(1, np.uint64)[0])


def seed_for(seed: int, *purpose: int) -> int:
    """A seed whose patterns are independent of all others, the data's too if `seed` drew them."""
    sequence = np.random.SeedSequence(seed, spawn_key=purpose)
    return int(sequence.generate_state(1, np.uint64)[0])
