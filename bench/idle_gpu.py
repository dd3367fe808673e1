"""A stand-in for CuPy on an H100 whose kernels take no time, so that only the host's is left.

Each kernel that the host listens to has a script, which writes what a real run would: the usual
numbers of rounds and points, and random ones of modes and acceptances. No points are drawn.
"""

import mmap
import threading
import time
import weakref
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from cupy.cuda.function import CNumpyArray

from gpudpp._core import threads
from gpudpp._core.records import TYPES
from gpudpp._engines import costs
from gpudpp._engines.spectral.choosing import choose
from gpudpp._engines.tiles.rounds import STEPS
from gpudpp._native import Stop, run_tile_step

# The host's microseconds for a call, beside the stand-in's own Python. They are generous guesses.
MICROSECONDS = {"launches": 10, "waits": 15, "products": 30, "other calls": 4}
_MEMORY = 80 * 2**30
_STAGING = np.ones(2**22, np.uint8)


class Array:
    """NumPy holds the values. Memory that nothing touches costs nothing."""

    def __init__(self, gpu, values):
        self.gpu, self.values, self.shape = gpu, values, values.shape
        self.device = SimpleNamespace(id=0)

    @property
    def data(self):
        pointer = self.values.__array_interface__["data"][0]
        self.gpu.arrays[pointer] = self
        return SimpleNamespace(ptr=pointer)

    def __len__(self):
        return len(self.values)

    def __getitem__(self, index):
        return Array(self.gpu, self.values[index])

    def __add__(self, other):
        with self.gpu.launching():
            return Array(self.gpu, self.values + other)

    def reshape(self, shape):
        return Array(self.gpu, self.values.reshape(shape))

    def fill(self, _):
        self.gpu.counts["other calls"] += 1

    def set(self, values):
        """The driver stages the values in pieces, on the caller's thread."""
        self.gpu.counts.update({"waits": 1, "bytes up": values.nbytes})
        flat = values.reshape(-1).view(np.uint8)
        for start in range(0, len(flat), len(_STAGING)):
            piece = flat[start : start + len(_STAGING)]
            _STAGING[: len(piece)] = piece
        self.values = values

    def get(self, out=None):
        self.gpu.counts.update({"waits": 1, "bytes down": self.values.nbytes})
        return self.values.copy() if out is None else out


class _Stream:
    def __init__(self, gpu):
        self.gpu = gpu

    def __enter__(self):
        pass

    def __exit__(self, *_):
        pass

    def synchronize(self):
        self.gpu.counts["waits"] += 1


