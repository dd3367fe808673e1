"""One CUDA card. Every call that gpudpp makes to CuPy is in this file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudpp._engines.cuda.kernels import BLOCK_SIZE, Module
from gpudpp._errors import GpuError, NoGpuError

DeviceArray = Any

_INSTALL = (
    "Install gpudpp with the extra that suits your driver, as in `pip install '.[cuda13]'` or "
    "`'.[cuda12]'` in its folder; nvidia-smi shows the driver's CUDA version"
)


def load_cupy() -> Any:
    try:
        return import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise NoGpuError(f"CuPy is not installed. {_INSTALL}.") from None
        raise GpuError(f"CuPy does not load ({_one_line(error)}). {_INSTALL}.") from error


def card_count() -> int:
    cupy = load_cupy()
    try:
        count, reason = int(cupy.cuda.runtime.getDeviceCount()), "none is listed"
    except RuntimeError as error:
        count, reason = 0, _one_line(error)
    if count == 0:
        raise NoGpuError(
            f"CuPy {cupy.__version__} finds no CUDA card ({reason}). That needs an NVIDIA card and "
            f"its driver. {_INSTALL}."
        )
    return count


def current_card() -> int:
    return int(load_cupy().cuda.runtime.getDevice())


@cache
def card_numbered(index: int) -> "Card":
    return Card(index)


class Card:
    """Its methods work on the thread that has entered `in_use`."""

    def __init__(self, index: int) -> None:
        self.index = index
        self._cupy = load_cupy()
        self._modules: dict[Module, Any] = {}
        with self.in_use():
            properties = self._cupy.cuda.runtime.getDeviceProperties(index)
        self.name: str = properties["name"].decode(errors="replace")
        self.processors: int = properties["multiProcessorCount"]
        self.architecture = f"sm_{properties['major']}{properties['minor']}"

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make this the thread's card. CUDA's many kinds of error become one."""
        try:
            with self._cupy.cuda.Device(self.index):
                yield
        except Exception as error:
            from_cupy = type(error).__module__.startswith(("cupy", "cuda"))
            if isinstance(error, MemoryError) or not (from_cupy or type(error) is RuntimeError):
                raise
            raise GpuError(f"card {self.index} failed: {_one_line(error)}") from error

    def free_bytes(self) -> int:
        free, _ = self._cupy.cuda.runtime.memGetInfo()
        return int(free + self._cupy.get_default_memory_pool().free_bytes())

    def release(self) -> None:
        """Hand back to the driver the memory that CuPy holds for reuse."""
        self._cupy.get_default_memory_pool().free_all_blocks()

    def empty(self, shape: int | tuple[int, int], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.empty(*_plain(shape, dtype))

    def zeros(self, shape: int | tuple[int, int], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.zeros(*_plain(shape, dtype))

    def upload(self, array: NDArray[Any]) -> DeviceArray:
        return self._cupy.asarray(np.ascontiguousarray(array), blocking=True)

    def download(self, array: DeviceArray, record: DTypeLike | None = None) -> NDArray[Any]:
        """A copy on the host, made once the launches before it have ended."""
        values = np.asarray(self._cupy.asnumpy(array))
        return values if record is None else values.view(record).reshape(-1)

    def running_total(self, counts: DeviceArray) -> DeviceArray:
        return self._cupy.cumsum(counts)

    def joined(self, arrays: Sequence[DeviceArray]) -> DeviceArray:
        return arrays[0] if len(arrays) == 1 else self._cupy.concatenate(arrays)

    def wait(self) -> None:
        self._cupy.cuda.Device(self.index).synchronize()

    def launch(self, module: Module, kernel: str, threads: int, *arguments: Any) -> None:
        """CuPy checks no argument, so pass only device arrays, records and NumPy scalars."""
        if module not in self._modules:
            self._modules[module] = self._cupy.RawModule(code=module.code, options=module.options)
        if threads > 0:
            blocks = -(-threads // BLOCK_SIZE)
            self._modules[module].get_function(kernel)((blocks,), (BLOCK_SIZE,), arguments)


def _plain(shape: int | tuple[int, int], dtype: DTypeLike) -> tuple[Any, np.dtype[Any]]:
    """Records are held as rows of bytes, since CuPy's arrays of them are of limited use."""
    kind = np.dtype(dtype)
    return ((shape, kind.itemsize), np.dtype(np.uint8)) if kind.names else (shape, kind)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:400]
