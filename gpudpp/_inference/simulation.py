"""Simulated data sets like a user's."""

import warnings
from collections.abc import Iterator
from typing import Any

from gpudpp._core.errors import InputError, ThinBoxWarning
from gpudpp._models.base import Model
from gpudpp._patterns.patterns import Patterns
from gpudpp._sampling.drawing import sample
from gpudpp._sampling.options import Options, checked

_POINTS_AT_ONCE = 2_000_000


def data_sets(
    model: Model, like: Patterns, count: int, seed: int, workers: int | None = None, **where: Any
) -> Iterator[Patterns]:
    """Batches of whole data sets, each with as many patterns as `like`, in its window."""
    checked(Options(stream_version=where.get("stream_version")))
    step = max(1, _POINTS_AT_ONCE // (len(like.points) + 100 * len(like)))
    for start in range(0, count, step):
        with warnings.catch_warnings():
            # The user chose the box, and each refit would repeat the warning.
            warnings.simplefilter("ignore", ThinBoxWarning)
            try:
                patterns = sample(
                    model,
                    len(like) * min(step, count - start),
                    first=len(like) * start,
                    window=like.window,
                    periodic=like.periodic,
                    rng=seed,
                    workers=workers,
                    progress=False,
                    **where,
                )
            except InputError as error:
                # The sampler's advice names options of its own, which the caller does not have.
                raise InputError(
                    f"{model} cannot be simulated in this window: {str(error).split('. ')[0]}. "
                    "Another family may serve."
                ) from None
        yield patterns
