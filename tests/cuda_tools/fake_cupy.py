"""The one seam: a stand-in for the `cupy` module, with only what gpudpp calls.

It is stricter than CuPy. Its arrays are opaque, belong to one card and start as rubbish, and every
launch's arguments are held against the parameters in the kernel's PTX.
"""

import ctypes
import re
import threading
import weakref
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from unittest import mock

import numpy as np

from cuda_tools import nvrtc, ptx
from cuda_tools.signatures import like
from gpudpp import _cards
from gpudpp._engines.cuda import card
from gpudpp._engines.cuda.kernels import Module

POINTEES = {"double": "f8", "int": "i4", "long long": "i8", "i64": "i8", "u64": "u8"}


class Array:
    def __init__(self, values, device):
        self._values, self._device = values, device

    def __len__(self):
        return len(self._values)

    def __getitem__(self, index):
        return Array(np.asarray(self._values[index]), self._device)

    def __sub__(self, other):
        return Array(self._values - getattr(other, "_values", other), self._device)

    def __int__(self):
        return int(self._values)

    @like("ndarray.tolist")
    def tolist(self):
        return self._values.tolist()

    @like("ndarray.get")
    def get(self):
        return self._values.copy()

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")


@dataclass(frozen=True)
class Argument:
    bytes: np.ndarray
    is_pointer: bool


class FakeCupy:
    __version__ = "fake"

    def __init__(self, executor, cards=1, memory=2**26, processors=1, promised=None):
        """Each card has `memory` bytes, and claims to have `promised`."""
        self.executor, self.cards, self.processors = executor, cards, processors
        self.memory, self.promised = memory, promised or memory
        self.used, self.events, self._thread = Counter(), Counter(), threading.local()
        runtime = ("getDeviceCount", "getDevice", "getDeviceProperties", "memGetInfo")
        self.cuda = SimpleNamespace(
            Device=self._device,
            runtime=SimpleNamespace(**{name: getattr(self, f"_{name}") for name in runtime}),
        )

    @contextmanager
    def installed(self):
        with mock.patch.object(card, "load_cupy", return_value=self):
            forget_cards()
            try:
                yield self
            finally:
                forget_cards()

    @like("empty")
    def empty(self, shape, dtype):
        self._check_room(np.prod(shape) * dtype.itemsize)
        values = np.empty(shape, dtype)
        values.reshape(-1).view("u1")[:] = 0xA5
        return self._allocated(values)

    @like("zeros")
    def zeros(self, shape, dtype):
        return self._allocated(np.zeros(shape, dtype))

    @like("asarray")
    def asarray(self, values, blocking):
        return self._allocated(values)

    @like("asnumpy")
    def asnumpy(self, array):
        self.events["bytes downloaded"] += array._values.nbytes
        return self._own(array).copy()

    @like("cumsum")
    def cumsum(self, array):
        return self._allocated(np.cumsum(self._own(array)))

    @like("concatenate")
    def concatenate(self, arrays):
        return self._allocated(np.concatenate([self._own(array) for array in arrays]))

    @like("get_default_memory_pool")
    def get_default_memory_pool(self):
        return _Pool()

    @like("RawModule")
    def RawModule(self, code, options):
        assert isinstance(options, tuple)
        return _RawModule(self, Module(code, options))

    @like("cuda.Device")
    def _device(self, index):
        assert 0 <= index < self.cards
        return _Device(self._thread, index)

    @like("cuda.runtime.getDeviceCount")
    def _getDeviceCount(self):
        return self.cards

    @like("cuda.runtime.getDevice")
    def _getDevice(self):
        return getattr(self._thread, "device", None) or 0

    @like("cuda.runtime.getDeviceProperties")
    def _getDeviceProperties(self, index):
        return {"name": b"Fake", "multiProcessorCount": self.processors, "major": 8, "minor": 0}

    @like("cuda.runtime.memGetInfo")
    def _memGetInfo(self):
        return self.promised - self.used[self._entered()], self.promised

    def _entered(self):
        assert getattr(self._thread, "device", None) is not None, "no card is in use"
        return self._thread.device

    def _own(self, array):
        assert array._device == self._entered(), "an array of another card"
        return array._values

    def _check_room(self, size):
        from cupy.cuda.memory import OutOfMemoryError

        if self.used[self._entered()] + size > self.memory:
            self.events["out of memory"] += 1
            raise OutOfMemoryError(size, self.used[self._entered()])

    def _allocated(self, values):
        device = self._entered()
        assert values.dtype.names is None
        self._check_room(values.nbytes)
        self.used[device] += values.nbytes
        block = _aligned_block(values.nbytes)
        weakref.finalize(block, self.used.subtract, {device: values.nbytes})
        held = np.frombuffer(block, values.dtype).reshape(values.shape)
        held[...] = values
        return Array(held, device)


