"""The tile sampler's rounds, on any machine that can run the steps of kernels/tiles/steps.hpp."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.records import TYPES, Record, fill, record
from gpudpp._core.types import Floats, Ints
from gpudpp._engines.batch import Batch
from gpudpp._native import Fronts, Stop, tile_sizes
from gpudpp._plan.tiles import TilePlan
from gpudpp._spectra.basis import Features
from gpudpp._spectra.numerical.tiles import CHUNK, padded

STEPS = ("pivots", "panels", "updates")
_LARGEST_PAGE = 2**23  # doubles


class Machine(Protocol):
    """The CPU's threads or a GPU. Each has its own kind of array."""

    teams: int  # of threads, each of which takes one task at a time
    most_tiles: int  # in a round
    most_pairs: int  # of panels, after which a round takes no more tiles

    def empty(self, size: int, dtype: DTypeLike) -> Any: ...
    def upload(self, array: NDArray[Any]) -> Any: ...
    def download(self, array: Any) -> NDArray[Any]: ...
    def address(self, array: Any) -> int: ...
    def run(self, step: str, tasks: int, tables: Record, this: Record) -> None: ...


class Known(Protocol):
    """The points of the tiles, for a likelihood."""

    capacity: int

    def points_in(self, tile: int) -> Floats: ...
    def cut_of(self, tile: int) -> Features | None:
        """Return a root of the modes' Gram matrix in the window, unless that covers the tile."""


@dataclass(frozen=True)
class Drawn:
    """What one round found for its tiles."""

    pivots: Record
    found: Record
    points: Floats  # tiles x capacity x d, each in its unit cube


