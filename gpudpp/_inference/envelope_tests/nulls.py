"""Marked data sets under the hypotheses that the types are independent, or are dealt at random."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._inference.simulation import Groups, batches_of, data_sets
from gpudpp._models.base import Model
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._spaces.box import Box
from gpudpp._statistics.summaries.cross import Types
from gpudpp._stream.seeds import seed_for

HYPOTHESES = ("independence", "random_labelling")


def check_windows(hypothesis: object, like: Groups, types: Types) -> None:
    if hypothesis == "independence" and not all(isinstance(own.window, Box) for own in like):
        raise InputError(
            "'independence' shifts one type round a Box, which this window is not. Pass a model or "
            f"a fit for each type, as in {{{types[0]!r}: fit, {types[1]!r}: other_fit}}."
        )


def rearranged(
    hypothesis: str, like: Groups, types: Types, count: int, seed: int
) -> Iterator[Groups]:
    """Only the points of the two types take part."""
    draws = [np.random.default_rng(seed_for(seed, g)) for g in range(len(like))]
    change = _shifted if hypothesis == "independence" else _relabelled
    for sets in batches_of(like, count):
        yield [
            change(_repeated(own, len(sets)), types, rng)
            for own, rng in zip(like, draws, strict=True)
        ]


def independent(
    models: Mapping[str, Sequence[Model]],
    like: Groups,
    count: int,
    seed: int,
    workers: int | None,
    **where: Any,
) -> Iterator[Groups]:
    """Each type from its own models."""
    each = [
        data_sets(own, like, count, seed_for(seed, 7, i), workers, **where)
        for i, own in enumerate(models.values())
    ]
    for batches in zip(*each, strict=True):
        yield [_overlaid(dict(zip(models, own, strict=True))) for own in zip(*batches, strict=True)]


def _repeated(patterns: Patterns, times: int) -> Patterns:
    assert patterns.marks is not None
    points, offsets = (
        np.tile(patterns.points, (times, 1)),
        offsets_of(np.tile(patterns.counts, times)),
    )
    return Patterns(
        points,
        offsets,
        patterns.window,
        patterns.periodic,
        {},
        None,
        np.tile(patterns.marks, times),
    )


def _owners(patterns: Patterns) -> Any:
    return np.repeat(np.arange(len(patterns)), patterns.counts)


def _shifted(patterns: Patterns, types: Types, rng: np.random.Generator) -> Patterns:
    """The second type moves round the torus as a whole (Lotwick and Silverman, 1982)."""
    box, moves = patterns.window.bounds, patterns.marks == types[1]
    shifts = box.sides * rng.random((len(patterns), box.d))[_owners(patterns)[moves]]
    patterns.points[moves] = np.minimum(
        box.lower + (patterns.points[moves] - box.lower + shifts) % box.sides, box.upper
    )
    return patterns


def _relabelled(patterns: Patterns, types: Types, rng: np.random.Generator) -> Patterns:
    assert patterns.marks is not None
    patterns.marks = patterns.marks[
        np.lexsort((rng.random(len(patterns.marks)), _owners(patterns)))
    ]
    return patterns


def _overlaid(types: Mapping[str, Patterns]) -> Patterns:
    each = list(types.values())
    order = np.argsort(np.concatenate(list(map(_owners, each))), kind="stable")
    points, marks = (
        np.vstack([own.points for own in each]),
        np.repeat(list(types), [len(own.points) for own in each]),
    )
    offsets = np.sum([own.offsets for own in each], axis=0)
    return Patterns(
        points[order], offsets, each[0].window, each[0].periodic, {}, None, marks[order]
    )
