"""Times of the engines, from which backend="auto" picks and batches get their size.

No pattern depends on these, so they may be tuned. They are first guesses, which a `Meter` corrects
by what the machine at hand really takes. bench/gpu.py holds the choice against measurements.
"""

import math
import threading
from weakref import WeakKeyDictionary

from gpudpp._engines.job import AnyJob, BasisJob, Job, TileJob
from gpudpp._plan.axis.plan import AxisPlan, has_empty_past, run_in
from gpudpp._plan.tiles import TilePlan
from gpudpp._spectra.basis import FiniteBasis
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.mode_law import ModeLaw
from gpudpp._spectra.numerical.landmarks import LandmarkBasis
from gpudpp._spectra.numerical.polar import PolarBasis

# From bench/gpu.py on an H100. The wavefront's gain over one thread's expected time, and how fast
# its rounds grow with the crowding, in time and along an axis.
_PROCESSORS = 132
_GAIN, _ROUNDS_GROWTHS = 200, (4, 5.5)
_ROUNDS, _SECONDS_PER_ROUND = 15, 0.3e-3
# Chains in lockstep on the same GPU: their gain when they fill it, and one's time over a thread's.
_LOCKSTEP_GAIN, _LOCKSTEP_SLOWNESS = 35, 850


def thread_seconds(job: Job) -> float:
    """Estimate the seconds that one CPU thread takes for a chain."""
    plan = job.plan
    on_torus = plan.cell_rate * plan.cell_count
    points = job.mean_points / job.per_pattern if job.is_by_tiles else 5 * on_torus
    dense = 1 + on_torus**2 / 300 if job.schur == "dense" else 1
    return 1e-6 + plan.point_seconds * points * dense


def wavefront_seconds(job: Job) -> tuple[float, float]:
    """Estimate the seconds for a batch however small, and for each of its chains."""
    gain = _GAIN * _size_of(job)
    rounds = wavefront_rounds(job) * (1 if job.tiling.listed is None else job.per_pattern)
    return rounds * _SECONDS_PER_ROUND, thread_seconds(job) / gain


def wavefront_rounds(job: Job) -> float:
    """Estimate the rounds of one batch. From an empty past, the points are decided in turn."""
    plan = job.plan
    if isinstance(plan, AxisPlan) and has_empty_past(plan.tables):
        return float(plan.cell_rate * (plan.layout.wanted.max() + run_in(plan.tables)[0]))
    return _ROUNDS * math.exp(_ROUNDS_GROWTHS[plan.along_axis] * min(plan.crowding, 1))


def lockstep_seconds(job: Job) -> tuple[float, float]:
    each = thread_seconds(job)
    return 2e-3 + _LOCKSTEP_SLOWNESS * each, each / (_LOCKSTEP_GAIN * _size_of(job))


def spectral_seconds(job: BasisJob) -> float:
    """Estimate the seconds that one CPU thread takes for a pattern."""
    return sum(_on_host(law) + _placing(law, 1.7e-8, 1e-10) for law in job.laws)


def gpu_spectral_seconds(job: BasisJob) -> tuple[float, float]:
    """Estimate the seconds for a batch however small, and for each of its patterns."""
    least = each = 0.0
    for law in job.laws:
        points, is_finite = law.basis.mean, isinstance(law.basis, FiniteBasis)
        in_block = points < 140 and (isinstance(law.basis, DiscBasis) or not is_finite)
        least += _SECONDS_PER_ROUND * (2 if in_block else 20 + points / 15)
        placing = _placing(law, 1e-10, 1.5e-12) if in_block else _placing(law, 3e-10, 6e-13)
        each += 2e-8 + placing / _size_of(job)
        is_compiled = not is_finite or isinstance(law.basis, DiscBasis | PolarBasis)
        is_compiled |= law.basis.tabled is not None
        is_compiled |= isinstance(law.basis, LandmarkBasis) and law.basis.radial is not None
        each += 0 if is_compiled and not len(law.given) else _on_host(law) / job.workers
    return least, each


def tile_step_seconds(plan: TilePlan) -> tuple[float, float]:
    """Estimate one thread's seconds to draw a tile, and to update a pair of nodes of its front."""
    basis = plan.basis
    (_, modes, seen), each = basis.faces.shape, 7e-11 * (4 if basis.is_complex else 1)
    drawing = modes**2 * (3 * seen + 100) + 20 * basis.mean * len(basis.series) * 16
    return 5e-6 + each * drawing, 1e-7 + each * seen**2 * (basis.voids + basis.mean) / 2


