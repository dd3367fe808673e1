"""The spectral sampler's sequential step, compiled. It accepts the reference's proposals."""

from functools import cache
from importlib import import_module
from typing import Any

from gpudpp._native import ComplexProjection, RealProjection, address_in

Compiled = RealProjection | ComplexProjection


def compiled(size: int, is_complex: bool) -> Compiled:
    return (ComplexProjection if is_complex else RealProjection)(size, routines(is_complex))


@cache
def routines(is_complex: bool) -> list[int]:
    """SciPy publishes its BLAS and LAPACK for compiled code, so the extension links to neither."""
    modules: list[Any] = [
        import_module(f"scipy.linalg.cython_{name}") for name in ("blas", "lapack")
    ]
    table = modules[0].__pyx_capi__ | modules[1].__pyx_capi__
    names = ("gemm", "larfg", "larf", "larft", "trmm")
    return [address_in(table[("z" if is_complex else "d") + name]) for name in names]
