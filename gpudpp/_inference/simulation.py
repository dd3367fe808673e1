"""Simulated data sets like a user's."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, cast

from gpudpp._core.errors import InputError, ThinBoxWarning
from gpudpp._models.base import Model
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._sampling import many
from gpudpp._sampling.drawing import sample
from gpudpp._sampling.options import Options, checked
from gpudpp._statistics.resident import located

_POINTS_AT_ONCE = 2_000_000


def data_sets(
    model: Model, like: Patterns, count: int, seed: int, workers: int | None = None, **where: Any
) -> Iterator[Patterns]:
    """Batches of whole data sets, each with as many patterns as `like`, in its window."""
    checked(Options(stream_version=where.get("stream_version")))
    step = _step(like)
    for start in range(0, count, step):
        with _plain_errors(model):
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
        yield patterns


def data_sets_of_each(
    models: Sequence[Model],
    like: Patterns,
    count: int,
    seeds: Sequence[int],
    workers: int | None,
    **where: Any,
) -> Iterator[Iterable[Patterns]]:
    """What `data_sets` gives for each model and its seed, but with many models in a batch."""
    if count > _step(like):
        for model, seed in zip(models, seeds, strict=True):
            yield data_sets(model, like, count, seed, workers, **where)
        return
    each, on_device = count * len(like), where.pop("on_device", False)
    options = checked(
        Options(periodic=like.periodic, workers=workers, rng=0) | cast(Options, where)
    )
    order = many.Order(models, each, seeds, [0] * len(models))
    with closing(many.drawn(order, like.window, options)) as blocks:
        while True:
            with _plain_errors("a refitted model"):
                if (block := next(blocks, None)) is None:
                    return
            drawn = Patterns(
                block[0].locations, offsets_of(block[0].counts), like.window, like.periodic, {}
            )
            for start in range(0, len(drawn), each):
                own = drawn[start : start + each]
                yield [located(own, "cuda", where["device"]) if on_device else own]


def _step(like: Patterns) -> int:
    return max(1, _POINTS_AT_ONCE // (len(like.points) + 100 * len(like)))


@contextmanager
def _plain_errors(model: object) -> Iterator[None]:
    with warnings.catch_warnings():
        # The user chose the box, and each refit would repeat the warning.
        warnings.simplefilter("ignore", ThinBoxWarning)
        try:
            yield
        except InputError as error:
            # The sampler's advice names options of its own, which the caller does not have.
            raise InputError(
                f"{model} cannot be simulated in this window: {str(error).split('. ')[0]}. "
                "Another family may serve."
            ) from None
