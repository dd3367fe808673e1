"""Placing the points of large patterns by batched matrix products: the driver of
kernels/cuda/blocks.cu, which gives the method."""

import math
from typing import Any

import numpy as np

from gpudpp._core.records import TYPES, record
from gpudpp._core.types import Ints
from gpudpp._engines.cuda.spectral.batch import TEAM_SIZE, Chosen
from gpudpp._engines.cuda.spectral.sources import Round, Source
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import DeviceArray, address
from gpudpp._engines.devices.kernels import WARP_SIZE
from gpudpp._engines.devices.workspace import HEADROOM
from gpudpp._native import Stop
from gpudpp._spectra.basis import Basis, check_patience

# Points that a round may take. More would slow the block that takes them, and fewer the products.
MOST_TAKEN = 40
# For each processor, the entries of the bases that are worked on at once. It keeps launches short.
ENTRIES_AT_ONCE = 2**22
_PATCH = 8, 4 * WARP_SIZE  # the real rows and the columns that a warp of `update_bases` takes


def bytes_each(basis: Basis, size: float) -> float:
    """Return the memory for a pattern's basis, its successor, its terms and its proposals."""
    width = basis.width(size)
    proposals = _most_proposals(size) * (2 * size + width + 9)
    numbers = size * (2 * size + width + 3 * MOST_TAKEN) + proposals
    return HEADROOM * 8 * (1 + basis.is_complex) * numbers


def place(chosen: Chosen, source: Source, patterns: Ints, memory: int, stop: Stop) -> None:
    """Fill in the accepted proposals of these patterns."""
    if not len(patterns):
        return
    # Patterns of like size go together, since each is padded to the largest. The largest go first,
    # so that their arrays serve the rest.
    patterns = patterns[np.argsort(-chosen.sizes[patterns], kind="stable")]
    each = bytes_each(source.basis, chosen.sizes[patterns[0]])
    at_once = max(1, min(memory, 32 * ENTRIES_AT_ONCE * chosen.device.processors) // each)
    run = _Run(chosen, source)
    for group in np.array_split(patterns, math.ceil(len(patterns) / at_once)):
        run.finish(group, stop)


def _most_proposals(size: float) -> float:
    return min(max(256, size), 4096)


class _Run:
    def __init__(self, chosen: Chosen, source: Source) -> None:
        self.chosen, self.source, self.device = chosen, source, chosen.device
        self.module = kernels.module("blocks", 1, source.basis.is_complex)
        self.placings = np.zeros(len(chosen.sizes), TYPES["Placing"])
        self.placings["left"] = chosen.sizes
        self.on_device = self.device.upload(self.placings)
        self.bounds = self.device.upload(source.bounds(chosen))

    def finish(self, patterns: Ints, stop: Stop) -> None:
        """Run rounds until these patterns are placed. The host waits once in each."""
        numbers, size = self.device.upload(patterns), int(self.chosen.sizes[patterns].max())
        this, names = self._round(patterns, numbers, size), ["bases", "other bases"]
        (bases := self._lent(names[0], len(patterns), size, this.left)).fill(0)
        self._launch("start_bases", len(patterns) * size, this.record, bases)
        in_vain = np.zeros(len(patterns), np.int64)
        in_order = self.device.upload(np.arange(len(patterns)))
        while True:
            stop.check()
            before = self.placings["left"][patterns]
            along, w = self._accept(this, bases)
            self.placings = self.device.download(self.on_device, TYPES["Placing"])
            left = self.placings["left"][patterns]
            in_vain = (in_vain + this.proposals) * (left == before)
            self._check(patterns, in_vain)
            (kept,), parts = np.nonzero(left), in_order
            if not len(kept):
                return
            last, last_numbers = this, numbers
            if len(kept) < len(patterns):
                patterns, in_vain = patterns[kept], in_vain[kept]
                numbers, parts = self.device.upload(patterns), self.device.upload(kept)
            this, names = self._round(patterns, numbers, size), names[::-1]
            updated = self._lent(names[0], len(patterns), size, this.left)
            self._update(last, this, parts, bases, along, w, updated)
            bases = updated
            del last_numbers  # to which the last round's record pointed

    def _round(self, patterns: Ints, numbers: DeviceArray, size: int) -> Round:
        # Enough proposals for a round's points, or for most of those that are left.
        left, ceilings = self.placings["left"][patterns], self.chosen.choices["ceiling"][patterns]
        needed = ceilings * np.log((left + 0.3) / (np.maximum(left - MOST_TAKEN, 0) + 0.3))
        most_left, most = int(left.max()), int(_most_proposals(size))
        proposals = min(int(1.1 * needed.mean() + 8), most)
        fields = record(
            "Round",
            patterns=address(numbers),
            placings=address(self.on_device),
            active=len(patterns),
            size=size,
            left=most_left,
            proposals=proposals,
            most_taken=min(MOST_TAKEN, most_left),
        )
        offered = self.placings["offered"][patterns]
        return Round(fields, patterns, offered, size, most_left, proposals, most)

    def _accept(self, this: Round, bases: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """Take a round's points. Returns the two factors of their change to `bases`."""
        source, active, taken = self.source, len(this.patterns), int(this.record["most_taken"])
        features, marks = source.offer(self.chosen, this)
        coordinates = source.rows_for("coordinates", this, this.left, source.kind)
        self.device.product(features, bases, coordinates)
        lengths2 = source.rows_for("lengths", this, 1)
        arguments = this.record, features, coordinates, self.bounds, marks, lengths2
        self._launch("measure_proposals", WARP_SIZE * this.rows, *arguments)
        (v := self._lent("v", active, this.left, taken)).fill(0)
        (w := self._lent("w", active, taken, this.left)).fill(0)
        arrays = coordinates, marks, lengths2, self._lent("reflectors", active, this.left), v, w
        records = self.chosen.record, this.record
        self._launch("accept_proposals", TEAM_SIZE * active, *records, *arrays, block=TEAM_SIZE)
        return self.device.product(bases, v, self._lent("along", active, this.size, taken)), w

    def _update(self, last: Round, this: Round, *arrays: DeviceArray) -> None:
        rows = _PATCH[0] // (1 + self.source.basis.is_complex)
        warps = len(this.patterns) * math.ceil(this.size / rows) * math.ceil(this.left / _PATCH[1])
        self._launch("update_bases", WARP_SIZE * warps, last.record, this.record, *arrays)

    def _check(self, patterns: Ints, in_vain: Ints) -> None:
        """Raise an error if a proposal has passed its bound, or too many in a row have failed."""
        beyond, ceilings = self.placings["beyond"], self.chosen.choices["ceiling"][patterns]
        if beyond[pattern := int(patterns[beyond[patterns].argmax()])]:
            self.source.check(self.chosen, pattern, int(beyond[pattern]) - 1)
        worst = np.argmax(in_vain / (ceilings + 1))
        check_patience(int(in_vain[worst]), ceilings[worst])

    def _lent(self, name: str, *shape: int) -> DeviceArray:
        return self.source.workspace.array(name, shape, self.source.kind)

    def _launch(self, name: str, threads: int, *arguments: Any, **options: int) -> None:
        self.device.launch(self.module, name, threads, *arguments, **options)
