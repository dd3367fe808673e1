"""Compiling and calling the C++ beside this file, and the statistical checks' threshold."""

import ctypes
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

from gpudpp._engines.capacity import Capacity
from gpudpp._engines.job import Job
from gpudpp._engines.packing import pack
from gpudpp._stream.seeds import key_from

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
SIGMAS = 4.5
_compiling = threading.Lock()


@cache
def _library(name: str, d: int) -> ctypes.CDLL:
    options = "-std=c++17 -O3 -march=native -ffp-contract=off -fno-math-errno -shared -fPIC"
    with tempfile.TemporaryDirectory() as folder:
        sources = [f"-DDPP_D={d}", f"-I{ROOT / 'kernels'}", HERE / f"{name}.cpp"]
        subprocess.run(["c++", *options.split(), *sources, "-o", f"{folder}/probe.so"], check=True)
        return ctypes.CDLL(f"{folder}/probe.so")


def call(file: str, function: str, plan, capacity: Capacity, seed: int, *arguments) -> bool:
    """The function takes the plan's Setup, then arrays, integers and floats."""
    job = Job(plan, "sweep", key=key_from(seed), chains=range(1))
    packed, layout = pack(job), capacity.layout(job)
    memory = np.empty(int(layout["bytes"]) + 64, np.uint8)
    parts = packed.domain, packed.reals, packed.patches, layout, memory[-memory.ctypes.data % 64 :]
    setup = np.array([part.ctypes.data for part in parts], np.uintp)
    return compiled_call(file, function, plan.d, setup, *arguments)


def compiled_call(file: str, function: str, d: int, *arguments) -> bool:
    with _compiling:
        compiled = getattr(_library(file, d), function)
    compiled.restype = ctypes.c_bool
    kinds = {int: ctypes.c_int64, float: ctypes.c_double}
    return compiled(
        *(x.ctypes if isinstance(x, np.ndarray) else kinds[type(x)](x) for x in arguments)
    )


def sigmas_of(p_value: float) -> float:
    return float(stats.norm.isf(max(p_value, 1e-300) / 2))


def count_deviations(histogram, law) -> dict[str, float]:
    """In standard errors, of the mean, the variance and the whole distribution."""
    n, sizes = histogram.sum(), np.arange(len(histogram) + 50)
    seen, pmf = np.pad(histogram, (0, 50)), law.pmf(sizes)
    squares = (sizes - law.mean()) ** 2
    low, high = np.flatnonzero(n * pmf >= 10)[[0, -1]]
    cuts = np.append(0, np.arange(low + 1, high + 1))
    pooled, expected = np.add.reduceat(seen, cuts), n * np.add.reduceat(pmf, cuts)
    return {
        "mean count": (seen @ sizes / n - law.mean()) / np.sqrt(law.var() / n),
        "variance": (seen @ squares / n - law.var())
        / np.sqrt(pmf @ (squares - law.var()) ** 2 / n),
        "count PMF": sigmas_of(
            stats.chi2.sf(np.sum((pooled - expected) ** 2 / expected), len(cuts) - 1)
        ),
    }
