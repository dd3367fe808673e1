"""The modes that all tiles of one size share, and the kernel between neighbours in those modes.

A change to how they are found changes the tile sampler's patterns.
"""

import itertools
import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np
from numpy.polynomial import chebyshev

from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.numerics.quadrature import gauss, product, product_rule
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, has_spectrum, sphere_area
from gpudpp._models.parameters import standardized
from gpudpp._spectra.basis import Features
from gpudpp._spectra.numerical.bands import band_of
from gpudpp._spectra.numerical.eigenproblem import Rule
from gpudpp._spectra.numerical.landmarks import tabulated_matrix

CHUNK = 8  # kernels/tiles/records.hpp
MOST_NODES = 4096
MOST_MODES = 1024
_SKETCHED = 1536
_ENTRIES_KEPT = 2**25
_PROBES = (129, 17, 7)  # along each axis of a tile, by dimension
_OVERFLOW = 1e-30  # the chance that a tile has more points than its capacity

Step = tuple[int, ...]  # from a tile to a neighbour


@dataclass(frozen=True, eq=False)
class TileBasis:
    """The modes are orthonormal on the unit cube, onto which each tile is scaled.

    Face 2a looks down axis a, and face 2a + 1 up it. A link is the kernel between a tile and a
    neighbour, from a face of each that looks at the other.
    """

    degrees: tuple[int, ...]
    series: Features  # terms x modes: Chebyshev coefficients
    kernel: Features  # within a tile
    faces: Features  # faces x modes x seen: the modes that are seen from there, the strongest first
    links: dict[tuple[Step, int, int], Features]  # by the step, and the two faces' axes
    mean: float  # of the points in a tile
    error: float  # the kernel's largest on a grid, relative to rho
    tolerance: float

    @property
    def d(self) -> int:
        return len(self.degrees)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.kernel)

    def at(self, points: Floats) -> Features:
        return np.asarray(_polynomials(points, self.degrees) @ self.series)

    def on_grid(self, axes: Sequence[Floats]) -> Features:
        """Return the modes at `product(axes)`, far more quickly than `at` would."""
        values = self.series.reshape(*self.degrees, -1)
        for x, p in zip(axes[::-1], self.degrees[::-1], strict=True):
            values = np.tensordot(chebyshev.chebvander(2 * x - 1, p - 1), values, (1, self.d - 1))
        return values.reshape(-1, values.shape[-1])

    @cached_property
    def voids(self) -> int:
        """How many modes are coupled so strongly that their being empty tells anything."""
        strengths = (np.abs(self.kernel) ** 2).sum(axis=1)
        # Any pair of faces gives the same block, so one serves for each step.
        for step, axis, other in {key[0]: key for key in self.links}.values():
            block = self.faces[face_for(step, axis)] @ self.links[step, axis, other]
            strengths += (np.abs(block) ** 2).sum(axis=1)
        tails = np.cumsum(strengths[::-1])
        return padded(max(1, int(np.count_nonzero(tails > self.tolerance * self.mean / 100))))

    @cached_property
    def grids(self) -> list[Floats]:
        """For each axis, the polynomials on a grid from which their maximum can be bounded."""
        return [
            np.asarray(chebyshev.chebvander(chebyshev.chebpts1(padded(2 * p)), p - 1))
            for p in self.degrees
        ]

    @cached_property
    def peaks(self) -> Floats:
        """For each face and chunk of its modes, their largest length, in units of sqrt(rho)."""
        values = np.abs(self.at(_probes(self.d)) @ self.faces) ** 2 / self.mean
        chunks = values.reshape(*values.shape[:2], -1, CHUNK).sum(axis=3)
        return np.asarray(np.sqrt(chunks.max(axis=1)))

    @cached_property
    def capacity(self) -> int:
        """The most points of a tile. The chance of k is at most a symmetric polynomial."""
        sums = np.poly(-np.abs(np.linalg.eigvalsh(self.kernel)))
        return padded(max(1, int(np.count_nonzero(sums > _OVERFLOW)) - 1))