class IdleGpu:
    """Set `job` to the job that is running. `seconds_aside` is what the GPU would have done."""

    __version__ = "idle"

    def __init__(self):
        self.job, self.counts, self.seconds_aside = None, Counter(), 0.0
        self.arrays, self.thread = weakref.WeakValueDictionary(), threading.local()
        self.rng, self.pinned = np.random.default_rng(1), np.ones(2**23, np.uint8)
        self.large_arrays, stream = [], _Stream(self)
        properties = {"name": b"Idle H100", "major": 9, "minor": 0, "totalGlobalMem": _MEMORY}
        properties |= {"multiProcessorCount": 132, "sharedMemPerBlockOptin": 227 * 1024}
        self.cuda = SimpleNamespace(
            Device=lambda _: SimpleNamespace(use=lambda: None, synchronize=stream.synchronize),
            Stream=lambda: stream,
            get_current_stream=lambda: stream,
            alloc_pinned_memory=lambda _: self.pinned,
            runtime=SimpleNamespace(
                getDeviceCount=lambda: 1,
                getDevice=lambda: 0,
                getDeviceProperties=lambda _: properties,
                memGetInfo=lambda: (_MEMORY, _MEMORY),
            ),
        )

    @contextmanager
    def launching(self, kind="launches"):
        self.counts[kind] += 1
        start = time.thread_time()
        yield
        self.seconds_aside += time.thread_time() - start

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0)

    def empty(self, shape, dtype):
        with self.launching("other calls"):
            return self._untouched(shape, dtype)

    zeros = empty

    def asarray(self, values, blocking):
        self.counts.update({"waits" if blocking else "other calls": 1, "bytes up": values.nbytes})
        return Array(self, values.copy())

    def asnumpy(self, array):
        return array.get()

    def ascontiguousarray(self, array):
        return array

    def cumsum(self, counts):
        """A script has left the total in the last count, and only that is read."""
        with self.launching():
            return Array(self, counts.values)

    def matmul(self, a, b, out=None):
        self.counts["products"] += 1
        return out

    def concatenate(self, arrays):
        with self.launching():
            if arrays[0].values.dtype != float:
                return Array(self, np.concatenate([array.values for array in arrays]))
            return self._untouched((sum(map(len, arrays)), *arrays[0].shape[1:]), float)

    def RawModule(self, code, options):
        def get_function(name):
            script = getattr(self, f"_{name}", None)

            def launch(grid, block, arguments, shared_mem):
                for argument in arguments:
                    if type(argument) is np.ndarray:
                        CNumpyArray(argument)
                if script is None:
                    self.counts["launches"] += 1
                    return
                with self.launching():
                    script(*(getattr(each, "values", each) for each in arguments))

            return launch

        return SimpleNamespace(get_function=get_function)

    def _untouched(self, shape, dtype):
        """Return zeros that cost no time to make or to drop, as a pool's arrays do not."""
        if (size := int(np.prod(shape)) * np.dtype(dtype).itemsize) < 2**16:
            return Array(self, np.zeros(shape, dtype))
        self.large_arrays.append(memory := mmap.mmap(-1, size, mmap.MAP_PRIVATE))
        return Array(self, np.frombuffer(memory, dtype).reshape(shape))

    def _at(self, address, name=None):
        values = self.arrays[int(address)].values
        return values.view(TYPES[name]).reshape(-1) if name else values

    def _points_in(self, chains):
        job = self.job
        mean = job.variants.tori.mean_counts.mean() if job.variants else job.mean_points
        return round(int(chains) * mean / job.per_pattern)

    def _make_cells(self, _):
        self.thread.rounds = costs.wavefront_rounds(self.job)

    def _end_round(self, w):
        self.thread.rounds -= 1
        progress = self._at(w.view(TYPES["Wavefront"])["progress"], "Progress")
        progress["queues"]["ready"] = progress["queues"]["wanted"] = self.thread.rounds > 0

    def _count_points(self, w, counts):
        counts[-1] = self._points_in(w.view(TYPES["Wavefront"])["chains"])

    def _write_points(self, first, second, offsets, points):
        if first.itemsize == TYPES["Wavefront"].itemsize:
            offsets[:] = np.linspace(0, len(points), len(offsets))

    def _advance_chains(self, _domain, _layout, launch, *arrays):
        launch, (counters, _, _, counts, _, _) = launch.view(TYPES["Launch"]), arrays[-6:]
        if launch["work_budget"] > 2**20:  # which it has come to by doubling
            state = counters.view(TYPES["Counters"])
            state["settled"] = launch["tickets"]
            state["pool_rows"] = counts[-1] = self._points_in(launch["tickets"])

    def _order_patterns(self, _, offsets, _starts, _pool, points):
        offsets[:] = np.linspace(0, len(points), len(offsets))

    def _choose_modes(self, _, chosen, __):
        choices = self._at(chosen.view(TYPES["Chosen"])["choices"], "Choice")
        real = choose(self.job.law, 1, range(50), Stop()).records
        choices[:] = real[self.rng.integers(50, size=len(choices))]

    def _accept_proposals(self, chosen, this, *_):
        this = this.view(TYPES["Round"])
        patterns, placings = self._at(this["patterns"]), self._at(this["placings"], "Placing")
        choices = self._at(chosen.view(TYPES["Chosen"])["choices"], "Choice")[patterns]
        left = placings["left"][patterns, None] - np.arange(this["most_taken"])
        waits = self.rng.geometric(np.clip(left / choices["ceiling"][:, None], 1e-9, 1))
        taken = (waits.cumsum(axis=1) <= this["proposals"]) & (left > 0)
        placings["left"][patterns] -= taken.sum(axis=1)

    def _test_points(self, _rows, _selection, _offsets, points, kept, _):
        kept[-1] = len(points) * 2 // 3

    def _keep_points(self, _rows, _chains, _starts, _points, kept, offsets):
        offsets[:] = np.linspace(0, len(kept), len(offsets))

    def _count_sizes(self, patterns, _least, bins, _offsets, histogram):
        histogram[bins // 2] = patterns

    def _run_pivots(self, *arguments):
        self._tile_step("pivots", *arguments)

    def _run_panels(self, *arguments):
        self._tile_step("panels", *arguments)

    def _run_updates(self, *arguments):
        self._tile_step("updates", *arguments)

    def _tile_step(self, step, tables, this, tasks):
        """In a sweep the numbers decide which blocks are kept, so the CPU works them out.

        In a dissection every block is taken to be kept whole, which is the most work for the host.
        """
        plan, fields = self.job.plan, this.view(TYPES["TileRound"])
        if plan.is_swept:
            records, taken = (tables.tobytes(), this.tobytes()), np.zeros(1, np.int32)
            arguments = plan.basis.is_complex, tasks, 0, taken, threads.INSTRUCTION_SET
            run_tile_step(STEPS.index(step), *records, *arguments)
        elif step == "pivots":
            found = self._at(fields["found"])[: tasks * TYPES["Found"].itemsize]
            found.view(TYPES["Found"])["count"] = round(plan.basis.mean)
        elif step == "panels":
            self._at(fields["sizes"])[: tasks * plan.basis.faces.shape[2] // 8] = 1
