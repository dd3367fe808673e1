"""The one seam: a stand-in for the `cupy` module, with only what gpudpp calls.

It is stricter than CuPy. Its arrays are opaque, start as rubbish, and may be used only on their
own GPU, and on another stream only once the last has been waited for. Every launch's arguments, and
the addresses in its records, are held against the kernel's parameters.
"""

import ctypes
import threading
import weakref
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from unittest import mock

import numpy as np

from cuda_tools.signatures import like
from gpudpp._core import gpus
from gpudpp._engines import table
from gpudpp._engines.costs import Meter
from gpudpp._engines.devices import device, start_up
from gpudpp._engines.devices.kernels import Module
from gpudpp._engines.records import TYPES
from gpudpp._sampling import known_answers

NUMBERS = {
    "double": "f8",
    "int": "i4",
    "unsigned int": "u4",
    "long long int": "i8",
    "long long unsigned int": "u8",
    "char": "u1",
}
_LIBC = ctypes.CDLL(None)


class Memory:
    """Aligned as CuPy's is, and of exactly this size, so that a sanitizer sees its end."""

    def __init__(self, cupy, values):
        self.cupy, self.device, self.dtype = cupy, cupy.current(), values.dtype
        self.stream = self.epoch = None
        address, size = ctypes.c_void_p(), ctypes.c_size_t(values.nbytes)
        assert not _LIBC.posix_memalign(ctypes.byref(address), ctypes.c_size_t(256), size)
        self.address = address.value
        weakref.finalize(self, _LIBC.free, address).atexit = False

    def use(self):
        assert self.device == self.cupy.current(), "an array of another GPU"
        stream = self.cupy.stream()
        is_pending = self.stream is not None and self.stream.epoch == self.epoch
        assert self.stream is stream or not is_pending, "another stream may still be writing"
        return stream

    def write(self):
        self.stream = self.use()
        self.epoch = self.stream.epoch


class Array:
    __cuda_array_interface__ = NotImplemented

    def __init__(self, values, memory):
        self._values, self._memory, self.shape = values, memory, values.shape
        self.data = SimpleNamespace(ptr=values.ctypes.data)
        self.device = _Device(memory.cupy, memory.device)

    def _read(self):
        self._memory.use()
        return self._values

    def __len__(self):
        return len(self._values)

    def __getitem__(self, index):
        return Array(np.asarray(self._values[index]), self._memory)

    def __add__(self, other):
        return self._memory.cupy.allocated(self._read() + other)

    def __sub__(self, other):
        subtracted = other._read() if isinstance(other, Array) else other
        return self._memory.cupy.allocated(self._read() - subtracted)

    def __int__(self):
        return int(self._read())

    @like("ndarray.copy")
    def copy(self):
        return self._memory.cupy.allocated(self._read().copy())

    @like("ndarray.tolist")
    def tolist(self):
        return self._read().tolist()

    @like("ndarray.get")
    def get(self, out=None):
        values, cupy = self._read(), self._memory.cupy
        cupy.stream().epoch += 1
        if out is None:
            cupy.events["bytes downloaded"] += values.nbytes
            return values.copy()
        assert isinstance(out.base, _Pinned)
        assert (out.shape, out.dtype) == (values.shape, values.dtype)
        cupy.events["bytes fetched"] += values.nbytes
        out[...] = values
        return out

    def __dlpack__(self, **options):
        """The consumer is on the host here. It fails if a stream may still be writing."""
        return self._read().__dlpack__(**options)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")


