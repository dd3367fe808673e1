"""What the rounds of blocks.py ask of a source of proposals, whatever its kind of basis."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from gpudpp._core.records import Record
from gpudpp._core.types import Floats, Ints
from gpudpp._engines.cuda.spectral.batch import Chosen
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device, DeviceArray
from gpudpp._engines.devices.kernels import WARP_SIZE
from gpudpp._engines.devices.workspace import Workspace
from gpudpp._engines.job import BasisJob


@dataclass(frozen=True)
class Round:
    """A round lists its active patterns, and how many proposals each has been offered."""

    record: Record
    patterns: Ints
    offered: Ints
    size: int  # the most modes of any
    left: int  # the most points that any has yet to place
    proposals: int  # for each
    most_proposals: int  # in any later round

    @property
    def rows(self) -> int:
        return len(self.patterns) * self.proposals


class Source(ABC):
    """Makes the proposals of one basis for one stream, and holds the arrays of its rounds."""

    def __init__(self, job: BasisJob, device: Device) -> None:
        self.job, self.device, self.basis = job, device, job.law.basis
        self.kind = np.complex128 if self.basis.is_complex else np.float64
        self.workspace = Workspace(device)

    @abstractmethod
    def bounds(self, chosen: Chosen) -> Floats:
        """Return each pattern's bound on its squared features, or 0 if marks are relative."""

    @abstractmethod
    def offer(self, chosen: Chosen, this: Round) -> tuple[DeviceArray, DeviceArray]:
        """Return a round's features, of shape (patterns, proposals, modes), and its marks."""

    @abstractmethod
    def check(self, chosen: Chosen, pattern: int, number: int) -> None:
        """Raise an error for a proposal that passed its bound, if the bound was only estimated."""

    @abstractmethod
    def points(self, chosen: Chosen, offsets: DeviceArray) -> DeviceArray:
        """Return the points of the proposals that were accepted."""

    def rows_for(self, name: str, this: Round, width: int, dtype: DTypeLike = float) -> DeviceArray:
        """Lend an array with a row for each of a round's proposals."""
        shape = len(this.patterns), this.proposals, width
        return self.workspace.array(name, shape, dtype, this.most_proposals / this.proposals)

    def gathered(
        self, chosen: Chosen, this: Round, matrix: DeviceArray, rows: Ints | None = None
    ) -> DeviceArray:
        """Take each pattern's modes from the matrix's columns, in these rows or in all."""
        if rows is None:
            each, shape = len(matrix), (len(this.patterns), len(matrix), this.size)
            gathered = self.workspace.array("gathered", shape, self.kind)
            listed = self.workspace.array("no rows", (1,), np.int64)
        else:
            each, listed = this.proposals, self.device.upload(rows)
            gathered = self.rows_for("features", this, this.size, self.kind)
        self.device.launch(
            kernels.module("blocks", 1, self.basis.is_complex),
            "gather_modes",
            WARP_SIZE * len(this.patterns) * each,
            *(chosen.record, this.record, np.int64(each), np.int64(rows is not None), listed),
            *(np.int64(matrix.shape[1]), matrix, gathered),
        )
        return gathered
