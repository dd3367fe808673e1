"""Times of the engines, from which backend="auto" picks and batches get their size.

No pattern depends on these, so they may be tuned. They are first guesses, which a `Meter` corrects
by what the machine at hand really takes. bench/gpu.py holds the choice against measurements.
"""

import threading
from functools import lru_cache
from weakref import WeakKeyDictionary

from gpudpp._engines.job import Job
from gpudpp._plan import version_1
from gpudpp._plan.plan import Plan

# The wavefront's prototype on an H100, against one thread of its machine, at four repulsions. Both
# its gain and its rounds follow a power of the thread's time for a point.
_PROCESSORS = 132
_EASY_SECONDS = 0.6e-6
_GAIN, _GAIN_POWER = 250, -0.3
_ROUNDS, _ROUNDS_POWER = 20, 0.43
_SECONDS_PER_ROUND = 0.45e-3
# Chains in lockstep on the same GPU: their gain when they fill it, and one's time over a thread's.
_LOCKSTEP_GAIN, _LOCKSTEP_SLOWNESS = 60, 500


def thread_seconds(job: Job) -> float:
    """For one chain on one of the CPU's threads."""
    plan = job.plan
    on_torus = plan.cell_rate * plan.cell_count
    points = job.mean_points / job.per_pattern if job.method == "lazy" else 5 * on_torus
    dense = 1 + on_torus**2 / 300 if job.schur == "dense" else 1
    return 1e-6 + _point_seconds(plan) * points * dense


def wavefront_seconds(job: Job) -> tuple[float, float]:
    """For a batch however small, and for each chain."""
    difficulty = max(1.0, _point_seconds(job.plan) / _EASY_SECONDS)
    gain = _GAIN * difficulty**_GAIN_POWER * _size_of(job)
    rounds = _ROUNDS * difficulty**_ROUNDS_POWER
    rounds *= 1 if job.tiling.listed is None else job.per_pattern
    return rounds * _SECONDS_PER_ROUND, thread_seconds(job) / gain


def lockstep_seconds(job: Job) -> tuple[float, float]:
    each = thread_seconds(job)
    return 2e-3 + _LOCKSTEP_SLOWNESS * each, each / (_LOCKSTEP_GAIN * _size_of(job))


def spectral_seconds(points: float) -> float:
    """For one pattern on one thread."""
    return 1e-6 * version_1.spectral_microseconds(points)


class Meter:
    """What an engine has taken in this process, beside what was guessed, for each plan."""

    def __init__(self) -> None:
        self._totals: WeakKeyDictionary[Plan, dict[str, tuple[float, float]]] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def record(self, job: Job, guessed: float, taken: float) -> None:
        with self._lock:
            before = self._read(job)
            totals = before[0] + guessed, before[1] + taken
            self._totals.setdefault(job.plan, {})[job.schur] = totals

    def seconds_seen(self, job: Job) -> float:
        return self._read(job)[1]

    def corrected(self, job: Job, guess: float) -> float:
        guessed, taken = self._read(job)
        return guess * taken / guessed if guessed else guess

    def _read(self, job: Job) -> tuple[float, float]:
        return self._totals.get(job.plan, {}).get(job.schur, (0.0, 0.0))


@lru_cache(maxsize=32)
def _point_seconds(plan: Plan) -> float:
    """As the first release took; a `Meter` finds what vectors gain on it."""
    return 1e-6 * version_1.lazy_microseconds(plan) / plan.mean_count


def _size_of(job: Job) -> float:
    """That of one of the job's GPUs, in H100s. One that is not open yet is taken for an H100."""
    return min((device.processors for device in job.devices), default=_PROCESSORS) / _PROCESSORS
