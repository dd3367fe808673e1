"""One GPU. Every call that an engine makes to CuPy is in this file."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudpp._core import gpus, threads
from gpudpp._core.errors import GpuError
from gpudpp._core.records import Linked, Record
from gpudpp._engines.devices import lasting_threads, start_up
from gpudpp._engines.devices.kernels import BLOCK_SIZE, Module
from gpudpp._native import Stop

DeviceArray = Any
Result = TypeVar("Result")

# Two batches run at once, each on its stream, so that one fills the GPU while the other's last
# rounds are nearly empty. The next stream serves all other work, and the rest serve fetches.
BATCH_STREAMS = 2
# The first touch of a result's memory is slower than the bus, so several threads share a fetch.
FETCHING_STREAMS = 4
PINNED_BYTES = 2**23
# A larger upload is left to the driver, which stages it in pieces. CuPy would pin it all, for good.
_MOST_STAGED_BYTES = 2**20
# Of a GPU's memory, the most that CuPy's pool keeps for the next call.
_KEPT_SHARE = 1 / 8
# Outside the pool, as in loading a module or starting cuBLAS, a full GPU raises these.
_OUT_OF_MEMORY = re.compile("OUT_OF_MEMORY|MemoryAllocation|ALLOC_FAILED|STATUS_NOT_INITIALIZED")


@cache
def device_numbered(index: int) -> "Device":
    return Device(index)


class Device:
    """One GPU. Any thread may use `working`, `call` and `fetch`, and the rest only in a call."""

    def __init__(self, index: int) -> None:
        self.index = index
        self._cupy = gpus.load_cupy()
        self._modules: dict[Module, Any] = {}
        self._kernels: dict[tuple[Module, str], Any] = {}
        self._given_all_shared: set[tuple[Module, str]] = set()
        # cuBLAS has a handle for each thread, and making or destroying one waits for the GPU.
        self._threads = [lasting_threads.LastingThreads() for _ in range(BATCH_STREAMS + 1)]
        self._jobs: set[object] = set()  # that are under way
        try:
            properties = self._threads[-1].call(self._open)
        except MemoryError as error:
            raise self.too_full() from error
        self.name: str = properties["name"].decode(errors="replace")
        self.processors: int = properties["multiProcessorCount"]
        self.architecture = f"sm_{properties['major']}{properties['minor']}"
        self.most_shared_bytes: int = properties["sharedMemPerBlockOptin"]
        self.total_bytes: int = properties["totalGlobalMem"]

    def _open(self) -> dict[str, Any]:
        with self._errors_named():
            self._cupy.cuda.Device(self.index).use()
            # CuPy reuses memory only on the stream that freed it, so these last.
            count = BATCH_STREAMS + 1 + FETCHING_STREAMS
            self._streams = [self._cupy.cuda.Stream() for _ in range(count)]
            return dict(self._cupy.cuda.runtime.getDeviceProperties(self.index))

    def too_full(self) -> GpuError:
        return GpuError(f"GPU {self.index} has no memory to spare.")

    @contextmanager
    def working(self) -> Iterator[None]:
        """Enclose a job whose batches are each a `call` on a stream. See there."""
        self._jobs.add(job := object())
        try:
            self.call(lambda: None)
            yield
        finally:
            self._jobs.discard(job)
            with suppress(RuntimeError):  # if the GPU has failed, or Python is ending
                self._run(self._trim_pool, BATCH_STREAMS)

    def call(self, work: Callable[[], Result], stream: int | None = None) -> Result:
        """Do the work with this GPU, on a thread of ours, and wait until it is done.

        A call with no stream is a job of its own. It starts after all that the user has launched,
        and afterwards hands back any great amount of memory.
        """
        if stream is not None or lasting_threads.is_current():
            return self._run(work, BATCH_STREAMS if stream is None else stream)

        def as_job() -> Result:
            # A kernel of theirs may still read a result that they have dropped, whose memory is
            # ours again. It may be on any stream, even one of PyTorch's, so no event would do.
            self._cupy.cuda.Device(self.index).synchronize()
            result = work()
            self._trim_pool()
            return result

        return self._run(as_job, BATCH_STREAMS)

    def _run(self, work: Callable[[], Result], stream: int) -> Result:
        return self._threads[stream].call(self._in_use(stream)(work))

    @contextmanager
    def _in_use(self, stream: int) -> Iterator[None]:
        """Make this the GPU of a thread of ours, for good. All its work is done on leaving."""
        with self._errors_named():
            self._cupy.cuda.Device(self.index).use()
            with self._streams[stream]:
                yield
                self.wait()

    @contextmanager
    def _errors_named(self) -> Iterator[None]:
        """Turn CUDA's many kinds of error into `MemoryError` and `GpuError`."""
        try:
            yield
        except Exception as error:
            from_cupy = type(error).__module__.startswith(("cupy", "cuda"))
            if isinstance(error, MemoryError) or not (from_cupy or type(error) is RuntimeError):
                raise
            if _OUT_OF_MEMORY.search(str(error)):
                raise MemoryError(f"GPU {self.index} is full: {gpus.one_line(error)}") from error
            raise GpuError(f"GPU {self.index} failed: {gpus.one_line(error)}") from error

    def _with_room(self, work: Callable[[], Result]) -> Result:
        """Do work that may need memory from outside the pool, which may be holding all of it."""
        with suppress(MemoryError), self._errors_named():
            return work()
        self.release()
        with self._errors_named():
            return work()

    def free_bytes(self) -> int:
        free, _ = self._cupy.cuda.runtime.memGetInfo()
        return int(free + self._cupy.get_default_memory_pool().free_bytes())

    def release(self) -> None:
        """Hand back to the driver all the memory that CuPy holds for reuse."""
        self._cupy.get_default_memory_pool().free_all_blocks()

    def _trim_pool(self) -> None:
        pool = self._cupy.get_default_memory_pool()
        if not self._jobs and pool.free_bytes() > _KEPT_SHARE * self.total_bytes:
            for stream in self._streams:
                pool.free_all_blocks(stream)

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.empty(*_plain(shape, dtype))

    def zeros(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.zeros(*_plain(shape, dtype))

    def upload(self, array: NDArray[Any]) -> DeviceArray:
        """Start a copy to the GPU, after which the host's array is free to change."""
        values = np.ascontiguousarray(array)
        plain = values.view(np.uint8) if values.dtype.names else values
        if plain.nbytes <= _MOST_STAGED_BYTES:
            return self._cupy.asarray(plain, blocking=False)
        self.copy_to(copy := self._cupy.empty(plain.shape, plain.dtype), plain)
        return copy

    def copy_to(self, array: DeviceArray, values: NDArray[Any]) -> None:
        """Upload contiguous values into an array of their size and type."""
        array.set(values.reshape(array.shape))

    def linked(self, linked: Linked, **more: Any) -> tuple[Record, list[DeviceArray]]:
        """Upload a record's arrays. Returns the record and them, which must outlast its use."""
        arrays = list(map(self.upload, linked.arrays.values()))
        return linked.pointing(map(address, arrays), **more), arrays

    def download(self, array: DeviceArray, record: DTypeLike | None = None) -> NDArray[Any]:
        """Copy an array to the host, once the launches before it have ended."""
        self.wait()  # a copy that waited would hold up the other streams' launches
        values = np.asarray(self._cupy.asnumpy(array))
        return values if record is None else values.view(record).reshape(-1)

    def item(self, array: DeviceArray, index: int) -> int:
        return int(self.download(array[index : index + 1])[0])

    def fetch(self, array: DeviceArray, out: NDArray[Any]) -> None:
        """Copy the rows of a finished array to the host, through pinned memory."""
        step = PINNED_BYTES // max(1, out[:1].nbytes)

        def copy(first: int, _: Stop) -> None:
            rows = out[first : first + step]
            with self._in_use(-1 - first // step % FETCHING_STREAMS):
                memory = self._cupy.cuda.alloc_pinned_memory(rows.nbytes)
                pinned = np.ndarray(rows.shape, rows.dtype, memory)
                array[first : first + len(rows)].get(out=pinned)
            rows[...] = pinned

        for _ in threads.in_order(copy, range(0, len(out), step), FETCHING_STREAMS):
            pass

    def running_total(self, counts: DeviceArray) -> DeviceArray:
        return self._with_room(lambda: self._cupy.cumsum(counts))

    def product(self, a: DeviceArray, b: DeviceArray, out: DeviceArray) -> DeviceArray:
        """Multiply each matrix of one stack by that of another, and return `out`."""
        try:
            return self._with_room(lambda: self._cupy.matmul(a, b, out=out))
        except ImportError as error:
            raise GpuError(
                f"large spectral patterns need cuBLAS ({gpus.one_line(error)}): install gpudpp's "
                "extra cuda12 or cuda13 again."
            ) from error

    def joined(self, arrays: Sequence[DeviceArray]) -> DeviceArray:
        """Join the arrays into one that is contiguous."""
        if len(arrays) == 1:
            return self._cupy.ascontiguousarray(arrays[0])
        return self._cupy.concatenate(arrays)

    def wait(self) -> None:
        self._cupy.cuda.get_current_stream().synchronize()

    def launch(
        self,
        module: Module,
        name: str,
        threads: int,
        *arguments: Any,
        block: int = BLOCK_SIZE,
        shared_bytes: int = 0,
    ) -> None:
        """CuPy checks no argument, so pass only device arrays, records and NumPy scalars."""
        if (kernel := self._kernels.get(key := (module, name))) is None:
            kernel = self._with_room(lambda: self._loaded(module, name))
        if shared_bytes > 2**15 and key not in self._given_all_shared:
            kernel.max_dynamic_shared_size_bytes = self.most_shared_bytes
            self._given_all_shared.add(key)
        if threads > 0:
            # CuPy copies a record field by field, which takes thirty times as long as its bytes.
            sent = [a.view(_bytes(a.itemsize)) if type(a) is np.ndarray else a for a in arguments]
            kernel((-(-threads // block),), (block,), tuple(sent), shared_mem=shared_bytes)

    def _loaded(self, module: Module, name: str) -> Any:
        if module not in self._modules:
            self._modules[module] = self._cupy.RawModule(code=module.code, options=module.options)
        kernel = self._modules[module].get_function(name)
        start_up.note_loading(module)
        return self._kernels.setdefault((module, name), kernel)


def address(array: DeviceArray) -> int:
    """Return an address for a record's field. The array must outlast the launches that read it."""
    return int(array.data.ptr)


@cache
def _bytes(size: int) -> np.dtype[np.void]:
    return np.dtype((np.void, size))


def _plain(shape: int | tuple[int, ...], dtype: DTypeLike) -> tuple[Any, np.dtype[Any]]:
    """Records are held as rows of bytes, since CuPy's arrays of them are of limited use."""
    kind = np.dtype(dtype)
    return ((shape, kind.itemsize), np.dtype(np.uint8)) if kind.names else (shape, kind)
