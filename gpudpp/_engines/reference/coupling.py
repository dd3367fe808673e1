"""Dominated coupling from the past (Algorithm 3), for a batch of chains in lockstep."""

from collections.abc import Callable
from dataclasses import fields

import numpy as np

from gpudpp._core.types import Bools, Ints
from gpudpp._engines import job as jobs
from gpudpp._engines.batch import History
from gpudpp._engines.job import VANISHING_PIVOT
from gpudpp._engines.reference.chains import Chains, JKernel
from gpudpp._engines.reference.schur import papangelou
from gpudpp._engines.reference.stream import Events
from gpudpp._models.base import Model


def couple(
    model: Model,
    replicates: range,
    events_since: Callable[[list[int], float], list[Events]],
    j: JKernel,
) -> list[History]:
    """Run U and L from -n for n = 1/2, 1, 2, ..., until each chain's meet by time 0."""
    finished: dict[int, History] = {}
    n = 0.5
    while waiting := [replicate for replicate in replicates if replicate not in finished]:
        if n > jobs.LAST_HORIZON:
            raise jobs.stalled(model, waiting[0])
        pasts = dict(zip(waiting, events_since(waiting, n), strict=True))
        # A point alive from -n to 0 is in U and not in L, so such a run cannot succeed.
        pasts = {
            r: past
            for r, past in pasts.items()
            if (past.birth[(past.death > 0) & ~past.is_given] >= -n).all()
        }
        for replicate, run in zip(pasts, run_forward(j, list(pasts.values()), n), strict=True):
            if run.coalescence_time <= n:
                finished[replicate] = run
        n *= 2
    return [finished[replicate] for replicate in replicates]


def seconds_per_chain(points: float) -> float:
    """Estimate a chain's time, for so many points in the dominating process."""
    return 2e-4 * points + 2e-7 * points**3


def run_forward(j: JKernel, pasts: list[Events], n: float) -> list[History]:
    """Start with U = D and only given points in L. Each step offers every chain a birth."""
    if not pasts:
        return []
    lengths = np.array([len(past.birth) for past in pasts])
    events = _padded(pasts, lengths)
    by_birth = np.argsort(events.birth, axis=1)
    chains = Chains(len(pasts), events.location.shape[-1], events.location.dtype)
    in_upper, in_lower = np.zeros((2, *by_birth.shape), bool)

    for step in range(lengths.max()):
        rows = np.flatnonzero(step < lengths)
        which = rows, by_birth[rows, step]
        births = events[which]
        chains.remove_dead(rows, births.birth)
        in_upper[which], in_lower[which] = add_births(chains, rows, births, j, n)

    return [
        _history(past, in_upper[row, : lengths[row]], in_lower[row, : lengths[row]], n)
        for row, past in enumerate(pasts)
    ]


def add_births(
    chains: Chains, rows: Ints, births: Events, j: JKernel, n: float
) -> tuple[Bools, Bools]:
    """Offer one birth to each chain. Repulsion crosses the bounds: L decides for U, U for L."""
    gram, cross = chains.gram[rows], chains.cross(rows, j, births.location)
    upper, lower = chains.upper[rows], chains.lower[rows]
    given_lower, _ = papangelou(gram, cross, lower)
    given_upper, pivot = papangelou(gram, cross, upper)
    # The undecided points of U can cluster so tightly that a solve against them means nothing.
    sound = (pivot >= VANISHING_PIVOT) | (upper == lower).all(axis=1)
    at_start = births.birth < -n

    joins_lower = births.is_given | (~at_start & sound & (births.mark <= given_upper))
    joins_upper = at_start | joins_lower | ~(births.mark > given_lower)
    chains.insert(
        rows[joins_upper], births[joins_upper], cross[joins_upper], joins_lower[joins_upper]
    )
    return joins_upper, joins_lower


def _padded(pasts: list[Events], lengths: Ints) -> Events:
    """Return one row per chain, filled out with events that are never born."""
    filled = np.arange(lengths.max()) < lengths[:, None]
    arrays = []
    for field in fields(Events):
        values = np.concatenate([getattr(past, field.name) for past in pasts])
        arrays.append(np.full(filled.shape + values.shape[1:], np.inf, values.dtype))
        arrays[-1][filled] = values
    return Events(*arrays)


def _history(past: Events, in_upper: Bools, in_lower: Bools, n: float) -> History:
    # U and L meet when the last point dies that is in one and not the other.
    meeting = float(past.death[in_upper & ~in_lower].max(initial=-n))
    return History(past.location, past.birth, past.death, in_upper, in_lower, n, meeting + n)
