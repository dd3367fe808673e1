"""One GPU. Every call that an engine makes to CuPy is in this file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudpp._core import gpus, threads
from gpudpp._core.errors import GpuError
from gpudpp._engines.devices import start_up
from gpudpp._engines.devices.kernels import BLOCK_SIZE, Module
from gpudpp._native import Stop

DeviceArray = Any
Result = TypeVar("Result")

# Two batches run at once, each on its stream, so that one fills the GPU while the other's last
# rounds are nearly empty. A further stream serves all else, such as copies to the host.
BATCH_STREAMS = 2
# The first touch of a result's memory is slower than the bus, so several threads share a fetch.
PINNED_BYTES = 2**23
_FETCHING_THREADS = 4


@cache
def device_numbered(index: int) -> "Device":
    return Device(index)


class Device:
    """One GPU. Any thread may use `call` and `fetch`, and the rest only inside `in_use`."""

    def __init__(self, index: int) -> None:
        self.index = index
        self._cupy = gpus.load_cupy()
        self._modules: dict[Module, Any] = {}
        self._kernels: dict[tuple[Module, str], Any] = {}
        self._shared_bytes: dict[tuple[Module, str], int] = {}
        properties = threads.aside(self._open)
        self.name: str = properties["name"].decode(errors="replace")
        self.processors: int = properties["multiProcessorCount"]
        self.architecture = f"sm_{properties['major']}{properties['minor']}"
        self.most_shared_bytes: int = properties["sharedMemPerBlockOptin"]

    def _open(self) -> dict[str, Any]:
        with self._errors_named():
            self._cupy.cuda.Device(self.index).use()
            # CuPy reuses memory only on the stream that freed it, so these last. They wait for the
            # default stream, on which a user may still be reading a result that has been dropped.
            self._streams = [self._cupy.cuda.Stream() for _ in range(1 + BATCH_STREAMS)]
            return dict(self._cupy.cuda.runtime.getDeviceProperties(self.index))

    @contextmanager
    def in_use(self, stream: int = BATCH_STREAMS) -> Iterator[None]:
        """Make this the GPU of a thread of our own, for good. All its work is done on leaving."""
        with self._errors_named():
            self._cupy.cuda.Device(self.index).use()
            with self._streams[stream]:
                yield
                self.wait()

    def call(self, work: Callable[[], Result]) -> Result:
        """Use the GPU from any thread."""
        return threads.aside(self.in_use()(work))

    @contextmanager
    def _errors_named(self) -> Iterator[None]:
        """Turn CUDA's many kinds of error into `GpuError`."""
        try:
            yield
        except Exception as error:
            from_cupy = type(error).__module__.startswith(("cupy", "cuda"))
            if isinstance(error, MemoryError) or not (from_cupy or type(error) is RuntimeError):
                raise
            raise GpuError(f"GPU {self.index} failed: {gpus.one_line(error)}") from error

    def free_bytes(self) -> int:
        free, _ = self._cupy.cuda.runtime.memGetInfo()
        return int(free + self._cupy.get_default_memory_pool().free_bytes())

    def release(self) -> None:
        """Hand back to the driver the memory that CuPy holds for reuse."""
        self._cupy.get_default_memory_pool().free_all_blocks()

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.empty(*_plain(shape, dtype))

    def zeros(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.zeros(*_plain(shape, dtype))

    def upload(self, array: NDArray[Any]) -> DeviceArray:
        values = np.ascontiguousarray(array)
        plain = values.view(np.uint8) if values.dtype.names else values
        return self._cupy.asarray(plain, blocking=True)

    def download(self, array: DeviceArray, record: DTypeLike | None = None) -> NDArray[Any]:
        """Copy an array to the host, once the launches before it have ended."""
        values = np.asarray(self._cupy.asnumpy(array))
        return values if record is None else values.view(record).reshape(-1)

    def item(self, array: DeviceArray, index: int) -> int:
        return int(self.download(array[index : index + 1])[0])

    def fetch(self, array: DeviceArray, out: NDArray[Any]) -> None:
        """Copy the rows of a finished array to the host, through pinned memory."""
        step = PINNED_BYTES // max(1, out[:1].nbytes)

        def copy(first: int, _: Stop) -> None:
            rows = out[first : first + step]
            with self.in_use():
                memory = self._cupy.cuda.alloc_pinned_memory(rows.nbytes)
                pinned = np.ndarray(rows.shape, rows.dtype, memory)
                array[first : first + len(rows)].get(out=pinned)
            rows[...] = pinned

        for _ in threads.in_order(copy, range(0, len(out), step), _FETCHING_THREADS):
            pass

    def running_total(self, counts: DeviceArray) -> DeviceArray:
        return self._cupy.cumsum(counts)

    def product(self, a: DeviceArray, b: DeviceArray) -> DeviceArray:
        """Multiply each matrix of one stack by that of another."""
        try:
            return self._cupy.matmul(a, b)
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
        key = module, name
        if key not in self._kernels:
            if module not in self._modules:
                self._modules[module] = self._cupy.RawModule(
                    code=module.code, options=module.options
                )
            self._kernels.setdefault(key, self._modules[module].get_function(name))
            start_up.note_loading(module)
        if shared_bytes > self._shared_bytes.get(key, 2**15):
            self._kernels[key].max_dynamic_shared_size_bytes = self.most_shared_bytes
            self._shared_bytes[key] = self.most_shared_bytes
        if threads > 0:
            self._kernels[key](
                (-(-threads // block),), (block,), arguments, shared_mem=shared_bytes
            )


def address(array: DeviceArray) -> int:
    """Return an address for a record's field. The array must outlast the launches that read it."""
    return int(array.data.ptr)


def _plain(shape: int | tuple[int, ...], dtype: DTypeLike) -> tuple[Any, np.dtype[Any]]:
    """Records are held as rows of bytes, since CuPy's arrays of them are of limited use."""
    kind = np.dtype(dtype)
    return ((shape, kind.itemsize), np.dtype(np.uint8)) if kind.names else (shape, kind)