class Rounds:
    """A plan's tables on one machine, and the memory that its rounds reuse."""

    def __init__(self, plan: TilePlan, machine: Machine, known: Known | None = None) -> None:
        self.plan, self.machine, self.known, basis = plan, machine, known, plan.basis
        self.capacity = padded(max(1, known.capacity)) if known else basis.capacity
        (_, modes, self.seen), terms = basis.faces.shape, padded(len(basis.series))
        self.block_size = self.seen**2 * (1 + basis.is_complex)
        tables = {
            "kernel": basis.kernel,
            "faces": basis.faces,
            "adjoints": basis.faces.conj().transpose(0, 2, 1),
            "peaks": basis.peaks,
            "series": np.pad(basis.series, [(0, terms - len(basis.series)), (0, 0)]),
            "grids": np.concatenate([grid.ravel() for grid in basis.grids]),
        }
        self.held = {name: machine.upload(_in_chunks(table)) for name, table in tables.items()}
        self.links = machine.upload(_in_chunks(np.array([*basis.links.values()] or [np.zeros(1)])))
        self.tables = record(
            "TileTables",
            **{name: machine.address(table) for name, table in self.held.items()},
            d=basis.d,
            modes=modes,
            seen=self.seen,
            voids=basis.voids,
            terms=terms,
            degrees=[*basis.degrees, 1, 1][:3],
            nodes=[*map(len, basis.grids), 1, 1][:3],
            capacity=self.capacity,
            is_scoring=known is not None,
            noise=plan.noise,
            smallest=plan.smallest,
        )
        self.sizes = tile_sizes(self.tables.tobytes(), basis.is_complex)
        contacts = plan.contacts
        self.starts = np.searchsorted(contacts.tiles, np.arange(plan.size + 1)).astype(np.int32)
        self.contacts = np.zeros(len(contacts.tiles), TYPES["Contact"])
        self.contacts["node"] = 2 * basis.d * contacts.others + contacts.other_faces
        self.contacts["face"], self.contacts["link"] = contacts.faces, contacts.links
        self.contacts["phase"] = contacts.phases.view(np.float64).reshape(-1, 2)
        self.arrays: dict[str, Any] = {}
        self.pages: list[Any] = []

    def batch(self, key: int, replicates: range, stop: Stop) -> Batch:
        """Each pattern's points are in the order of its tiles."""
        tiles, points = [], []
        for drawn in self.run(key, replicates, stop):
            counts = drawn.found["count"]
            if counts.min() < 0:
                raise failed(self.plan, int(drawn.pivots["replicate"][counts.argmin()]))
            patterns = (drawn.pivots["replicate"] - np.uint64(replicates.start)).astype(np.int64)
            tiles.append(np.repeat(patterns * self.plan.size + drawn.pivots["tile"], counts))
            points.append(drawn.points[np.arange(self.capacity) < counts[:, None]])
        return batch_of(self.plan, replicates, np.concatenate(tiles), np.concatenate(points))

    def run(self, key: int, replicates: range, stop: Stop) -> Iterator[Drawn]:
        machine, d, this = self.machine, self.plan.basis.d, record("TileRound", key=key)
        fronts = Fronts(
            self.tables.tobytes(),
            machine.address(self.links),
            self.block_size,
            self.starts,
            self.contacts.view(np.uint8),
            replicates.start,
            len(replicates),
        )
        pages = self._pages()
        while True:
            stop.check()
            lists = fronts.begin(machine.most_tiles, machine.most_pairs)
            pivots = np.frombuffer(lists[0], TYPES["Pivot"])
            if not (tiles := len(pivots)):
                return
            panels = len(lists[1]) // TYPES["Panel"].itemsize
            self._send(this, **dict(zip(("pivots", "panels", "terms"), lists, strict=True)))
            scratch = min(machine.teams, max(tiles, panels)) * self.sizes[0]
            self._reserve(this, "scratch", scratch)
            self._reserve(this, "whitened", tiles * self.sizes[1])
            self._reserve(this, "products", panels * self.sizes[2])
            outputs = [self._reserve(this, "sizes", panels * self.seen // CHUNK)]
            if self.known:
                cuts = self._give(self.known, this, pivots["tile"])
                outputs += [self.arrays["found"], self.arrays["points"], *cuts]
            else:
                outputs.append(
                    self._reserve(this, "found", tiles * TYPES["Found"].itemsize, np.uint8)
                )
                outputs.append(self._reserve(this, "points", tiles * self.capacity * d))
            machine.run("pivots", tiles, self.tables, this)
            machine.run("panels", panels, self.tables, this)
            sizes, found, points = map(machine.download, outputs[:3])
            updates, pairs = fronts.finish(sizes, pages.__next__)
            self._send(this, updates=updates, pairs=pairs)
            machine.run("updates", len(updates) // TYPES["Update"].itemsize, self.tables, this)
            yield Drawn(pivots, found.view(TYPES["Found"]), points.reshape(tiles, -1, d))

    def _give(self, known: Known, this: Record, tiles: Ints) -> list[Any]:
        """Upload the known points, and return the arrays that must outlive the round."""
        found, cuts = np.zeros(len(tiles), TYPES["Found"]), []
        points = np.zeros((len(tiles), self.capacity, self.plan.basis.d))
        for i, tile in enumerate(tiles.tolist()):
            found["count"][i] = len(given := known.points_in(tile))
            points[i, : len(given)] = given
            if (cut := known.cut_of(tile)) is not None:
                cuts.append(self.machine.upload(_in_chunks(cut)))
                found["cut"][i] = self.machine.address(cuts[-1])
        self._send(this, found=found.tobytes())
        self.arrays["points"] = self.machine.upload(points.ravel())
        fill(this, points=self.machine.address(self.arrays["points"]))
        return cuts

    def _send(self, this: Record, **lists: Any) -> None:
        for name, content in lists.items():
            self.arrays[name] = self.machine.upload(np.frombuffer(content, np.uint8))
            this[name] = self.machine.address(self.arrays[name]) if len(content) else 0

    def _reserve(self, this: Record, name: str, size: int, kind: DTypeLike = np.float64) -> Any:
        if name not in self.arrays or len(self.arrays[name]) < size:
            self.arrays.pop(name, None)
            self.arrays[name] = self.machine.empty(size + size // 4 + 1, kind)
        this[name] = self.machine.address(self.arrays[name])
        return self.arrays[name][:size]

    def _pages(self) -> Iterator[tuple[int, int]]:
        """Yield memory that never moves, as an address and a number of blocks."""
        for number in range(2**62):
            blocks = min(16 << min(number, 20), math.ceil(_LARGEST_PAGE / self.block_size))
            if number == len(self.pages):
                self.pages.append(self.machine.empty(blocks * self.block_size, np.float64))
            yield self.machine.address(self.pages[number]), blocks


def batch_of(plan: TilePlan, replicates: range, tiles: Ints, points: Floats) -> Batch:
    """Gather points from the unit cubes of tiles, which are numbered on through the patterns."""
    order = np.argsort(tiles, kind="stable")
    patterns, numbers = np.divmod(tiles[order], plan.size)
    counts = np.bincount(patterns, minlength=len(replicates))
    locations = plan.located(numbers, points[order])
    return Batch(replicates.start, locations, counts)


def failed(plan: TilePlan, replicate: int) -> InputError:
    return InputError(
        f"the errors that tolerance={plan.tolerance:g} allows have left a tile of replicate "
        f"{replicate} of {plan.model} with no valid law. Nothing is returned, since leaving it out "
        "would bias the rest. Use a weaker repulsion, or a smaller window."
    )


def _in_chunks(matrices: Features) -> Floats:
    """Lay matrices out as kernels/tiles/matrices.hpp reads them."""
    if not np.iscomplexobj(matrices):
        return np.ravel(matrices)
    chunks = matrices.reshape(-1, CHUNK)
    return np.ravel(np.hstack([chunks.real, chunks.imag]))
