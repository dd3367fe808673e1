"""A batch's tally, summed on its card so that only the sums come back."""

import math
from concurrent.futures import CancelledError

import numpy as np

from gpudpp._engines.cuda import kernels
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.card import DeviceArray
from gpudpp._engines.cuda.records import POOLING, ROWS, SUMS, filled
from gpudpp._native import Stop
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.tally import Tally, tally_batch

# Limits on one launch, which keep it short and its curves small.
PAIRS_PER_LAUNCH = 2**28
VALUES_PER_LAUNCH = 2**23
_PATTERNS_PER_THREAD = 64


def histogram_bins(mean_count: float) -> int:
    return math.ceil(mean_count + 10 * math.sqrt(mean_count)) + 32


def tally_on_card(batch: DeviceBatch, estimator: Estimator, rho: float, stop: Stop) -> Tally:
    """The same integers as `tally_batch` gives."""
    card, module, mean_count = batch.card, kernels.patterns(batch.d), batch.rows / batch.patterns
    rising, bins = np.argsort(estimator.r, kind="stable"), histogram_bins(mean_count)
    radii = card.upload(estimator.r[rising])
    histogram, sums = card.zeros(bins, np.uint64), card.zeros(len(rising), SUMS)
    beyond = card.zeros(1, np.uint64)
    sizes = np.int64(batch.patterns), np.int64(bins)
    card.launch(module, "count_sizes", batch.patterns, *sizes, batch.offsets, histogram, beyond)

    step = max(1, VALUES_PER_LAUNCH // len(rising))
    for first in range(0, batch.patterns, step):
        patterns = range(first, min(first + step, batch.patterns))
        curves = _curves(batch, patterns, estimator, rho, radii, beyond, stop)
        pooling = filled(
            POOLING, patterns=len(patterns), radii=len(rising), group=_PATTERNS_PER_THREAD
        )
        threads = len(rising) * math.ceil(len(patterns) / _PATTERNS_PER_THREAD)
        card.launch(module, "pool_curves", threads, pooling, curves, sums, beyond)

    if card.download(beyond).any():
        # A count or a value is too large for the card's integers; Python's have no limit.
        return tally_batch(batch.on_host(), estimator, rho, stop)
    parts = card.download(sums, SUMS)[np.argsort(rising)]
    seen = card.download(histogram)
    counts = {int(count): int(seen[count]) for count in np.flatnonzero(seen)}
    return Tally.of_limbs(counts, *(parts[name] for name in SUMS.names or ()))


def _curves(
    batch: DeviceBatch,
    patterns: range,
    estimator: Estimator,
    rho: float,
    radii: DeviceArray,
    beyond: DeviceArray,
    stop: Stop,
) -> DeviceArray:
    card = batch.card
    curves = card.zeros((len(patterns), len(estimator.r)), np.uint64)
    first, end = (
        int(card.download(batch.offsets[i : i + 1])[0]) for i in (patterns.start, patterns.stop)
    )
    step = max(1, PAIRS_PER_LAUNCH // (1 + batch.rows // batch.patterns))
    for row in range(first, end, step):
        if stop.requested:
            raise CancelledError
        threads = min(step, end - row)
        rows = filled(
            ROWS,
            first_row=row,
            end_row=row + threads,
            first_pattern=patterns.start,
            end_pattern=patterns.stop,
        )
        card.launch(
            kernels.patterns(batch.d),
            "add_pairs",
            threads,
            rows,
            estimator.record(),
            estimator.scales(np.array([rho**2]))[0],
            radii,
            batch.offsets,
            batch.starts,
            batch.pool,
            curves,
            beyond,
        )
        card.wait()
    return curves
