"""Placing the points of large patterns by batched matrix products: the driver of
kernels/cuda/blocks.cu, which gives the method."""

import math
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from gpudpp._core.types import Ints
from gpudpp._engines.cuda.proposals import Round, Source
from gpudpp._engines.cuda.spectral_batch import TEAM_SIZE, Chosen
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import DeviceArray, address
from gpudpp._engines.devices.kernels import WARP_SIZE
from gpudpp._engines.records import TYPES, record
from gpudpp._native import Stop
from gpudpp._spectra.basis import Basis, check_patience

# Points that a round may take. More would slow the block that takes them, and fewer the products.
MOST_TAKEN = 40
# For each processor, the entries of the bases that are worked on at once. It keeps launches short.
ENTRIES_AT_ONCE = 2**22


def bytes_each(basis: Basis, size: float) -> float:
    """Return the memory for a pattern's basis, its change, its successor and its proposals."""
    width = basis.width(size)
    proposals = _most_proposals(size) * (2 * size + width + 6)
    return 8 * (1 + basis.is_complex) * (3 * size**2 + size * width + proposals)


def place(chosen: Chosen, source: Source, patterns: Ints, memory: int, stop: Stop) -> None:
    """Fill in the accepted proposals of these patterns."""
    if not len(patterns):
        return
    # Patterns of like size go together, since each is padded to the largest.
    patterns = patterns[np.argsort(chosen.sizes[patterns], kind="stable")]
    each = bytes_each(source.basis, chosen.sizes[patterns[-1]])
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
        self.kind = np.complex128 if source.basis.is_complex else np.float64
        self.placings = np.zeros(len(chosen.sizes), TYPES["Placing"])
        self.placings["left"] = chosen.sizes
        self.on_device = self.device.upload(self.placings)
        self.bounds = self.device.upload(source.bounds(chosen))

    def finish(self, patterns: Ints, stop: Stop) -> None:
        device, this = self.device, self._round(patterns, int(self.chosen.sizes[patterns].max()))
        bases = device.zeros((len(patterns), this.size, this.left), self.kind)
        self._launch("start_bases", len(patterns) * this.size, this.record, bases)
        ceilings, in_vain = self.chosen.choices["ceiling"], np.zeros(len(self.placings), np.int64)
        while not stop.requested:
            before = self.placings["left"]
            v, w = self._accept(this, bases)
            self.placings = device.download(self.on_device, TYPES["Placing"])
            in_vain = (in_vain + this.proposals) * (self.placings["left"] == before)
            (parts,) = np.nonzero(self.placings["left"][this.patterns])
            if not len(parts):
                return
            patterns = this.patterns[parts]
            worst = patterns[np.argmax(in_vain[patterns] / (ceilings[patterns] + 1))]
            check_patience(int(in_vain[worst]), ceilings[worst])
            last, this = this, self._round(patterns, this.size)
            changes = device.product(device.product(bases, v), w)
            shrunk = device.empty((len(parts), this.size, this.left), self.kind)
            arguments = last.record, this.record, device.upload(parts), bases, changes, shrunk
            self._launch("shrink_bases", WARP_SIZE * len(parts) * this.size, *arguments)
            bases = shrunk
            del arguments, changes
        raise CancelledError

    def _round(self, patterns: Ints, size: int) -> Round:
        placings, numbers = self.placings[patterns], self.device.upload(patterns)
        # Enough for a round's points, or for most of those that are left.
        left, ceilings = placings["left"], self.chosen.choices["ceiling"][patterns]
        needed = ceilings * np.log((left + 0.3) / (np.maximum(left - MOST_TAKEN, 0) + 0.3))
        proposals = int(min(1.1 * needed.mean() + 8, _most_proposals(size)))
        fields = record(
            "Round",
            patterns=address(numbers),
            placings=address(self.on_device),
            active=len(patterns),
            size=size,
            left=left.max(),
            proposals=proposals,
            most_taken=min(MOST_TAKEN, left.max()),
        )
        return Round(fields, patterns, placings["offered"], numbers)

    def _accept(self, this: Round, bases: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        device, active, taken = self.device, len(this.patterns), int(this.record["most_taken"])
        features, marks = self.source.offer(self.chosen, this)
        coordinates = device.product(features, bases)
        lengths2, beyond = device.empty((active, this.proposals), float), device.zeros(1, np.uint32)
        arguments = this.record, features, coordinates, self.bounds, marks, lengths2, beyond
        self._launch("measure_proposals", WARP_SIZE * active * this.proposals, *arguments)
        self.source.check(self.chosen, this, beyond)
        v = device.zeros((active, this.left, taken), self.kind)
        w = device.zeros((active, taken, this.left), self.kind)
        arrays = coordinates, marks, lengths2, device.empty((active, this.left), self.kind), v, w
        records = self.chosen.record, this.record
        self._launch("accept_proposals", TEAM_SIZE * active, *records, *arrays, block=TEAM_SIZE)
        return v, w

    def _launch(self, name: str, threads: int, *arguments: Any, **options: int) -> None:
        self.device.launch(self.module, name, threads, *arguments, **options)
