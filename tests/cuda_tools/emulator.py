"""Running the real kernels, compiled for the host, with their threads in a chosen order."""

import ctypes
import fcntl
import hashlib
import itertools
import os
import re
import subprocess
import threading
from functools import cache
from pathlib import Path

from cuda_tools import faults

HERE = Path(__file__).parent
ORDERS = ("forward", "reverse", "shuffled")

_ONE_LAUNCH = threading.Lock()  # the fake GPUs have one scheduler between them


class _Launch(ctypes.Structure):
    _fields_ = (
        ("blocks", ctypes.c_uint),
        ("threads", ctypes.c_uint),
        ("shared_bytes", ctypes.c_size_t),
        ("order", ctypes.c_int),
        ("seed", ctypes.c_uint),
    )


def _built(source, options, folder):
    """Compile a library, unless another process of the tests has."""
    headers = [path.read_text() for path in sorted(HERE.glob("*.hpp"))]
    name = hashlib.sha256(repr((source, options, headers)).encode()).hexdigest()
    path = Path(folder, f"{name}.so")
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            common = "-std=c++17 -ffp-contract=off -fno-strict-aliasing -fcf-protection=none -fPIC"
            command = ["g++", *common.split(), "-shared", f"-I{HERE}", "-xc++", "-", "-xnone"]
            plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
            subprocess.run(
                [*command, *options, "-o", path], input=source, text=True, check=True, env=plain
            )
    return path


@cache
def _library(module, flags, folder):
    scheduler = _built((HERE / "scheduler.cpp").read_text(), ["-O2"], folder)
    code = faults.with_faults(module.code)
    kernels = re.findall(r"__global__ void\s+(?:__launch_bounds__\([^)]*\)\s+)?+(\w+)\(", code)
    source = '#include "prelude.hpp"\n' + code + "".join(f"EXPORT({name})\n" for name in kernels)
    defines = [option for option in module.options if option.startswith("-D")]
    options = ["-O1", "-fvisibility-inlines-hidden", "-Wl,-Bsymbolic", *defines, *flags]
    return ctypes.CDLL(str(_built(source, [*options, str(scheduler)], folder)))


class Emulator:
    """Runs the fake CuPy's kernels, perhaps with one of the faults of faults.py switched on."""

    def __init__(self, folder, order="shuffled", flags=(), fault=None):
        self.folder, self.order, self.flags = folder, order, flags
        self.fault = faults.number_of(fault)
        self.seeds = itertools.count()

    def parameters(self, module, name):
        """Return the C++ types of the kernel's parameters."""
        signature = self._function(module, f"signature_{name}")().decode()
        return re.search(r"= \{(.*)}", signature)[1].split(", ")

    def launch(self, module, name, blocks, threads, shared_bytes, arguments):
        """Each argument is the bytes that a GPU would be sent."""
        copies = [ctypes.create_string_buffer(each, len(each)) for each in arguments]
        slots = (ctypes.c_void_p * len(copies))(*map(ctypes.addressof, copies))
        launch = _Launch(blocks, threads, shared_bytes, ORDERS.index(self.order), next(self.seeds))
        function = self._function(module, f"launch_{name}")
        with _ONE_LAUNCH:
            library = _library(module, self.flags, self.folder)
            ctypes.c_int.in_dll(library, "planted_fault").value = self.fault
            fault = function(ctypes.byref(launch), slots)
        assert fault is None, f"{name}: {fault.decode()}"

    def _function(self, module, name):
        with _ONE_LAUNCH:
            function = getattr(_library(module, self.flags, self.folder), name)
        function.restype = ctypes.c_char_p
        return function
