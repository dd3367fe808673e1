"""Which backend, and which GPUs, a job runs on."""

import os
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from gpudpp._core import checks, driver, gpus
from gpudpp._core.errors import GpuError, GpuWarning, InputError, NoGpuError, warn
from gpudpp._engines.cuda.engine import GpuEngine
from gpudpp._engines.devices import start_up
from gpudpp._engines.devices.device import device_numbered
from gpudpp._engines.job import AnyJob
from gpudpp._engines.protocol import AnyEngine, Reducer
from gpudpp._sampling import known_answers

Devices = int | Sequence[int] | str | None

# The guess at the CPU's time may be out by this factor. Within it, a short trial run decides.
_DOUBT = 6
_TRIAL_SHARE, _LONGEST_TRIAL = 0.05, 0.5
# A GPU that has begun hands the rest to the CPU only if that is this much faster.
_HANDOVER_GAIN = 1.25
# An idle GPU is worth a notice if the CPU would take so long, and so many times the GPU's time.
_LONG_SECONDS, _NOTED_GAIN = 20, 2
_asking_driver = threading.Lock()  # taken once, and never released


def on_devices(engine: GpuEngine[Any], job: AnyJob, device: Devices) -> AnyJob:
    """Give the job the GPUs that were asked for. Raises GpuError unless all of them work."""
    start, is_cold = time.perf_counter(), not gpus.is_loaded()
    indices = indices_of(device)
    device_numbered(indices[0])
    start_up.note_opening(time.perf_counter() - start if is_cold else None)
    job = replace(job, devices=tuple(map(device_numbered, indices)))
    engine.check(job)
    for each in job.devices:
        if reason := known_answers.failure(each, engine, job.kernel_kind):
            raise GpuError(reason)
    return job


def on_faster(cpu: AnyEngine, gpu: GpuEngine[Any], job: AnyJob, repeats: float = 1) -> AnyJob:
    """Give the job the current GPU if that works and would finish first, start-up included.

    The start-up is shared among so many `repeats` of a job like this one.
    """

    def on_gpu() -> float:
        return gpu.seconds(job) - (1 - 1 / repeats) * start_up.seconds(gpu.module(job))

    try:
        gpu.check(job)
    except GpuError:
        return job
    try:
        if on_gpu() > _DOUBT * cpu.seconds(job):
            return job
        if not gpus.is_installed():
            raise NoGpuError
        if gpus.is_loaded():
            gpus.device_count()
        _try_out(cpu, job, on_gpu())
        if on_gpu() >= cpu.seconds(job):
            return job
        # The start-up is spent now, and the GPU's size is known.
        started = on_devices(gpu, job, None)
        return started if gpu.seconds(started) < cpu.seconds(job) else job
    except NoGpuError:
        if cpu.seconds(job) > max(_LONG_SECONDS / repeats, _NOTED_GAIN * on_gpu()):
            tell_of_idle_gpu()
        return job
    except GpuError as error:
        warn_of(error)
        return job


def tell_of_idle_gpu() -> None:
    """Say how to enable a GPU that the driver lists and CuPy does not, once in a process."""
    # Someone who has hidden every GPU means them to be idle.
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in ("", "-1")
    if is_hidden or not _asking_driver.acquire(blocking=False):
        return
    if (extra := driver.suited_extra()) and not gpus.has_extra(extra):
        warn(
            "this machine has an NVIDIA GPU, which would probably finish this job sooner. "
            f"{gpus.advice_for(extra)} to enable it, or pass backend='cpu' to keep to the CPU.",
            GpuWarning,
        )


def should_hand_over(cpu: AnyEngine, gpu: GpuEngine[Any], rest: AnyJob) -> bool:
    """Tell whether the GPU has proved so slow that the CPU should draw the rest."""
    _try_out(cpu, rest, gpu.seconds(rest))
    return _HANDOVER_GAIN * cpu.seconds(rest) < gpu.seconds(rest)


def warn_of(error: Exception) -> None:
    warn(f"using the CPU, since the GPU failed: {error} See `gpudpp doctor`.", GpuWarning)


def indices_of(device: Devices) -> list[int]:
    if isinstance(device, str):
        checks.choice("device", device, ("all",))
        return list(range(gpus.device_count()))
    if device is None:
        gpus.device_count()
        return [gpus.current_device()]
    given = [device] if isinstance(device, Integral) or not np.iterable(device) else device
    indices = [checks.whole("device", index, 0, 2**15) for index in given]
    if not indices or len(set(indices)) < len(indices):
        raise InputError(f"device={device!r} is not valid: name one or more GPUs, each once.")
    count = gpus.device_count()
    return [checks.whole("device", index, 0, count - 1) for index in indices]


def _try_out(cpu: AnyEngine, job: AnyJob, rival_seconds: float) -> None:
    """If the race is close, let the CPU's meter see all threads at work, unless it has."""
    guess = cpu.seconds(job)
    if not 0 < guess < _DOUBT * rival_seconds:
        return
    seconds = min(_TRIAL_SHARE * guess, _TRIAL_SHARE * rival_seconds, _LONGEST_TRIAL)
    chains = int(job.size * seconds / guess)
    if chains >= job.workers and cpu.meter.seconds_seen(job) < seconds * job.workers / 4:
        deque(cpu.batches(replace(job, chains=job.chains[:chains]), Reducer(lambda *_: None)), 0)
