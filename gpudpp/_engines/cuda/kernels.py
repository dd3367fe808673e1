"""The source and options of each module that a card compiles."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gpudpp import _native
from gpudpp._engines.cuda.records import CHAIN_BYTES

# kernels/cuda/thread.hpp
BLOCK_SIZE = 128
WARP_SIZE = 32

SOURCES = Path(_native.__file__).with_name("_kernels")


@dataclass(frozen=True)
class Module:
    code: str
    options: tuple[str, ...]


@cache
def chains(d: int, method: str) -> Module:
    defines = (f"-DDPP_SCHEDULE={method}", f"-DDPP_CHAIN_BYTES={CHAIN_BYTES}")
    return Module(_inlined("cuda/chains.cu", set()), _options(d) + defines)


@cache
def patterns(d: int) -> Module:
    return Module(_inlined("cuda/patterns.cu", set()), _options(d))


def _options(d: int) -> tuple[str, ...]:
    # Without fused multiply-adds a card rounds as the CPU does.
    return ("--std=c++17", "--fmad=false", f"-DDPP_D={d}")


def _inlined(name: str, seen: set[str]) -> str:
    """A file with its headers pasted in, since CuPy's cache does not see changes to headers."""
    if name in seen:
        return ""
    seen.add(name)
    text = (SOURCES / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
    return re.sub(r'#include "(.+)"\n', lambda found: _inlined(found[1], seen), text)
