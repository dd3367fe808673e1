"""From an engine's batch to the points that the user gets."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpudpp._engines.batch import Batch
from gpudpp._engines.cuda import select
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.job import AnyJob
from gpudpp._models.anisotropic import Anisotropic, frame_of
from gpudpp._models.base import Model
from gpudpp._patterns.patterns import offsets_of
from gpudpp._spaces.box import Box, Space
from gpudpp._stream.philox import thinning_uniforms


@dataclass(frozen=True)
class Placement:
    """Moves points to the window's coordinates, cuts them to it and the region, and thins."""

    job: AnyJob
    model: Model
    window: Space
    region: Box | None

    @property
    def keeps_all(self) -> bool:
        """Whether the engine's locations are the patterns, but for a shift."""
        is_plain = self.region is None and not (self.model.thinnings or self.model.base.is_wrapper)
        return is_plain and self.job.fills(self.window)

    @property
    def origin(self) -> tuple[float, ...]:
        """Where the window's lower corner is among the engine's locations."""
        return self.job.origin if self.job.is_shifted else self.window.bounds.lower

    @property
    def suits_device(self) -> bool:
        """Whether a GPU can place the points without the host."""
        return self.keeps_all or self._selection is not None

    def on_host(self, batch: Batch) -> Batch:
        batch = Batch(batch.first, self.job.in_window(batch.locations), batch.counts, batch.swept)
        return batch if self.keeps_all else self._selected(batch)

    def on_device(self, batch: DeviceBatch) -> DeviceBatch:
        """Place the points on their GPU, overwriting the batch that is passed."""
        if self.job.is_shifted:
            select.move(batch, self.job.box)
        if self.keeps_all:
            return batch
        if self._selection is not None and (chosen := self._selection.applied(batch)):
            return chosen
        host, upload = self._selected(batch.on_host()), batch.device.upload
        return replace(
            batch, points=upload(host.locations), offsets=upload(offsets_of(host.counts))
        )

    @cached_property
    def _selection(self) -> select.Selection | None:
        if self.model.base.is_wrapper:
            return None
        job = self.job
        return select.Selection.of(self.window, self.region, self.model, job.key, job.per_pattern)

    def _selected(self, batch: Batch) -> Batch:
        if isinstance(base := self.model.base, Anisotropic):
            batch = replace(batch, locations=frame_of(base, self.window).forward(batch.locations))
        d = self.window.d  # A type is one more column.
        inside = self.window._holds(batch.locations[:, :d])
        if self.region is not None:
            inside &= self.region._holds(batch.locations[:, :d])
        batch = batch.only(inside)
        if self.model.thinnings:
            chances = self.model.chances(batch.locations[:, :d], self.window.bounds)
            first, tile = divmod(batch.first, self.job.per_pattern)
            replicates = first + (tile + np.arange(batch.chains)) // self.job.per_pattern
            owners = np.repeat(replicates, batch.counts)
            batch = batch.only(thinning_uniforms(self.job.key, owners, batch.locations) < chances)
        return batch
