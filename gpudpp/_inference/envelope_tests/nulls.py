"""Marked data sets under the hypotheses that the types are independent, or are dealt at random."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._inference.simulation import Groups, batches_of, data_sets
from gpudpp._models.base import Model
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box
from gpudpp._statistics.summaries.cross import Types
from gpudpp._stream.seeds import seed_for

HYPOTHESES = ("independence", "random_labelling")


def check_windows(hypothesis: object, like: Groups, types: Types) -> None:
    if hypothesis == "independence" and not all(isinstance(group.window, Box) for group in like):
        raise InputError(
            "'independence' shifts one type round a Box, which this window is not. Pass a model or "
            f"a fit for each type, as in {{{types[0]!r}: fit, {types[1]!r}: other_fit}}."
        )


def rearranged(
    hypothesis: str, like: Groups, types: Types, count: int, seed: int
) -> Iterator[Groups]:
    """Yield data sets in which the points of the two types are shifted or relabelled."""
    draws = [np.random.default_rng(seed_for(seed, g)) for g in range(len(like))]
    change = _shifted if hypothesis == "independence" else _relabelled
    for sets in batches_of(like, count):
        copies = [group._with(info={})[np.tile(range(len(group)), len(sets))] for group in like]
        yield [change(group, types, rng) for group, rng in zip(copies, draws, strict=True)]


def independent(
    models: Mapping[str, Sequence[Model]], like: Groups, count: int, seed: int, **where: Any
) -> Iterator[Groups]:
    """Yield data sets in which each type is drawn from its models, independently."""
    each = [
        data_sets(of_type, like, count, seed_for(seed, 7, i), **where)
        for i, of_type in enumerate(models.values())
    ]
    for batches in zip(*each, strict=True):
        yield [_overlaid(list(models), groups) for groups in zip(*batches, strict=True)]


def _shifted(patterns: Patterns, types: Types, rng: np.random.Generator) -> Patterns:
    """The second type moves round the torus as a whole (Lotwick and Silverman, 1982)."""
    box, moves = patterns.window.bounds, patterns.marks == types[1]
    shifts = box.sides * rng.random((len(patterns), box.d))[patterns._owners()[moves]]
    moved = box.lower + (patterns.points[moves] - box.lower + shifts) % box.sides
    patterns.points[moves] = np.minimum(moved, box.upper)
    return patterns


def _relabelled(patterns: Patterns, types: Types, rng: np.random.Generator) -> Patterns:
    assert patterns.marks is not None
    order = np.lexsort((rng.random(len(patterns.marks)), patterns._owners()))
    patterns.marks = patterns.marks[order]
    return patterns


def _overlaid(labels: Sequence[str], groups: Sequence[Patterns]) -> Patterns:
    order = np.argsort(np.concatenate([group._owners() for group in groups]), kind="stable")
    points = np.vstack([group.points for group in groups])[order]
    marks = np.repeat(labels, [len(group.points) for group in groups])[order]
    offsets = np.sum([group.offsets for group in groups], axis=0)
    return Patterns(points, offsets, groups[0].window, groups[0].periodic, {}, None, marks)