def padded(size: int) -> int:
    return -(-size // CHUNK) * CHUNK


def face_for(step: Step, axis: int) -> int:
    return 2 * axis + (step[axis] > 0)


def degrees_for(model: Isotropic, sides: Sequence[float], tolerance: float) -> list[int]:
    """Return the Chebyshev terms that a tile's modes should need along each axis."""
    if has_spectrum(model):
        waves = math.pi * band_of(model, tolerance) * np.array(sides)
    else:
        # Ginibre's modulus is a Gaussian, and its phase turns the faster the wider a tile is.
        waves = math.sqrt(-model._field * math.log(tolerance) / 2) * np.array(sides)
        waves += 0.44 * model._field * math.prod(sides)
    return [math.ceil(n - 0.4 * math.log(tolerance) * min(1, 0.5 + n / 8)) + 1 for n in waves]


def modes_for(model: Isotropic, sides: Sequence[float], tolerance: float) -> float:
    """Estimate a tile's modes within a factor of two, from the waves that it holds."""
    if not has_spectrum(model):
        digits = -math.log(tolerance)
        return 8 + math.sqrt(4.5 * digits * model._field * math.prod(sides))
    waves = np.prod(band_of(model, tolerance / 100) * np.array(sides) + 1)
    return float((1.5, 1.25, 2.5)[model.d - 1] * sphere_area(model.d) / model.d * waves)


def basis_for(
    model: Isotropic, sides: tuple[float, ...], joined: tuple[bool, ...], tolerance: float
) -> TileBasis:
    """Tiles have neighbours along the axes that are `joined`."""
    standard, unit = standardized(model)
    scaled = tuple(float(f"{side / unit:.14g}") for side in sides)
    if (basis := _standard_basis(standard, scaled, joined, tolerance)) is None:
        raise too_rough(model, tolerance)
    scale = model.rho * unit**model.d / standard.rho
    links = {key: scale * link for key, link in basis.links.items()}
    return replace(basis, kernel=scale * basis.kernel, links=links, mean=scale * basis.mean)


@lru_cache(maxsize=8)
def _standard_basis(
    model: Isotropic, sides: tuple[float, ...], joined: tuple[bool, ...], tolerance: float
) -> TileBasis | None:
    steps = list(itertools.product(*((-1, 0, 1) if is_joined else (0,) for is_joined in joined)))
    degrees = degrees_for(model, sides, tolerance)
    for _ in range(3):
        if math.prod(degrees) > MOST_NODES:
            break
        if found := _basis(model, np.array(sides), steps, tuple(degrees), tolerance):
            return found
        degrees = [p + 2 + p // 8 for p in degrees]
    return None


def too_rough(model: Isotropic, tolerance: float) -> InputError:
    return LimitError(
        f"the tile sampler cannot reach tolerance={tolerance:g} for {model}: the kernel is too "
        f"rough, so a tile would need over {MOST_NODES:,} nodes or {MOST_MODES:,} modes."
    )


def _basis(
    model: Isotropic, sides: Floats, steps: list[Step], degrees: tuple[int, ...], tolerance: float
) -> TileBasis | None:
    """Take the fewest leading singular vectors of a tile's rows of the kernel that are enough."""
    d, kernel, mean = len(sides), _kernel(model, sides), model.rho * float(sides.prod())
    rules = [gauss(p) for p in degrees]
    rule = Rule(*product_rule(rules))
    nodes = rule.nodes
    # A random sketch also parts the modes that symmetry would leave to rounding.
    draws = np.random.Generator(np.random.Philox(key=0))

    @lru_cache(maxsize=_ENTRIES_KEPT // len(nodes) ** 2)
    def weighted(step: Step) -> Features:
        return rule.operator(kernel(nodes, nodes, step))

    def leading(parts: Iterable[Features], size: int) -> Features:
        sketch = sum(part @ (draws.random((part.shape[1], size)) - 0.5) for part in parts)
        return np.linalg.svd(sketch, full_matrices=False).U

    def both_ways() -> Iterator[Features]:
        for step in onward:
            yield (part := weighted(step))
            yield from [part.conj().T] * any(step)

    # Ginibre's modes are analytic but for one factor, and so are far fewer than its nodes.
    most = 32 - 7 * math.log(tolerance) if model._field else _SKETCHED
    probes, onward = _probes(d), steps[len(steps) // 2 :]
    vectors = leading(both_ways(), padded(int(min(len(nodes), most))))[:, :MOST_MODES]
    vectors = np.pad(vectors, [(0, 0), (0, -vectors.shape[1] % CHUNK)])
    inverses = [np.linalg.inv(chebyshev.chebvander(2 * x - 1, len(x) - 1)) for x, _ in rules]
    series = reduce(np.kron, inverses) @ (vectors / rule.roots[:, None])
    probed = _polynomials(probes, degrees) @ series
    exact = {step: kernel(probes, probes, step) for step in onward}
    blocks = {step: vectors.conj().T @ weighted(step) @ vectors for step in onward}

    def misfit(step: Step, left: Features, block: Features, right: Features) -> float:
        return float(np.abs(left @ block @ right.conj().T - exact[step]).max()) / mean

    def error_with(m: int) -> float:
        return max(
            misfit(step, probed[:, :m], blocks[step][:m, :m], probed[:, :m]) for step in onward
        )

    if not (m := _fewest(error_with, vectors.shape[1], tolerance / 2)):
        return None
    probed, blocks = probed[:, :m], {step: block[:m, :m] for step, block in blocks.items()}
    error, within = error_with(m), blocks.pop(onward[0])
    blocks |= {_back(step): block.conj().T for step, block in blocks.items()}
    faces = np.array([np.eye(m, dtype=within.dtype)] * 2 * d)
    for face in range(2 * d):
        if looking := [step for step in blocks if step[face // 2] == 2 * (face % 2) - 1]:
            faces[face] = leading((blocks[step] for step in looking), 2 * m)
    links = {
        (step, a, b): faces[face_for(step, a)].conj().T
        @ blocks[step]
        @ faces[face_for(_back(step), b)]
        for step in onward[1:]
        for a, b in itertools.product(np.flatnonzero(step).tolist(), repeat=2)
    }
    seen = probed @ faces

    def error_seeing(q: int) -> float:
        misfits = (
            misfit(
                step,
                seen[face_for(step, a), :, :q],
                link[:q, :q],
                seen[face_for(_back(step), b), :, :q],
            )
            for (step, a, b), link in links.items()
        )
        return max(misfits, default=0)

    q = _fewest(error_seeing, m, tolerance)
    error = max(error, error_seeing(q))
    links = {key: link[:q, :q].copy() for key, link in links.items()}
    links |= {(_back(step), b, a): link.conj().T for (step, a, b), link in links.items()}
    return TileBasis(
        degrees, series[:, :m], within, faces[..., :q].copy(), links, mean, error, tolerance
    )


def _kernel(model: Isotropic, sides: Floats) -> Callable[[Floats, Floats, Step], Features]:
    """Return the kernel between a tile and a neighbour. Ginibre's has a gauge for each tile."""
    matrix = tabulated_matrix(model, 2 * sides) if has_spectrum(model) else model.matrix

    def kernel(x: Floats, y: Floats, step: Step) -> Features:
        x, y, shift = (x - 0.5) * sides, (y - 0.5) * sides, step * sides
        values = sides.prod() * matrix(x, y + shift)
        if model._field:
            values *= np.exp(1j * model._field * (y[:, 1] * shift[0] - y[:, 0] * shift[1]))
        return np.asarray(values)

    return kernel


def _fewest(error_with: Callable[[int], float], most: int, tolerance: float) -> int:
    """Return the fewest modes, in whole chunks, that meet the tolerance, or 0 if none do."""
    sizes = range(CHUNK, most + 1, CHUNK)
    at = bisect_left(sizes, True, key=lambda size: error_with(size) <= tolerance)
    return sizes[at] if at < len(sizes) else 0


def _back(step: Step) -> Step:
    return tuple(-along for along in step)


def _probes(d: int) -> Floats:
    """Errors are largest at a tile's edges and corners, where these crowd."""
    return product([(1 + chebyshev.chebpts2(_PROBES[d - 1])) / 2] * d)


def _polynomials(points: Floats, degrees: Sequence[int]) -> Floats:
    values = np.ones((len(points), 1))
    for x, p in zip(points.T, degrees, strict=True):
        along = chebyshev.chebvander(2 * x - 1, p - 1)
        values = (values[:, :, None] * along[:, None]).reshape(len(points), values.shape[1] * p)
    return values
