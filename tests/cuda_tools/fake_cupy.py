"""The one seam: a stand-in for the `cupy` module, with only what gpudpp calls.

It is stricter than CuPy: every launch's arguments, and the addresses in its records, are held
against the kernel's parameters. `events` counts what would cost time on a GPU's host.
"""

import threading
import weakref
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from unittest import mock

import numpy as np

from cuda_tools.fake_memory import Array, Pinned, Pool
from cuda_tools.signatures import like
from gpudpp._core import gpus
from gpudpp._core.records import TYPES
from gpudpp._engines import table
from gpudpp._engines.costs import Meter
from gpudpp._engines.devices import device, start_up
from gpudpp._engines.devices.kernels import Module
from gpudpp._sampling import known_answers

NUMBERS = {
    "double": "f8",
    "int": "i4",
    "unsigned int": "u4",
    "long long int": "i8",
    "long long unsigned int": "u8",
    "char": "u1",
}
# These come from the driver, and not from the pool.
MODULE_BYTES, HANDLE_BYTES = 2**14, 2**16


class CudaError(RuntimeError):
    """Stands for the errors of the driver and of cuBLAS, which CuPy cannot make without them."""

    __module__ = "cupy_backends.cuda.api.driver"


class FakeCupy:
    __version__ = "fake"

    def __init__(self, executor, devices=1, memory=2**27, promised=None, shared_bytes=2**16):
        """Each GPU has `memory` bytes, and claims to have `promised`."""
        self.executor, self.devices, self.shared_bytes = executor, devices, shared_bytes
        self.memory, self.promised = memory, promised or memory
        self.events, self.thread = Counter(), threading.local()
        self.pools = [Pool(self) for _ in range(devices)]
        self.staging = set()  # the sizes of the pinned blocks that uploads have left behind
        self.contexts = set()  # the GPUs that have been touched
        self.live = weakref.WeakValueDictionary()
        self.null_streams = [_Stream(self, index) for index in range(devices)]
        self.streams = list(self.null_streams)
        runtime = ("getDeviceCount", "getDevice", "getDeviceProperties", "memGetInfo")
        self.cuda = SimpleNamespace(
            Device=self._device,
            Stream=self._stream,
            get_current_stream=self._get_current_stream,
            alloc_pinned_memory=self._alloc_pinned_memory,
            runtime=SimpleNamespace(**{name: getattr(self, f"_{name}") for name in runtime}),
        )

    @contextmanager
    def installed(self):
        with mock.patch.object(gpus, "load_cupy", return_value=self):
            forget_devices()
            try:
                yield self
            finally:
                forget_devices()

    def current(self):
        """Return the thread's GPU, for a call that needs a context on it."""
        self.contexts.add(index := getattr(self.thread, "device", 0))
        return index

    def device_numbered(self, index):
        return _Device(self, index)

    def stream(self):
        return getattr(self.thread, "stream", None) or self.null_streams[self.current()]

    def allocated(self, values):
        return Array.of_rubbish(self, values.shape, values.dtype)._write(values)

    def take_outside_pool(self, size, error):
        """The pool does not give way to these, as it does to an array."""
        if not (pool := self.pools[self.current()]).has_room(size):
            raise error
        pool.outside += size

    @like("empty")
    def empty(self, shape, dtype):
        return Array.of_rubbish(self, shape, dtype)

    @like("zeros")
    def zeros(self, shape, dtype):
        return Array.of_rubbish(self, shape, dtype)._write(0)

    @like("asarray")
    def asarray(self, values, blocking):
        self.staging.add(1 << (values.nbytes - 1).bit_length())
        self.events["bytes uploaded"] += values.nbytes
        array = self.allocated(values)
        if blocking:
            self.stream().drain()
        return array

    @like("ascontiguousarray")
    def ascontiguousarray(self, array):
        return array if array._read().flags.c_contiguous else self.allocated(array._values)

    @like("asnumpy")
    def asnumpy(self, array):
        return array.get()

    @like("cumsum")
    def cumsum(self, array):
        return self.allocated(np.cumsum(array._read()))

    @like("matmul")
    def matmul(self, a, b, out=None):
        assert a._values.ndim == b._values.ndim == 3
        assert a._values.dtype == b._values.dtype
        assert a._values.flags.c_contiguous, "CuPy would copy it"
        assert b._values.flags.c_contiguous, "CuPy would copy it"
        handles = vars(self.thread).setdefault("handles", set())
        if self.current() not in handles:
            self.take_outside_pool(HANDLE_BYTES, CudaError("CUBLAS_STATUS_ALLOC_FAILED"))
            handles.add(self.current())
            self.events["cuBLAS handles"] += 1
        product = a._read() @ b._read()
        assert out is None or (out.shape, out._values.dtype) == (product.shape, product.dtype)
        return self.allocated(product) if out is None else out._write(product)

    @like("concatenate")
    def concatenate(self, arrays):
        return self.allocated(np.concatenate([array._read() for array in arrays]))

    @like("get_default_memory_pool")
    def get_default_memory_pool(self):
        return self.pools[self.current()]

    @like("RawModule")
    def RawModule(self, code, options):
        assert isinstance(options, tuple)
        return _RawModule(self, Module(code, options))

    @like("cuda.Device")
    def _device(self, index):
        assert 0 <= index < self.devices
        return _Device(self, index)

    @like("cuda.Stream")
    def _stream(self):
        self.streams.append(stream := _Stream(self, self.current()))
        return stream

    @like("cuda.get_current_stream")
    def _get_current_stream(self):
        return self.stream()

    @like("cuda.alloc_pinned_memory")
    def _alloc_pinned_memory(self, size):
        self.current()
        return Pinned(size)

    @like("cuda.runtime.getDeviceCount")
    def _getDeviceCount(self):
        return self.devices

    @like("cuda.runtime.getDevice")
    def _getDevice(self):
        return getattr(self.thread, "device", 0)

    @like("cuda.runtime.getDeviceProperties")
    def _getDeviceProperties(self, index):
        sizes = {"multiProcessorCount": 1, "sharedMemPerBlockOptin": self.shared_bytes}
        return {"name": b"Fake", "major": 8, "minor": 0, "totalGlobalMem": self.promised} | sizes

    @like("cuda.runtime.memGetInfo")
    def _memGetInfo(self):
        pool = self.pools[self.current()]
        return self.promised - pool.held - pool.outside, self.promised