def _aligned_block(size):
    """Aligned as CuPy's memory is, and of exactly this size, so that a sanitizer sees its end."""
    address, libc = ctypes.c_void_p(), ctypes.CDLL(None)
    failed = libc.posix_memalign(ctypes.byref(address), ctypes.c_size_t(256), ctypes.c_size_t(size))
    assert not failed
    block = (ctypes.c_char * size).from_address(address.value)
    weakref.finalize(block, libc.free, address).atexit = False
    return block


class _Pool:
    @like("cuda.MemoryPool.free_bytes")
    def free_bytes(self):
        return 0

    @like("cuda.MemoryPool.free_all_blocks")
    def free_all_blocks(self):
        """Freed arrays go straight back here."""


class _Device:
    def __init__(self, thread, index):
        self.thread, self.index = thread, index

    def __enter__(self):
        self.previous, self.thread.device = getattr(self.thread, "device", None), self.index

    def __exit__(self, *_):
        self.thread.device = self.previous

    @like("cuda.Device.synchronize")
    def synchronize(self):
        """Launches have ended by the time that they return here."""


@dataclass
class _RawModule:
    cupy: FakeCupy
    module: Module

    @like("RawModule.get_function")
    def get_function(self, name):
        return _RawKernel(self.cupy, self.module, name)


@dataclass
class _RawKernel:
    cupy: FakeCupy
    module: Module
    name: str

    @like("RawKernel.__call__")
    def __call__(self, grid, block, arguments):
        (blocks,), (threads,) = grid, block
        assert type(blocks) is type(threads) is int
        assert 0 < blocks < 2**31
        parameters = _parameters(self.module, self.name)
        assert len(arguments) == len(parameters), "the wrong number of arguments"
        passed = [self._checked(a, *p) for a, p in zip(arguments, parameters, strict=True)]
        self.cupy.events[self.name, self.cupy._entered()] += 1
        self.cupy.executor(self.module, self.name, blocks, threads, passed)

    def _checked(self, argument, parameter, declared):
        wrong = f"the wrong argument for {declared}"
        assert isinstance(argument, Array) == ("*" in declared), wrong
        if isinstance(argument, Array):
            values = self.cupy._own(argument)
            pointee = declared.removeprefix("const ").partition("*")[0]
            # A record may be passed as bytes, or as the integers that it consists of.
            assert values.dtype == POINTEES.get(pointee, values.dtype), wrong
            assert values.flags.c_contiguous
            assert parameter.kind == "u64"
        else:
            assert isinstance(argument, np.ndarray | np.generic), wrong
            values, kinds = np.array(argument), {"V": "record", "f": "f64", "i": "u64", "u": "u64"}
            shape = kinds[values.dtype.kind], values.nbytes, values.dtype.alignment
            assert shape == (parameter.kind, parameter.size, parameter.alignment), wrong
        return Argument(values.reshape(-1).view("u1"), isinstance(argument, Array))


@cache
def _parameters(module, name):
    """Each of a kernel's parameters in its PTX, with its declaration in the source."""
    declared = re.search(rf"__global__ void[^;{{]*?\b{name}\((.*?)\)", module.code, re.DOTALL)[1]
    parameters = ptx.kernels_in(nvrtc.ptx_of(module))[name].parameters
    return list(zip(parameters, map(str.strip, declared.split(",")), strict=True))


def forget_cards():
    card.card_numbered.cache_clear()
    _cards.failure.cache_clear()
