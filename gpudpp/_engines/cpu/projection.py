"""The spectral sampler's sequential step, compiled. It accepts the reference's proposals."""

from functools import cache
from importlib import import_module
from typing import Any

from gpudpp._native import ComplexProjection, RealProjection, address_in

Compiled = RealProjection | ComplexProjection


def compiled(size: int, is_complex: bool) -> Compiled:
    if is_complex:
        return ComplexProjection(size, _routines("z"))
    return RealProjection(size, _routines("d"))


@cache
def _routines(prefix: str) -> list[int]:
    """SciPy publishes its BLAS and LAPACK for compiled code, so the extension links to neither."""
    modules: list[Any] = [
        import_module(f"scipy.linalg.cython_{name}") for name in ("blas", "lapack")
    ]
    table = modules[0].__pyx_capi__ | modules[1].__pyx_capi__
    names = ("gemm", "larfg", "larf", "larft", "trmm")
    return [address_in(table[prefix + name]) for name in names]
