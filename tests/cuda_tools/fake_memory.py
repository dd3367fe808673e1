"""The fake CuPy's arrays, and a pool that grows as CuPy's does.

An array is opaque, starts as rubbish, and may be used only on its own GPU, and on another stream
only once the last has been waited for. Its values have an allocation of their own, so that a
sanitizer sees their end, and the pool only keeps the books.
"""

import ctypes
import threading
import weakref
from collections import deque
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from cuda_tools.signatures import like

_LIBC = ctypes.CDLL(None)
_ROUNDING = 512


@dataclass(eq=False)
class _Segment:
    """The pool gets these from the driver, and cuts them up for the arrays of one stream."""

    size: int
    stream: object
    free: dict  # the sizes of its free pieces, by their starts
    readers: list = field(default_factory=list)  # of dropped arrays: a stream and its epoch


class Pool:
    """One GPU's. It takes the smallest free piece that fits, and joins pieces of one segment."""

    def __init__(self, cupy):
        self.cupy, self.segments, self.lock = cupy, [], threading.RLock()
        self.outside = 0  # the bytes that modules and cuBLAS have taken
        self.most_held = self.most_used = 0
        self.dropped = deque()  # a finaliser may run at any moment, so it only leaves word here

    @property
    def held(self):
        return sum(segment.size for segment in self.segments)

    @property
    def used(self):
        return self.held - self.free_bytes()

    def has_room(self, size):
        return self.held + self.outside + size <= self.cupy.memory

    def take(self, size, stream):
        size = -(-size // _ROUNDING) * _ROUNDING
        with self.lock:
            self._take_back()
            ours = (segment for segment in self.segments if segment.stream is stream)
            pieces = [(n, start, s) for s in ours for start, n in s.free.items() if n >= size]
            found = min(pieces, key=lambda piece: piece[0]) if pieces else self._grow(size, stream)
            length, start, segment = found
            assert all(reader.epoch > epoch for reader, epoch in segment.readers), (
                "another stream may still be reading an array that was dropped"
            )
            segment.readers.clear()
            del segment.free[start]
            if length > size:
                segment.free[start + size] = length - size
            self.most_used = max(self.most_used, self.used)
            return segment, start, size

    @like("cuda.MemoryPool.free_bytes")
    def free_bytes(self):
        with self.lock:
            self._take_back()
            return sum(sum(segment.free.values()) for segment in self.segments)

    @like("cuda.MemoryPool.free_all_blocks")
    def free_all_blocks(self, stream=None):
        with self.lock:
            self._take_back()
            idle = [s for s in self.segments if s.free.get(0) == s.size]
            gone = {segment for segment in idle if stream in (None, segment.stream)}
            self.segments = [segment for segment in self.segments if segment not in gone]

    def _grow(self, size, stream):
        from cupy.cuda.memory import OutOfMemoryError

        if not self.has_room(size):
            self.free_all_blocks()
        if not self.has_room(size):
            self.cupy.events["out of memory"] += 1
            raise OutOfMemoryError(size, self.held)
        self.segments.append(segment := _Segment(size, stream, {0: size}))
        self.most_held = max(self.most_held, self.held)
        return size, 0, segment

    def _take_back(self):
        while self.dropped:
            (segment, start, size), readers = self.dropped.popleft()
            segment.readers += readers.items()
            size += segment.free.pop(start + size, 0)
            before = next((at for at, n in segment.free.items() if at + n == start), start)
            segment.free[before] = start - before + size


class Memory:
    """It is aligned as CuPy's is."""

    def __init__(self, cupy, size, dtype):
        self.cupy, self.device, self.dtype = cupy, cupy.current(), dtype
        self.owner, self.writer, self.epoch, self.readers = cupy.stream(), None, None, {}
        if size:
            pool = cupy.pools[self.device]
            piece = pool.take(size, self.owner)
            weakref.finalize(self, pool.dropped.append, (piece, self.readers)).atexit = False
        address = ctypes.c_void_p()
        assert not _LIBC.posix_memalign(ctypes.byref(address), *map(ctypes.c_size_t, (256, size)))
        self.address = address.value
        weakref.finalize(self, _LIBC.free, address).atexit = False

    def use(self):
        assert self.device == self.cupy.current(), "an array of another GPU"
        stream = self.cupy.stream()
        is_pending = self.writer is not None and self.writer.epoch == self.epoch
        assert self.writer is stream or not is_pending, "another stream may still be writing"
        # Every other stream waits for the null one.
        if stream is not self.owner and stream not in self.cupy.null_streams:
            self.readers[stream] = stream.epoch
        return stream

    def write(self):
        self.writer = self.use()
        self.epoch = self.writer.epoch


class Pinned(bytearray):
    pass


class Array:
    __cuda_array_interface__ = NotImplemented

    def __init__(self, values, memory):
        self._values, self._memory, self.shape = values, memory, values.shape
        self.data = SimpleNamespace(ptr=values.ctypes.data)
        self.device = memory.cupy.device_numbered(memory.device)

    @staticmethod
    def of_rubbish(cupy, shape, dtype):
        assert dtype.names is None
        memory = Memory(cupy, size := int(np.prod(shape)) * dtype.itemsize, dtype)
        ctypes.memset(memory.address, 0xA5, size)
        block = (ctypes.c_char * size).from_address(memory.address)
        cupy.live[memory.address] = memory
        memory.write()
        return Array(np.frombuffer(block, dtype).reshape(shape), memory)

    def _read(self):
        self._memory.use()
        return self._values

    def _write(self, values):
        assert self._values.flags.c_contiguous
        self._memory.write()
        self._values[...] = values
        return self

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

    @like("ndarray.reshape")
    def reshape(self, shape):
        assert self._values.flags.c_contiguous, "CuPy would copy it"
        return Array(self._values.reshape(shape), self._memory)

    @like("ndarray.fill")
    def fill(self, value):
        self._write(value)

    @like("ndarray.set")
    def set(self, values):
        assert (values.shape, values.dtype) == (self.shape, self._values.dtype)
        self._memory.cupy.events["bytes uploaded"] += values.nbytes
        self._write(values)

    @like("ndarray.copy")
    def copy(self):
        return self._memory.cupy.allocated(self._read().copy())

    @like("ndarray.tolist")
    def tolist(self):
        return self._read().tolist()

    @like("ndarray.get")
    def get(self, out=None):
        values, cupy = self._read(), self._memory.cupy
        cupy.stream().drain()
        if out is None:
            cupy.events["bytes downloaded"] += values.nbytes
            return values.copy()
        assert isinstance(out.base, Pinned)
        assert (out.shape, out.dtype) == (values.shape, values.dtype)
        cupy.events["bytes fetched"] += values.nbytes
        out[...] = values
        return out

    def __dlpack__(self, **options):
        """The consumer is on the host here. It fails if a stream may still be writing."""
        return self._read().__dlpack__(**options)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")
