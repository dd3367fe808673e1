"""The source and options of each module that a GPU compiles."""

import hashlib
import re
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path

# kernels/cuda/records.hpp
BLOCK_SIZE = 128
WARP_SIZE = 32

SOURCES = Path(str(import_module("gpudpp._native").__file__)).with_name("_kernels")


@dataclass(frozen=True)
class Module:
    code: str
    options: tuple[str, ...]

    @cached_property
    def name(self) -> str:
        return hashlib.sha256(repr((self.code, self.options)).encode()).hexdigest()[:16]


@cache
def module(name: str, d: int, is_complex: bool = False, is_general: bool = False) -> Module:
    """Return the module that kernels/cuda/<name>.cu makes."""
    # Without fused multiply-adds a GPU rounds as the CPU does.
    options = (
        "--std=c++17",
        "--fmad=false",
        f"-DDPP_D={d}",
        *(["-DDPP_COMPLEX"] if is_complex else []),
        *(["-DDPP_GENERAL"] if is_general else []),
    )
    return Module(_inlined(f"cuda/{name}.cu", set()), options)


def _inlined(name: str, seen: set[str]) -> str:
    """Paste a file's headers into it, since CuPy's cache does not see changes to headers."""
    if name in seen:
        return ""
    seen.add(name)
    text = (SOURCES / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
    return re.sub(r'#include "(.+)"\n', lambda found: _inlined(found[1], seen), text)