def tile_seconds(plan: TilePlan) -> float:
    """Estimate the seconds that one CPU thread takes for a pattern."""
    tile, pair = tile_step_seconds(plan)
    return plan.size * (tile + pair * _pairs_per_tile(plan))


def gpu_tile_seconds(job: TileJob) -> tuple[float, float]:
    """A round is taken to last as long as one block takes for a tile. That is not measured."""
    rounds = min(job.plan.size, 6 * sum(job.plan.counts) if job.d > 1 else 20)
    least = rounds * (_SECONDS_PER_ROUND + 2 * tile_step_seconds(job.plan)[0])
    return least, tile_seconds(job.plan) / (60 * _size_of(job))


def tile_bytes(plan: TilePlan) -> float:
    """Estimate the most memory that one pattern's blocks take at once."""
    across = min(plan.size, math.prod(sorted(plan.counts)[:-1]))
    blocks = (
        10 * across if plan.is_swept else 3.5 * min(across**2, plan.size ** (2 - 2 / plan.model.d))
    )
    blocks = (blocks + 10) * (4 if plan.periodic else 1) * (6 if plan.model.d == 3 else 1)
    each = 8 * plan.basis.faces.shape[2] ** 2 * (1 + plan.basis.is_complex)
    return float(blocks * each + 800 * plan.size)


def bytes_per_pivot(plan: TilePlan) -> float:
    """Estimate the memory that a round needs for each of its tiles."""
    basis = plan.basis
    (faces, modes, seen), rows = basis.faces.shape, basis.capacity + basis.voids
    numbers = (
        3 * modes**2
        + rows * seen * 11 * faces
        + 2**basis.d * 2 * basis.capacity * len(basis.series)
    )
    return float(8 * numbers * (1 + basis.is_complex))


def _pairs_per_tile(plan: TilePlan) -> float:
    across = math.prod(sorted(plan.counts)[:-1])
    return min(across, 5) * 10 * 5.0 ** (plan.model.d - 2) if plan.is_swept else 10 * across


def _on_host(law: ModeLaw) -> float:
    """Estimate the seconds that Python and a user's functions spend on a pattern."""
    basis = law.basis
    if isinstance(basis, DiscBasis) or (basis.tabled and not len(law.given)):
        return 1e-6 * (10 + basis.mean)
    return 1e-4 + 1e-5 * basis.mean if isinstance(basis, FiniteBasis) else 3e-6


def _placing(law: ModeLaw, per_square: float, per_cube: float) -> float:
    points, basis = 1 + law.basis.mean, law.basis
    # Eigenfunctions that were found numerically are sums of many terms.
    terms = (
        3 * (basis.width(points) - points) * (not (isinstance(basis, DiscBasis) or basis.tabled))
    )
    cubes = points**2 * (points + max(0.0, terms)) * (4 if basis.is_complex else 1)
    return per_square * points * (points + max(0.0, terms)) + per_cube * cubes


class Meter:
    """Records what an engine has taken in this process, to correct its guesses for like jobs."""

    def __init__(self) -> None:
        self._totals: WeakKeyDictionary[object, dict[str, tuple[float, float]]]
        self._totals, self._lock = WeakKeyDictionary(), threading.Lock()

    def record(self, job: AnyJob, guessed: float, taken: float) -> None:
        subject, variant = job.timed_as
        with self._lock:
            before = self._read(job)
            self._totals.setdefault(subject, {})[variant] = before[0] + guessed, before[1] + taken

    def seconds_seen(self, job: AnyJob) -> float:
        return self._read(job)[1]

    def corrected(self, job: AnyJob, guess: float) -> float:
        guessed, taken = self._read(job)
        return guess * taken / guessed if guessed else guess

    def _read(self, job: AnyJob) -> tuple[float, float]:
        subject, variant = job.timed_as
        return self._totals.get(subject, {}).get(variant, (0.0, 0.0))


def _size_of(job: AnyJob) -> float:
    """Return the size of the job's smallest GPU in H100s, or 1 if none is open yet."""
    return min((device.processors for device in job.devices), default=_PROCESSORS) / _PROCESSORS
