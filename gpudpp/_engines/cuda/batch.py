"""A batch of finished patterns that is still on its card."""

from dataclasses import dataclass

import numpy as np

from gpudpp._engines.cuda import kernels
from gpudpp._engines.cuda.card import Card, DeviceArray
from gpudpp._engines.cuda.records import CORNERS, ROWS, filled
from gpudpp._engines.job import Batch
from gpudpp._engines.packing import OUTCOME
from gpudpp._types import Floats


@dataclass(frozen=True)
class DeviceBatch:
    """Pattern `i` is the `offsets[i + 1] - offsets[i]` rows of `pool` from `starts[i]`."""

    card: Card
    d: int
    first: int
    patterns: int
    rows: int
    pool: DeviceArray
    starts: DeviceArray
    offsets: DeviceArray
    outcomes: DeviceArray

    def points(self, lower: tuple[float, ...], upper: tuple[float, ...]) -> DeviceArray:
        """The places in the order of their patterns, moved by `lower` and kept under `upper`."""
        points, unused = self.card.empty((self.rows, self.d), np.float64), (0.0,) * (3 - self.d)
        self.card.launch(
            kernels.patterns(self.d),
            "compact",
            self.rows,
            filled(
                ROWS, first_row=0, end_row=self.rows, first_pattern=0, end_pattern=self.patterns
            ),
            filled(CORNERS, lower=lower + unused, upper=upper + unused),
            self.offsets,
            self.starts,
            self.pool,
            points,
        )
        return points

    def with_places(self, places: Floats) -> Batch:
        outcomes = self.card.download(self.outcomes, OUTCOME)
        return Batch.of(self.first, places, outcomes)

    def on_host(self) -> Batch:
        points = self.points((0.0,) * self.d, (np.inf,) * self.d)
        return self.with_places(self.card.download(points))
