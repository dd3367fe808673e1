"""An L-ensemble from a kernel, by a factor whose error in any probability is bounded.

If L is the factor's matrix plus E, the two laws differ in total variation by at most the trace of
E. With a count of k, that is multiplied by the scale at which the mean size is k + 1.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._core.memory import available_bytes
from gpudpp._core.numerics.tilts import tilt_to
from gpudpp._core.types import Ints
from gpudpp._models.items.entries import Entries
from gpudpp._models.items.factor import Factor
from gpudpp._models.items.item_spectrum import ItemSpectrum, of_features

MOST_RANK = 2048
_SAMPLED = 2048


@dataclass(frozen=True)
class Sought:
    """The law that a factor must serve: that of L at one scale, or at the scale of a mean size."""

    given: Ints
    excluded: Ints
    tolerance: float
    log_scale: float = 0.0
    size: float | None = None


def most_rank(entries: Entries) -> int:
    return min(MOST_RANK, entries.size, available_bytes() // (48 * entries.size))


def low_rank(entries: Entries, sought: Sought, is_patient: bool) -> ItemSpectrum:
    """Return the spectrum, with its error as `left_out`.

    It gives up once the error falls too slowly to end within the limit. A flat spectrum falls
    slowly at first, which it waits for if it `is_patient`.
    """
    factor, most = Factor(entries, sought.given, sought.excluded), most_rank(entries)
    least, hope = (512, 4.0) if is_patient else (96, 0.5)
    ranks, logs = [0], [math.log(1e-300 + factor.left.sum())]
    while True:
        has_more, rank = factor.grow(), len(factor.pivots)
        ranks.append(rank)
        logs.append(math.log(1e-300 + np.abs(factor.left).sum()))
        log_error = logs[-1] + sought.log_scale
        if sought.size is not None:
            # If no item is left, the rank itself is the largest count.
            size = min(sought.size + 1, math.inf if has_more else rank - factor.given - 0.5)
            is_past = 0 < size < rank - factor.given
            tilt = tilt_to(size, np.log(factor.eigenvalues())) if is_past else math.inf
            log_error = logs[-1] + tilt if size > 0 else -math.inf
        if (needed := log_error - math.log(sought.tolerance)) <= 0:
            return replace(of_features(factor.rows.conj().T), left_out=math.exp(log_error))
        half = int(np.searchsorted(ranks, rank / 2, side="right")) - 1
        rate = (logs[half] - logs[-1]) / max(1, rank - ranks[half])
        is_slow = rank >= least and math.inf > needed > hope * rate * (most - rank)
        if is_slow or rank >= most or not has_more:
            cause = "its rank is too high" if has_more else "rounding hides its small eigenvalues"
            raise LimitError(
                f"tolerance={sought.tolerance:g} is out of reach for this kernel's "
                f"{entries.size:,} items, since {cause}: {rank:,} of them leave an error of "
                f"{math.exp(min(log_error, 0)):.2g}. Ask for fewer, with count= or mean_size=."
            )


def sampled_scale(entries: Entries, size: float) -> tuple[float, float]:
    """Return the log scale of this mean size, and that mean's error, from a sample of the items.

    A sample's mean size falls short in proportion to 1 over its length, which its halves show.
    """
    totals = np.cumsum(entries.diagonal)
    ticks = np.random.Generator(np.random.Philox(key=0)).random(_SAMPLED) * totals[-1]
    items = np.searchsorted(totals, ticks, side="right")
    roots = np.sqrt(entries.diagonal[items] * _SAMPLED / totals[-1])
    matrix, half = entries.block(items, items) / np.outer(roots, roots), _SAMPLED // 2
    parts = matrix, 2 * matrix[:half, :half], 2 * matrix[half:, half:]
    logs = [np.log(np.maximum(np.linalg.eigvalsh(part), 1e-14 * totals[-1])) for part in parts]
    weights = np.repeat([2, -0.5, -0.5], [_SAMPLED, half, half])
    tilt = tilt_to(size, np.concatenate(logs), weights, 1e-9)
    whole, first, second = (float((1 / (1 + np.exp(-each - tilt))).sum()) for each in logs)
    return float(f"{tilt:.6f}"), abs(first - second) + abs(size - whole) / 4
