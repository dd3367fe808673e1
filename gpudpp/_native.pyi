from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._types import Floats, Ints

class Stop:
    def request(self) -> None: ...
    @property
    def requested(self) -> bool: ...

def instruction_sets() -> list[str]: ...
def record_types() -> dict[str, np.dtype[np.void]]: ...
def gpu_chunk_bytes(d: int, /) -> int: ...
def run_chains(
    domain: bytes,
    reals: Floats,
    patches: NDArray[np.int32],
    lanes: bytes,
    layout: bytes,
    memory: NDArray[np.uint8],
    sweep: bool,
    replicate: int,
    tile: int,
    outcomes: NDArray[np.uint8],
    fuel: int,
    instruction_set: str,
    stop: Stop,
    /,
) -> tuple[int, int, Floats]: ...

class Window:
    def __init__(
        self, shape: int, d: int, sides: list[float], volume: float, edges: list[list[float]], /
    ) -> None: ...
    def boundary_distances(self, places: Floats, /) -> Floats: ...
    def sphere_shares(self, places: Floats, radii: Floats, /) -> Floats: ...
    def pair_curves(
        self,
        places: Floats,
        offsets: Ints,
        estimator: bytes,
        correction: int,
        by_terms: bool,
        radii: Floats,
        scales: Floats,
        weights: Floats,
        curves: Floats,
        instruction_set: str,
        stop: Stop,
        /,
    ) -> None: ...
    def nearest_counts(
        self,
        places: Floats,
        offsets: Ints,
        probes: Floats,
        borders: Floats,
        periodic: bool,
        radii: Floats,
        counts: Ints,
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
