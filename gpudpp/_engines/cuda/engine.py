"""What the GPU's engines share: dealing a job among GPUs, in batches that fit their memory."""

import math
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Generic, Protocol

from gpudpp._core import threads
from gpudpp._core.errors import GpuError
from gpudpp._engines.batch import Batch, regrouped
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels, start_up
from gpudpp._engines.devices.device import BATCH_STREAMS, Device
from gpudpp._engines.job import AnyJob, Job, split
from gpudpp._engines.protocol import Engine, Reducer, Result, Work
from gpudpp._native import Stop

MOST_NEIGHBOURS = 1024  # in one solve, which a launch cannot leave half done
LARGEST_BATCH = 2**20
_MEMORY_SHARE = 0.8
# Progress and checkpoints wait for a batch, so it takes about this long unless that is wasteful.
_BATCH_SECONDS = 0.25
_WORTH_A_STREAM = 4  # a job is shared among streams if it takes so many times a batch's least time
_POINTS_PER_HOST_TASK = 100_000


def too_wide(job: Job) -> GpuError:
    return GpuError(
        f"a decision of {job.plan.model} needs over {MOST_NEIGHBOURS:,} neighbours, which is the "
        "limit on a GPU. Use backend='cpu'."
    )


class Drawer(Protocol):
    """Holds one stream's tables and arrays for a job, and learns how large they must be."""

    @property
    def most_chains(self) -> int: ...

    def draw(self, chains: range, stop: Stop) -> DeviceBatch:
        """Draw these chains, which are one of the job's blocks."""


class GpuEngine(Engine[Work]):
    backend = "cuda"
    source: str  # its file in kernels/cuda

    def streams_for(self, job: Work) -> int:
        """Return how many batches run at once on each GPU."""
        return BATCH_STREAMS

    def module(self, job: Work) -> kernels.Module:
        """Return the build that the job runs. By default its kind is that build's options."""
        return kernels.module(self.source, *job.kernel_kind)

    @abstractmethod
    def drawer(self, device: Device, job: Work, memory: int) -> Drawer: ...

    @abstractmethod
    def guess(self, job: Work) -> tuple[float, float]:
        """Estimate the seconds for a batch however small, and for each of its chains."""

    def variants(self) -> Sequence["GpuEngine[Work]"]:
        """Return engines that between them use every kernel that this one may choose."""
        return [self]

    def seconds(self, job: Work) -> float:
        least, each = self.guess(job)
        running = least + each * job.size / max(1, len(job.devices))
        return start_up.seconds(self.module(job)) + self.meter.corrected(job, running)

    def batches(self, job: Work, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        if reducer.on_device is not None:
            unit = job.per_pattern if reducer.whole_patterns else 1
            yield from self._on_devices(job, reducer.on_device, unit)
            return
        size = max(1, int(_POINTS_PER_HOST_TASK / (5 + job.points_per_chain)))
        size = min(size, math.ceil(job.size / job.workers))
        fetched: Generator[Batch, None, None]
        with closing(fetched := self._on_devices(job, lambda batch, _: batch.fetcher(), 1)):
            pieces = regrouped(fetched, size, job.d)
            yield from threads.in_order(reducer.on_host, pieces, job.workers)

    def _on_devices(
        self, job: Work, reduce: Callable[[DeviceBatch, Stop], Callable[[], Result]], unit: int
    ) -> Generator[Result, None, None]:
        """Draw and reduce batches, each with a multiple of `unit` chains, on all of the streams."""
        if not job.size:
            return
        with ExitStack() as stack:
            for device in job.devices:
                stack.enter_context(device.working())
            yield from self._dealt(job, reduce, unit)

    def _dealt(
        self, job: Work, reduce: Callable[[DeviceBatch, Stop], Callable[[], Result]], unit: int
    ) -> Generator[Result, None, None]:
        least, each = self.guess(job)
        brief = math.ceil(max(_BATCH_SECONDS, 10 * least) / each)
        streams = self.streams_for(job)
        shares = [_Share(device, streams) for device in job.devices]
        workers = [
            _Worker(share, stream, self.drawer(share.device, job, share.memory), job, reduce, unit)
            for stream in range(streams)
            for share in shares
        ]
        largest = min(brief, *(worker.size for worker in workers))
        if job.size <= min(largest, _WORTH_A_STREAM * least / each) * len(job.devices):
            del workers[len(job.devices) :]
        idle: SimpleQueue[_Worker[Result]] = SimpleQueue()
        for worker in workers:
            idle.put(worker)

        def work(chains: range, stop: Stop) -> list[Callable[[], Result]]:
            worker, start = idle.get(), time.perf_counter()
            try:
                results = worker.share.device.call(lambda: worker.run(chains, stop), worker.stream)
            finally:
                idle.put(worker)
            seconds = (time.perf_counter() - start) * len(job.devices) / len(workers)
            self.meter.record(job, least + each * len(chains), seconds)
            return results

        turns = math.ceil(job.size / (largest * len(workers)))
        size = math.ceil(job.size / (turns * len(workers)))
        with closing(threads.in_order(work, _tasks(job, size, unit), len(workers))) as done:
            for results in done:
                while results:
                    yield results.pop(0)()


def _tasks(job: AnyJob, size: int, unit: int) -> Iterator[range]:
    return split(job.chains, unit) if unit > size else job.blocks(job.chains, size)


class _Share:
    """Divides a GPU's memory among its streams. A stream that runs short then works alone."""

    def __init__(self, device: Device, streams: int) -> None:
        self.device, self.streams = device, streams
        self.memory = int(_MEMORY_SHARE * device.call(device.free_bytes) / streams)
        self._free, self._entering = threading.Semaphore(streams), threading.Lock()

    @contextmanager
    def held(self, alone: bool) -> Iterator[None]:
        taken = self.streams if alone else 1
        with self._entering:
            for _ in range(taken):
                self._free.acquire()
        try:
            yield
        finally:
            self._free.release(taken)


@dataclass
class _Worker(Generic[Result]):
    """Draws a job's batches on one stream, and halves them when memory runs out."""

    share: _Share
    stream: int
    drawer: Drawer
    job: AnyJob
    reduce: Callable[[DeviceBatch, Stop], Callable[[], Result]]
    unit: int
    most_chains: int = 2**63
    is_short_of_memory: bool = False

    @property
    def size(self) -> int:
        return max(1, min(LARGEST_BATCH, self.most_chains, self.drawer.most_chains))

    def run(self, todo: range, stop: Stop) -> list[Callable[[], Result]]:
        results = []
        while todo:
            part = todo[: max(1, self.size // self.unit) * self.unit]
            try:
                with self.share.held(alone=self.is_short_of_memory):
                    results.append(self.reduce(self._drawn(part, stop), stop))
                todo = todo[len(part) :]
                continue
            except MemoryError:
                if self.is_short_of_memory and min(self.size, len(part)) == 1:
                    raise
            # Outside the handler, whose traceback would keep the failed batch's arrays alive.
            self.most_chains = (min(self.size, len(part)) + 1) // 2
            self.is_short_of_memory = True
            self.share.device.release()
        return results

    def _drawn(self, chains: range, stop: Stop) -> DeviceBatch:
        blocks = self.job.blocks(chains, self.size)
        return DeviceBatch.joined([self.drawer.draw(block, stop) for block in blocks])
