"""Proposals that the host makes: for a user's own functions."""

import math

import numpy as np

from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._engines.cuda.spectral.batch import Chosen
from gpudpp._engines.cuda.spectral.sources import Round, Source
from gpudpp._engines.devices.device import DeviceArray
from gpudpp._native import uniforms
from gpudpp._spectra.basis import FiniteBasis, check_bound, squared_lengths


class FromHost(Source):
    """The host makes the proposals of a finite basis, and evaluates its functions there."""

    basis: FiniteBasis

    def bounds(self, chosen: Chosen) -> Floats:
        volume = math.inf if self.basis.is_relative else self.basis.space._proposal_volume
        return np.asarray(chosen.choices["ceiling"] / volume)

    def offer(self, chosen: Chosen, this: Round) -> tuple[DeviceArray, DeviceArray]:
        points, inside, marks = self._proposed(chosen, this.patterns, this.offered, this.proposals)
        features = self._features(chosen, this, points, inside)
        sent = self.rows_for("marks", this, 1)
        self.device.copy_to(sent, np.where(inside, marks, np.inf))
        return features, sent

    def check(self, chosen: Chosen, pattern: int, number: int) -> None:
        point = self._proposed(chosen, np.array([pattern]), np.array([number]), 1)[0]
        modes = chosen.modes[pattern, : chosen.sizes[pattern], 0].astype(np.int64)
        values = squared_lengths(self.basis.features(modes, point))
        check_bound(values, self.bounds(chosen)[pattern], point)

    def points(self, chosen: Chosen, offsets: DeviceArray) -> DeviceArray:
        placed = np.arange(chosen.capacity)
        patterns, places = np.nonzero((placed >= chosen.given) & (placed < chosen.sizes[:, None]))
        numbers = self.device.download(chosen.arrays["accepted"])[patterns, places]
        return self.device.upload(self._proposed(chosen, patterns, numbers.astype(np.int64), 1)[0])

    def _proposed(
        self, chosen: Chosen, patterns: Ints, first: Ints, count: int
    ) -> tuple[Floats, Bools, Floats]:
        """Make `count` proposals a pattern. Returns points, whether each is inside, and marks."""
        owners = np.repeat(patterns, count)
        numbers = (first[:, None] + np.arange(count)).ravel() - chosen.given
        starts = chosen.choices["drawn"][owners] + 5 * np.maximum(numbers, 0).astype(np.uint64)
        replicates = (owners + chosen.replicates.start).astype(np.uint64)
        uniforms(self.job.key, replicates, starts, draws := np.empty((len(owners), 4)))
        picked = chosen.modes[owners, (draws[:, 2] * chosen.sizes[owners]).astype(np.int64), 0]
        points, inside = self.basis.sites(picked.astype(np.int64), draws)
        is_given = numbers < 0
        points[is_given] = self.job.law.given[numbers[is_given]]
        return points, inside | is_given, np.where(is_given, -1, draws[:, 3])

    def _features(self, chosen: Chosen, this: Round, points: Floats, inside: Bools) -> DeviceArray:
        """Evaluate the features. Those of a proposal that is outside are never read."""
        values = np.zeros((1 + inside.sum(), len(self.basis.eigenvalues)), self.kind)
        values[1:] = self.basis.functions(points[inside])
        most = 1 + len(this.patterns) * this.most_proposals
        sent = self.workspace.array("values", values.shape, self.kind, most / len(values))
        self.device.copy_to(sent, values)
        return self.gathered(chosen, this, sent, np.where(inside, np.cumsum(inside), 0))
