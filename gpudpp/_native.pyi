from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._types import Floats, Ints

class Stop:
    def request(self) -> None: ...
    @property
    def requested(self) -> bool: ...

def instruction_sets() -> list[str]: ...
def run_chains(
    domain: bytes,
    reals: Floats,
    patches: NDArray[np.int32],
    layout: bytes,
    memory: NDArray[np.uint8],
    sweep: bool,
    first: int,
    outcomes: NDArray[np.uint8],
    fuel: int,
    instruction_set: str,
    stop: Stop,
    /,
) -> tuple[int, int, Floats]: ...
def estimate_curves(
    estimator: bytes,
    radii: Floats,
    places: Floats,
    offsets: Ints,
    scales: Floats,
    curves: Floats,
    instruction_set: str,
    stop: Stop,
    /,
) -> None: ...
def j_values(
    domain: bytes, reals: Floats, patches: NDArray[np.int32], separations: Floats, /
) -> Floats: ...

class RealProjection:
    def __init__(self, size: int, routines: list[int], /) -> None: ...
    @property
    def left(self) -> int: ...
    def offer(self, features: NDArray[Any], thresholds: Floats, /) -> list[int]: ...

class ComplexProjection(RealProjection): ...

def address_in(capsule: object, /) -> int: ...
def hartley(places: Floats, modes: Floats, out: Floats, instruction_set: str, /) -> None: ...
