"""Running the real kernels, compiled for the host, one thread at a time or all at once."""

import ctypes
import hashlib
import itertools
import os
import re
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

ORDERS = ("forward", "reverse", "shuffled", "concurrent")
PRELUDE = Path(__file__).with_name("threads.hpp").read_text()

_ONE_LAUNCH = threading.Lock()  # the cards have one "shared" memory between them


@cache
def library(code, options, flags, folder):
    kernels = re.findall(r"__global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\(", code)
    source = PRELUDE + code + "".join(f"EXPORT({kernel})\n" for kernel in kernels)
    defines = [option for option in options if option.startswith("-D")]
    command = [
        "g++",
        "-std=c++17",
        "-O1",
        "-ffp-contract=off",
        "-shared",
        "-fPIC",
        *defines,
        *flags,
    ]
    path = Path(folder, hashlib.sha256(repr((source, command)).encode()).hexdigest() + ".so")
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=folder) as own:
            command += ["-pthread", "-x", "c++", "-", "-o", f"{own}/built"]
            plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
            subprocess.run(command, input=source, text=True, check=True, env=plain)
            Path(own, "built").replace(path)
    return ctypes.CDLL(str(path))


class Threads:
    """An executor for the fake CuPy. `edit` may change the source, to plant a fault."""

    def __init__(self, folder, order="shuffled", flags=(), edit=lambda code: code):
        self.folder, self.order, self.flags, self.edit = folder, order, flags, edit
        self.seeds = itertools.count()

    def __call__(self, module, name, blocks, threads, arguments):
        addresses = [ctypes.c_void_p(argument.bytes.ctypes.data) for argument in arguments]
        slots = [
            ctypes.addressof(address) if argument.is_pointer else address.value
            for argument, address in zip(arguments, addresses, strict=True)
        ]
        with _ONE_LAUNCH:
            built = library(self.edit(module.code), module.options, self.flags, self.folder)
            getattr(built, f"launch_{name}")(
                blocks,
                threads,
                (ctypes.c_void_p * len(slots))(*slots),
                ORDERS.index(self.order),
                next(self.seeds),
            )
