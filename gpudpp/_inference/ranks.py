"""Ordering curves by extreme rank length."""

from collections.abc import Sequence

import numpy as np

from gpudpp._core.types import Floats


def extremeness(curves: Floats) -> Floats:
    """Return, for each curve, the share of all that are at least as extreme.

    A curve's two-sided ranks at every r are sorted, and curves are compared as words are.
    Undefined values count as 0.
    """
    ranks = _ranks(np.nan_to_num(curves))
    return _as_words(np.minimum(ranks, len(curves) + 1 - ranks))


def joint_extremeness(curves: Sequence[Floats]) -> Floats:
    """Rank each statistic's extremeness, so all weigh alike (Myllymaki and Mrkvicka, 2024)."""
    each = list(map(extremeness, curves))
    return each[0] if len(each) == 1 else _as_words(_ranks(np.column_stack(each)))


def _ranks(values: Floats) -> Floats:
    """Rank each column from 1, with the mean for ties. scipy.stats takes a second to import."""
    order, positions = np.argsort(values, axis=0), np.arange(1, len(values) + 1)[:, None]
    rising = np.take_along_axis(values, order, 0)
    rises = np.diff(rising, axis=0, prepend=np.nan, append=np.nan) != 0
    firsts = np.maximum.accumulate(np.where(rises[:-1], positions, 0))
    lasts = np.minimum.accumulate(np.where(rises[1:], positions, len(values))[::-1])[::-1]
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, (firsts + lasts) / 2, 0)
    return ranks


def _as_words(ranks: Floats) -> Floats:
    words = np.sort(ranks, axis=1)
    order = np.lexsort(words.T[::-1])
    ends = np.flatnonzero(np.append((np.diff(words[order], axis=0) != 0).any(axis=1), True))
    shares = np.empty(len(words))
    shares[order] = (ends[np.searchsorted(ends, np.arange(len(words)))] + 1) / len(words)
    return shares
