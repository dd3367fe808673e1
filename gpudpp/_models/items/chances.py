"""The probability that a pattern is exactly some items."""

import math

import numpy as np

from gpudpp._core.types import Floats, Ints
from gpudpp._models.items.entries import Entries
from gpudpp._models.items.item_spectrum import ItemSpectrum


def log_probability(spectrum: ItemSpectrum, items: Ints, count: int | None) -> float:
    """The eigenvectors that are always chosen take some of the items' directions, and the others
    have their odds in the rest."""
    is_certain = spectrum.log_odds == np.inf
    log_odds, rows, logs = spectrum.log_odds[~is_certain], spectrum.vectors[items], 0.0
    others = rows[:, ~is_certain] * np.exp(log_odds / 2)
    if (certain := int(is_certain.sum())) > len(items):
        return -math.inf
    if certain:
        turn, pivots, _ = spectrum.pivoted(rows[:, is_certain].conj().T)
        if len(pivots) < certain:
            return -math.inf
        logs, others = float(np.log(pivots).sum()), turn[:, certain:].conj().T @ others
    if not (sizes := np.abs(others).max(axis=1, initial=0)).all():
        return -math.inf
    pivots = spectrum.pivoted(others / sizes[:, None])[1] if len(sizes) else sizes
    if len(pivots) < len(sizes):
        return -math.inf
    logs += float(np.log(pivots).sum() + np.log(sizes).sum())
    return 2 * logs - _log_total(log_odds, None if count is None else count - certain)


def of_entries(
    spectrum: ItemSpectrum, entries: Entries, items: Ints, log_scale: float, count: int | None
) -> float:
    """Return the same for an L-ensemble, whose spectrum need only give the total weight."""
    try:
        pivots = np.linalg.cholesky(entries.block(items, items)).diagonal().real ** 2
    except np.linalg.LinAlgError:
        return -math.inf
    if (pivots <= 1e-14 * entries.diagonal[items]).any():
        return -math.inf
    return float(np.log(pivots).sum()) + len(items) * log_scale - _log_total(spectrum.logs, count)


def _log_total(log_odds: Floats, count: int | None) -> float:
    """Return the log of the sum of the odds' products, over all subsets or those of one size."""
    if count is None:
        return float(np.logaddexp(0, log_odds).sum())
    sums = np.zeros(len(log_odds) + 1)  # among the first 0, 1, ... of them
    for _ in range(count):
        sums = np.append(-np.inf, np.logaddexp.accumulate(sums[:-1] + log_odds))
    return float(sums[-1])
