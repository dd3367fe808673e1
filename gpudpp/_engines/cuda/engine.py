"""Sharing a job's replicates among cards, in batches that fit their memory."""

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
from gpudpp._engines.job import Job
from gpudpp._engines.packing import Packed, pack
from gpudpp._engines.room import CHUNK_SIZE, Room, usual_room
from gpudpp._native import Stop

Result = TypeVar("Result")

# Shares of a card's free memory: for the chains, and for a batch's points and what is made of them.
_CHAIN_SHARE, _BATCH_SHARE = 0.6, 0.2
_LARGEST_BATCH = 2**20


def batches(
    job: Job, cards: Sequence[Card], digest: Callable[[DeviceBatch, Stop], Result]
) -> Generator[tuple[int, Result], None, None]:
    """Yield each batch's size and `digest`, in order. That runs while its card is in use."""
    packed = pack(job.plan, job.key, job.schur)
    workers = [_Worker(card, job, packed, digest) for card in cards]
    idle: SimpleQueue[_Worker[Result]] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def work(replicates: range, stop: Stop) -> list[tuple[int, Result]]:
        worker = idle.get()
        try:
            return worker.run(replicates, stop)
        finally:
            idle.put(worker)

    largest = min(worker.batch for worker in workers)
    rounds = max(1, math.ceil(len(job.replicates) / (largest * len(cards))))
    size = max(1, math.ceil(len(job.replicates) / (rounds * len(cards))))
    with closing(_threads.in_order(work, job.split(size), len(cards))) as results:
        for parts in results:
            yield from parts


def first_room(job: Job) -> Room:
    """Room for nearly every chain, and no more: the few others are replayed."""
    plan, room = job.plan, usual_room(job)
    if job.schur == "screened":
        room = replace(room, neighbours=min(room.neighbours, 256))
    if plan.cell_count > np.prod(plan.window_cells + 2) and job.method == "lazy":
        return room
    # In a narrow padding every cell is visited, so all are made at the start, to this depth.
    depth, spare = (9, 2.0) if job.method == "sweep" else (7, 0.3)
    prefetch = math.ceil(depth * plan.cell_rate / CHUNK_SIZE)
    spare += 30 * min(plan.crowding, 2) ** 3 * plan.cell_rate / CHUNK_SIZE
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
        per_pattern = 2 * 8 * job.plan.d * job.plan.mean_count + 80
        self.batch = int(np.clip(_BATCH_SHARE * free / per_pattern, 1, _LARGEST_BATCH))

    def run(self, replicates: range, stop: Stop) -> list[tuple[int, Result]]:
        results = []
        with self.card.in_use():
            while replicates:
                part = replicates[: self.batch]
                try:
                    results.append((len(part), self.digest(self._drawn(part, stop), stop)))
                    replicates = replicates[len(part) :]
                    continue
                except MemoryError:
                    if len(part) == 1:
                        raise
                # Outside the handler, whose traceback would keep the failed batch's arrays alive.
                self.batch = (len(part) + 1) // 2
                self.card.release()
        return results

    def _drawn(self, replicates: range, stop: Stop) -> DeviceBatch:
        job = replace(self.job, replicates=replicates)
        rows = chains.pool_rows(job, len(replicates))
        while True:
            run = chains.BatchRun(self.card, job, self.packed, rows, stop)
            batch, self.room = run.finish(self.room, self.memory)
            if batch is not None:
                return batch
            rows = run.rows_used
