"""The tile sampler in NumPy, as the specification of the compiled one. See docs/tiles.md."""

import itertools
from collections import defaultdict
from collections.abc import Generator
from functools import reduce

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from gpudpp._core import threads
from gpudpp._core.types import Floats
from gpudpp._engines import costs
from gpudpp._engines.job import TileJob, split
from gpudpp._engines.protocol import Reducer, Result, TileEngine
from gpudpp._engines.tiles.rounds import batch_of
from gpudpp._native import Stop
from gpudpp._plan.tiles import TilePlan
from gpudpp._spectra.basis import Features
from gpudpp._spectra.numerical.tiles import CHUNK, TileBasis

Node = tuple[int, int]  # a tile, and one of its faces


class ReferenceTiles(TileEngine):
    backend = "numpy"

    def seconds(self, job: TileJob) -> float:
        return 20 * costs.tile_seconds(job.plan) * job.size

    def batches(self, job: TileJob, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        def work(one: range, stop: Stop) -> Result:
            points = pattern(job.plan, job.key, one.start, stop)
            tiles = np.repeat(np.arange(len(points)), [len(x) for x in points])
            return reducer.on_host(batch_of(job.plan, one, tiles, np.vstack(points)), stop)

        return threads.in_order(work, split(job.chains, 1), 1)


def pattern(plan: TilePlan, key: int, replicate: int, stop: Stop) -> list[Floats]:
    """Draw each tile given those before it, and condition the rest on its points."""
    basis, contacts, points = plan.basis, plan.contacts, []
    links, faces = list(basis.links.values()), basis.faces
    # The kernel between the tiles that are left, but not within one.
    blocks: dict[int, dict[tuple[int, Node], Features | int]]
    blocks = defaultdict(lambda: defaultdict(int))
    for tile, face, other, other_face, link, phase in zip(*vars(contacts).values(), strict=True):
        blocks[tile][face, (other, other_face)] += links[link] * (phase if basis.is_complex else 1)
    for tile in range(plan.size):
        stop.check()
        kernel, couplings = basis.kernel.copy(), defaultdict[Node, Features | int](int)
        for (face, node), block in blocks.pop(tile, {}).items():
            if node[0] == tile:
                change = faces[face] @ block @ faces[node[1]].conj().T
                kernel += change if face == node[1] else change + change.conj().T
            else:
                couplings[node] += faces[face] @ block
        kernel = np.tril(kernel) + np.tril(kernel, -1).conj().T
        modes = choose_modes(kernel, plan.noise, _uniforms(key, replicate, tile, 0))
        points.append(place_points(basis, modes, _uniforms(key, replicate, tile, 2**16)))
        conditions, signs = whitened(basis, kernel, points[-1])
        panels = {node: conditions @ couplings[node] for node in sorted(couplings)}
        sizes = {node: _sizes(w, basis.peaks[node[1]]) for node, w in panels.items()}
        for a, b in itertools.combinations_with_replacement(panels, 2):
            if (is_kept := np.outer(sizes[a], sizes[b]) >= plan.smallest).any():
                blocks[a[0]][a[1], b] -= is_kept * (panels[a].conj().T * signs @ panels[b])
    return points


def choose_modes(kernel: Features, noise: float, draws: np.random.Generator) -> Features:
    """Draw the modes of a random projection, whose patterns have the kernel's law on average.

    K + t w*w has determinants that are linear in t. So K may move to either end of the t for which
    it is a kernel, at odds that make the mean move 0. Each end settles one mode, at 1 or at 0.
    """
    rest, modes = kernel.copy(), np.zeros((len(kernel), 0))
    survival, clock = 1.0, draws.random()  # of there being no further mode
    for moves in itertools.count():
        means = rest.diagonal().real
        variances = means - np.linalg.norm(rest, axis=0) ** 2
        is_projection = variances.max() <= noise or moves >= len(rest)
        if survival * (1 - means.sum()) > clock or (is_projection and means.sum() <= 0.5):
            break
        k = rest[j := np.argmax(means if is_projection else variances)].copy()
        w = k - k @ rest
        up = np.vdot(k, w).real
        down = w[j].real - up
        survival *= 0 if is_projection else np.clip(down / (up + down), 0, 1)
        if survival > clock:
            rest -= np.outer(w.conj(), w) / down
            continue
        mode = k.conj() / np.linalg.norm(k)
        rest += (0 if is_projection else np.outer(w.conj(), w) / up) - np.outer(mode, mode.conj())
        modes, survival, clock = np.column_stack([modes, mode]), 1.0, draws.random()
    return modes


def place_points(basis: TileBasis, modes: Features, draws: np.random.Generator) -> Floats:
    """Place a point for each mode, by rejection (Hough, Krishnapur, Peres and Virag, 2006)."""
    count, points = modes.shape[1], np.zeros((0, basis.d))
    series = (basis.series @ modes).reshape(*basis.degrees, count)
    on_grid = reduce(
        lambda x, grid: np.tensordot(grid, x, (1, basis.d - 1)), basis.grids[::-1], series
    )
    bound = 2**basis.d * (np.abs(on_grid) ** 2).sum(axis=-1).max()
    while len(points) < count:
        *location, level = draws.random(4)
        (f,) = basis.at(x := np.array([location[: basis.d]])) @ modes
        if (length2 := np.vdot(f, f).real) > bound * level:
            modes = modes - np.outer(modes @ f.conj(), f) / length2
            points = np.vstack([points, x])
    return points


def whitened(basis: TileBasis, kernel: Features, points: Floats) -> tuple[Features, Floats]:
    """Return E and D, such that a coupling C to the rest changes their kernel by -(EC)* D (EC)."""

    def whiten(covariance: Features, rows: Features) -> Features:
        if not len(rows):  # SciPy 1.13 cannot solve an empty system
            return rows
        return np.asarray(solve_triangular(cholesky(covariance, lower=True), rows, lower=True))

    f, voids = basis.at(points), np.eye(basis.voids, len(kernel))
    full = whiten(f @ kernel @ f.conj().T, f)  # there are these points
    g = full @ kernel @ voids.T
    chances = voids @ (np.eye(len(kernel)) - kernel) @ voids.T + g.conj().T @ g
    empty = whiten(chances, voids - g.conj().T @ full)  # and no others
    return np.vstack([full, empty]), np.repeat([1.0, -1.0], [len(full), len(empty)])


def _sizes(panel: Features, peaks: Floats) -> Floats:
    """For each column, bound the functions that the columns from its chunk on stand for."""
    chunks = np.linalg.norm(panel.reshape(len(panel), -1, CHUNK), axis=(0, 2))
    return np.repeat(np.cumsum((chunks * peaks)[::-1])[::-1], CHUNK)


def _uniforms(key: int, replicate: int, tile: int, first: int) -> np.random.Generator:
    keys = np.array([key, replicate], np.uint64)
    return np.random.Generator(np.random.Philox(key=keys, counter=((tile << 32) + first) // 4))