@dataclass
class _Device:
    """It is no context manager, since leaving one makes a context on the GPU of before."""

    cupy: FakeCupy
    id: int

    @like("cuda.Device.use")
    def use(self):
        assert threading.current_thread().name.startswith("gpudpp"), "a user's thread is switched"
        self.cupy.thread.device = self.id
        self.cupy.current()

    @like("cuda.Device.synchronize")
    def synchronize(self):
        assert self.cupy.current() == self.id
        self.cupy.events["waits"] += 1
        for stream in self.cupy.streams:
            stream.epoch += stream.device == self.id


@dataclass(eq=False)
class _Stream:
    """Its epoch rises whenever the host knows that all its work is done."""

    cupy: FakeCupy
    device: int
    epoch: int = 0

    def __enter__(self):
        assert self.cupy.current() == self.device
        self.cupy.thread.stream = self

    def __exit__(self, *_):
        self.cupy.thread.stream = None

    def drain(self):
        self.cupy.events["waits"] += 1
        self.epoch += 1

    @like("cuda.Stream.synchronize")
    def synchronize(self):
        self.drain()


@dataclass
class _RawModule:
    cupy: FakeCupy
    module: Module
    is_loaded: bool = False

    @like("RawModule.get_function")
    def get_function(self, name):
        if not self.is_loaded:
            error = CudaError("CUDA_ERROR_OUT_OF_MEMORY: out of memory")
            self.cupy.take_outside_pool(MODULE_BYTES, error)
            self.is_loaded = True
        parameters = self.cupy.executor.parameters(self.module, name)
        return _RawKernel(self.cupy, self.module, name, parameters, self.cupy.current())


@dataclass(slots=True)
class _RawKernel:
    cupy: FakeCupy
    module: Module
    name: str
    parameters: list[str]
    device: int
    max_dynamic_shared_size_bytes: int = 48 * 1024

    @like("RawKernel.__call__")
    def __call__(self, grid, block, arguments, shared_mem):
        (blocks,), (threads,) = grid, block
        assert type(blocks) is type(threads) is type(shared_mem) is int
        assert type(arguments) is tuple
        assert 0 < blocks < 2**31
        assert shared_mem <= self.max_dynamic_shared_size_bytes <= self.cupy.shared_bytes
        assert self.cupy.current() == self.device
        assert len(arguments) == len(self.parameters), "the wrong number of arguments"
        sent = [self._sent(*pair) for pair in zip(arguments, self.parameters, strict=True)]
        self.cupy.events[self.name, self.device] += 1
        self.cupy.executor.launch(self.module, self.name, blocks, threads, shared_mem, sent)

    def _sent(self, argument, parameter):
        from cupy.cuda.function import CNumpyArray

        wrong = f"the wrong argument for {parameter}"
        name = parameter.removeprefix("const ").rstrip("*").rpartition("::")[2]
        kind = np.dtype(NUMBERS[name]) if name in NUMBERS else TYPES[name]
        assert isinstance(argument, Array) == parameter.endswith("*"), wrong
        if isinstance(argument, Array):
            assert argument._values.flags.c_contiguous
            assert _holds(argument._memory, kind), wrong
            argument._memory.write()
            return np.uint64(argument.data.ptr).tobytes()
        if not kind.names:
            assert isinstance(argument, np.generic), wrong
            assert argument.dtype == kind, wrong
            return argument.tobytes()
        assert type(argument) is np.ndarray, wrong
        assert (argument.nbytes, argument.size) == (kind.itemsize, 1), wrong
        # A record that is sent as bytes is a view of one that has its type, or of a larger one.
        whole = argument if argument.base is None else argument.base
        assert whole.dtype == kind or whole.nbytes > kind.itemsize, wrong
        CNumpyArray(argument)
        self.cupy.events["fields copied"] += _fields_in(argument.dtype)
        for field, address, pointee in _addresses(argument.view(kind)):
            assert address in self.cupy.live, f"the wrong address in {field}"
            assert _holds(self.cupy.live[address], pointee), f"the wrong array for {field}"
            self.cupy.live[address].write()
        return argument.tobytes()


def _holds(memory, kind):
    """Records may be held as bytes, and they and complex numbers as the numbers they consist of."""
    return (
        memory.dtype == kind
        or (memory.dtype, kind) == (complex, float)
        or (kind.names is not None and memory.dtype in (np.uint8, kind[0].base))
    )


def _fields_in(kind):
    """CuPy takes about a microsecond to copy each."""
    return sum(1 + _fields_in(kind[name].base) for name in kind.names or ())


def _addresses(record):
    for field in record.dtype.names or ():
        if metadata := record.dtype[field].metadata:
            yield from [(field, int(record[field]), metadata["pointee"])] * bool(record[field])
        elif record.dtype[field].names:
            yield from _addresses(record[field])


def forget_devices():
    device.device_numbered.cache_clear()
    known_answers.failure.cache_clear()
    start_up.done = type(start_up.done)()
    for engine in table.ENGINES:
        engine.meter = Meter()
