"""Simulated data sets like a user's, which has a group of patterns in each of its windows."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, cast

from gpudpp._core.errors import InputError, ThinBoxWarning
from gpudpp._models.base import Model
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._sampling import sample_list
from gpudpp._sampling.drawing import sample
from gpudpp._sampling.options import Options, checked
from gpudpp._statistics.resident import located
from gpudpp._stream.seeds import seed_for

Groups = list[Patterns]  # one data set, or several end to end in each window

_POINTS_AT_ONCE = 2_000_000


def data_sets(
    models: Sequence[Model],
    like: Groups,
    count: int,
    seed: int,
    workers: int | None = None,
    **where: Any,
) -> Iterator[Groups]:
    """Yield batches of whole data sets, with a model for each window."""

    def drawn(g: int, sets: range) -> Patterns:
        with _plain_errors(models[g]):
            return sample(
                models[g],
                len(like[g]) * len(sets),
                first=len(like[g]) * sets.start,
                window=like[g].window,
                periodic=like[g].periodic,
                rng=_seed_in(g, seed),
                workers=workers,
                progress=False,
                **where,
            )

    for sets in batches_of(like, count):
        yield [drawn(g, sets) for g in range(len(like))]


def data_sets_of_each(
    each: Sequence[Sequence[Model]],
    like: Groups,
    count: int,
    seeds: Sequence[int],
    workers: int | None,
    **where: Any,
) -> Iterator[Iterable[Groups]]:
    """Yield what `data_sets` would for each list of models and seed, but drawn together."""
    if not is_one_batch(like, count) or each[0][0].base.labels:
        for models, seed in zip(each, seeds, strict=True):
            yield data_sets(models, like, count, seed, workers, **where)
        return
    on_device = where.pop("on_device", False)

    def in_window(g: int) -> Iterator[Patterns]:
        size, window, periodic = count * len(like[g]), like[g].window, like[g].periodic
        options = checked(Options(periodic=periodic, workers=workers, rng=0) | cast(Options, where))
        order = sample_list.Order(
            [models[g] for models in each], size, [_seed_in(g, s) for s in seeds], [0] * len(each)
        )
        with closing(sample_list.drawn(order, window, options)) as blocks:
            while True:
                with _plain_errors("a refitted model"):
                    if (block := next(blocks, None)) is None:
                        return
                drawn = Patterns(
                    block[0].locations, offsets_of(block[0].counts), window, periodic, {}
                )
                for group in (drawn[start : start + size] for start in range(0, len(drawn), size)):
                    yield located(group, "cuda", where["device"]) if on_device else group

    for groups in zip(*map(in_window, range(len(like))), strict=True):
        yield [list(groups)]


def batches_of(like: Groups, count: int) -> Iterator[range]:
    step = max(1, _POINTS_AT_ONCE // sum(len(group.points) + 100 * len(group) for group in like))
    return (range(start, min(start + step, count)) for start in range(0, count, step))


def is_one_batch(like: Groups, count: int) -> bool:
    return len(list(batches_of(like, count))) <= 1


def one_by_one(batches: Iterable[Groups], like: Groups) -> Iterator[Groups]:
    for batch in batches:
        for i in range(len(batch[0]) // len(like[0])):
            yield [
                group[i * len(size) : (i + 1) * len(size)]
                for group, size in zip(batch, like, strict=True)
            ]


def _seed_in(window: int, seed: int) -> int:
    return seed_for(seed, window) if window else seed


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
