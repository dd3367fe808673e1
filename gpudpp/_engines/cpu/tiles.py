"""The tile sampler on the CPU's threads."""

import time
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudpp._core import threads
from gpudpp._core.errors import LimitError
from gpudpp._core.memory import available_bytes, in_units
from gpudpp._core.records import Record
from gpudpp._engines import costs
from gpudpp._engines.job import TileJob, split
from gpudpp._engines.protocol import Reducer, Result, TileEngine
from gpudpp._engines.tiles.rounds import STEPS, Known, Rounds
from gpudpp._native import Stop, run_tile_step
from gpudpp._plan.tiles import TilePlan

_TASK_SECONDS = 0.1
_ROUND_SECONDS = 0.01  # for each thread: long beside Python's share, and short for the cache's sake
_CACHE_LINE = 64


class CpuTiles(TileEngine):
    backend = "cpu"

    def check(self, job: TileJob) -> None:
        check_memory(job.plan)

    def seconds(self, job: TileJob) -> float:
        guess = costs.tile_seconds(job.plan) * job.size / job.workers
        return self.meter.corrected(job, guess)

    def batches(self, job: TileJob, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        guess = costs.tile_seconds(job.plan)
        fitting = available_bytes() / costs.tile_bytes(job.plan)
        # Threads take patterns of their own if there are enough, and otherwise share each one.
        groups = int(min(job.workers, max(1, fitting / 2))) if job.size >= 4 * job.workers else 1
        teams = job.workers // groups
        size = max(1, int(min(_TASK_SECONDS * teams / guess, job.size / groups)))
        idle: SimpleQueue[Rounds] = SimpleQueue()

        def work(chains: range, stop: Stop) -> Result:
            start = time.perf_counter()
            try:
                rounds = idle.get_nowait()
            except Empty:
                rounds = Rounds(job.plan, Threads(job.plan, teams, pool))
            batch = rounds.batch(job.key, chains, stop)
            idle.put(rounds)
            self.meter.record(job, guess * len(chains), teams * (time.perf_counter() - start))
            return reducer.on_host(batch, stop)

        with ThreadPoolExecutor(job.workers, "gpudpp") as pool:
            yield from threads.in_order(work, split(job.chains, size), groups)


@contextmanager
def scoring(plan: TilePlan, known: Known, workers: int) -> Iterator[Rounds]:
    check_memory(plan)
    with ThreadPoolExecutor(workers, "gpudpp") as pool:
        yield Rounds(plan, Threads(plan, workers, pool), known)


def check_memory(plan: TilePlan) -> None:
    if (needed := costs.tile_bytes(plan)) > (available := available_bytes()):
        raise LimitError(
            f"the tile sampler would need {in_units(needed)} for {plan.model} in this window, "
            f"and this machine has {in_units(available)}. Use a smaller or a narrower window."
        )


class Threads:
    """The machine that `Rounds` runs on. The caller's thread is one of its teams."""

    def __init__(self, plan: TilePlan, teams: int, pool: ThreadPoolExecutor) -> None:
        self.teams, self.pool, self.is_complex = teams, pool, plan.basis.is_complex
        tile, pair = costs.tile_step_seconds(plan)
        self.most_tiles = teams * max(1 if teams == 1 else 4, int(_ROUND_SECONDS / tile))
        self.most_pairs = teams * max(400, int(_ROUND_SECONDS / pair))

    def empty(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        length = size * np.dtype(dtype).itemsize
        memory = np.empty(length + _CACHE_LINE, np.uint8)
        return memory[-self.address(memory) % _CACHE_LINE :][:length].view(dtype)

    def upload(self, array: NDArray[Any]) -> NDArray[Any]:
        (aligned := self.empty(len(array), array.dtype))[:] = array
        return aligned

    def download(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.copy()

    def address(self, array: NDArray[Any]) -> int:
        return int(array.__array_interface__["data"][0])

    def run(self, step: str, tasks: int, tables: Record, this: Record) -> None:
        shared = STEPS.index(step), tables.tobytes(), this.tobytes(), self.is_complex, tasks
        taken = np.zeros(1, np.int32)

        def as_team(team: int) -> None:
            run_tile_step(*shared, team, taken, threads.INSTRUCTION_SET)

        others = [self.pool.submit(as_team, team) for team in range(1, min(self.teams, tasks))]
        as_team(0)
        for other in others:
            other.result()
