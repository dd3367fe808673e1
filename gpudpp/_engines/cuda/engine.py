"""Sharing a job's chains among cards, in batches that fit their memory."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from queue import SimpleQueue
from typing import Generic, TypeVar

import numpy as np

from gpudpp import _threads
from gpudpp._engines.cuda import chains
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.card import Card
from gpudpp._engines.job import Job, split
from gpudpp._engines.packing import Packed, pack
from gpudpp._engines.room import GPU_CHUNK, Room, usual_room, visits_all_cells
from gpudpp._native import Stop

Result = TypeVar("Result")

# Shares of a card's free memory: for the chains, and for a batch's points and what is made of them.
_CHAIN_SHARE, _BATCH_SHARE = 0.6, 0.2
_LARGEST_BATCH = 2**20


def batches(
    job: Job, cards: Sequence[Card], digest: Callable[[DeviceBatch, Stop], Result]
) -> Generator[tuple[int, Result], None, None]:
    """Yield each batch's size and `digest`, in order. That runs while its card is in use."""
    packed = pack(job)
    workers = [_Worker(card, job, packed, digest) for card in cards]
    idle: SimpleQueue[_Worker[Result]] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def work(todo: range, stop: Stop) -> list[tuple[int, Result]]:
        worker = idle.get()
        try:
            return worker.run(todo, stop)
        finally:
            idle.put(worker)

    largest = min(worker.batch for worker in workers)
    total = job.chains.stop - job.chains.start
    rounds = max(1, math.ceil(total / (largest * len(cards))))
    size = max(1, math.ceil(total / (rounds * len(cards))))
    with closing(_threads.in_order(work, split(job.chains, size), len(cards))) as results:
        for parts in results:
            yield from parts


def first_room(job: Job) -> Room:
    """Room for nearly every chain, and no more: the few others are replayed."""
    plan, room = job.plan, usual_room(job, GPU_CHUNK)
    if job.schur == "screened":
        room = replace(room, neighbours=min(room.neighbours, 256))
    if not visits_all_cells(job):
        return room
    # In a narrow padding every cell is visited, so all are made at the start, to this depth.
    depth, spare = (9, 2.0) if job.method == "sweep" else (7, 0.3)
    prefetch = math.ceil(depth * plan.cell_rate / GPU_CHUNK)
    spare += 30 * min(plan.crowding, 2) ** 3 * plan.cell_rate / GPU_CHUNK
    chunks = math.ceil((prefetch + spare) * plan.cell_count) + 12
    return replace(room, chunks=chunks, prefetch=prefetch)


class _Worker(Generic[Result]):
    """One card's share of a job. It learns how much room and memory the job's batches can use."""

    def __init__(
        self, card: Card, job: Job, packed: Packed, digest: Callable[[DeviceBatch, Stop], Result]
    ) -> None:
        self.card, self.job, self.packed, self.digest = card, job, packed, digest
        self.room = first_room(job)
        with card.in_use():
            free = card.free_bytes()
        self.memory = int(_CHAIN_SHARE * free)
        chains.check_room(job, self.room, self.memory)
        per_pattern = 2 * 8 * job.plan.d * job.points_per_chain + 80
        self.batch = int(np.clip(_BATCH_SHARE * free / per_pattern, 1, _LARGEST_BATCH))

    def run(self, todo: range, stop: Stop) -> list[tuple[int, Result]]:
        results = []
        with self.card.in_use():
            while todo:
                part = todo[: self.batch]
                try:
                    results.append((len(part), self.digest(self._drawn(part, stop), stop)))
                    todo = todo[len(part) :]
                    continue
                except MemoryError:
                    if len(part) == 1:
                        raise
                # Outside the handler, whose traceback would keep the failed batch's arrays alive.
                self.batch = (len(part) + 1) // 2
                self.card.release()
        return results

    def _drawn(self, todo: range, stop: Stop) -> DeviceBatch:
        job = replace(self.job, chains=todo)
        rows = chains.pool_rows(job, len(todo))
        while True:
            run = chains.BatchRun(self.card, job, self.packed, rows, stop)
            batch, self.room = run.finish(self.room, self.memory)
            if batch is not None:
                return batch
            rows = run.rows_used