class FakeCupy:
    __version__ = "fake"

    def __init__(self, executor, devices=1, memory=2**27, promised=None, shared_bytes=2**16):
        """Each GPU has `memory` bytes, and claims to have `promised`."""
        self.executor, self.devices, self.shared_bytes = executor, devices, shared_bytes
        self.memory, self.promised = memory, promised or memory
        self.used, self.events, self.thread = Counter(), Counter(), threading.local()
        self.contexts = set()  # the GPUs that have been touched
        self.live = weakref.WeakValueDictionary()
        self.null_streams = [_Stream(self, index) for index in range(devices)]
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
        """The thread's GPU, for a call that needs a context on it."""
        self.contexts.add(index := getattr(self.thread, "device", 0))
        return index

    def stream(self):
        return getattr(self.thread, "stream", None) or self.null_streams[self.current()]

    def allocated(self, values):
        index = self._reserve(values.nbytes)
        assert values.dtype.names is None
        memory = Memory(self, values)
        self.used[index] += values.nbytes
        weakref.finalize(memory, self.used.subtract, {index: values.nbytes})
        block = (ctypes.c_char * values.nbytes).from_address(memory.address)
        held = np.frombuffer(block, values.dtype).reshape(values.shape)
        held[...] = values
        self.live[held.ctypes.data] = memory
        memory.write()
        return Array(held, memory)

    @like("empty")
    def empty(self, shape, dtype):
        self._reserve(np.prod(shape) * dtype.itemsize)
        values = np.empty(shape, dtype)
        values.reshape(-1).view("u1")[:] = 0xA5
        return self.allocated(values)

    @like("zeros")
    def zeros(self, shape, dtype):
        return self.allocated(np.zeros(shape, dtype))

    @like("asarray")
    def asarray(self, values, blocking):
        return self.allocated(values)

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
    def matmul(self, a, b):
        assert a._values.ndim == b._values.ndim == 3
        assert a._values.dtype == b._values.dtype
        return self.allocated(a._read() @ b._read())

    @like("concatenate")
    def concatenate(self, arrays):
        return self.allocated(np.concatenate([array._read() for array in arrays]))

    @like("get_default_memory_pool")
    def get_default_memory_pool(self):
        return _Pool()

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
        return _Stream(self, self.current())

    @like("cuda.get_current_stream")
    def _get_current_stream(self):
        return self.stream()

    @like("cuda.alloc_pinned_memory")
    def _alloc_pinned_memory(self, size):
        self.current()
        return _Pinned(size)

    @like("cuda.runtime.getDeviceCount")
    def _getDeviceCount(self):
        return self.devices

    @like("cuda.runtime.getDevice")
    def _getDevice(self):
        return getattr(self.thread, "device", 0)

    @like("cuda.runtime.getDeviceProperties")
    def _getDeviceProperties(self, index):
        sizes = {"multiProcessorCount": 1, "sharedMemPerBlockOptin": self.shared_bytes}
        return {"name": b"Fake", "major": 8, "minor": 0} | sizes

    @like("cuda.runtime.memGetInfo")
    def _memGetInfo(self):
        return self.promised - self.used[self.current()], self.promised

    def _reserve(self, size):
        from cupy.cuda.memory import OutOfMemoryError

        if self.used[index := self.current()] + size > self.memory:
            self.events["out of memory"] += 1
            raise OutOfMemoryError(size, self.used[index])
        return index


class _Pinned(bytearray):
    pass


class _Pool:
    @like("cuda.MemoryPool.free_bytes")
    def free_bytes(self):
        return 0

    @like("cuda.MemoryPool.free_all_blocks")
    def free_all_blocks(self):
        """Freed arrays go straight back here."""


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
        self.cupy.stream().epoch += 1


@dataclass(eq=False)
class _Stream:
    cupy: FakeCupy
    device: int
    epoch: int = 0

    def __enter__(self):
        assert self.cupy.current() == self.device
        self.cupy.thread.stream = self

    def __exit__(self, *_):
        self.cupy.thread.stream = None

    @like("cuda.Stream.synchronize")
    def synchronize(self):
        self.epoch += 1


@dataclass
class _RawModule:
    cupy: FakeCupy
    module: Module

    @like("RawModule.get_function")
    def get_function(self, name):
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
        assert 0 < blocks < 2**31
        assert shared_mem <= self.max_dynamic_shared_size_bytes <= self.cupy.shared_bytes
        assert self.cupy.current() == self.device
        assert len(arguments) == len(self.parameters), "the wrong number of arguments"
        sent = [self._sent(*pair) for pair in zip(arguments, self.parameters, strict=True)]
        self.cupy.events[self.name, self.device] += 1
        self.cupy.executor.launch(self.module, self.name, blocks, threads, shared_mem, sent)

    def _sent(self, argument, parameter):
        wrong = f"the wrong argument for {parameter}"
        name = parameter.removeprefix("const ").rstrip("*").rpartition("::")[2]
        kind = np.dtype(NUMBERS[name]) if name in NUMBERS else TYPES[name]
        assert isinstance(argument, Array) == parameter.endswith("*"), wrong
        if isinstance(argument, Array):
            assert argument._values.flags.c_contiguous
            assert _holds(argument._memory, kind), wrong
            argument._memory.write()
            return np.uint64(argument.data.ptr).tobytes()
        assert isinstance(argument, np.ndarray | np.generic), wrong
        assert (argument.dtype, argument.size) == (kind, 1), wrong
        for field, address, pointee in _addresses(argument):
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
