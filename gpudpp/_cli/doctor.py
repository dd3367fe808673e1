"""gpudpp doctor"""

import argparse
import itertools
import json
import platform
import time
from collections.abc import Iterator
from typing import Any

from gpudpp._cli import options as shared
from gpudpp._core import threads
from gpudpp._core.errors import GpuError, NoGpuError
from gpudpp._core.version import VERSION
from gpudpp._engines import table
from gpudpp._engines.devices.device import Device, device_numbered
from gpudpp._engines.job import AnyJob, Job
from gpudpp._engines.protocol import AnyEngine
from gpudpp._models.families.cauchy import Cauchy
from gpudpp._models.families.family import MixtureFamily
from gpudpp._models.families.gaussian import Gaussian
from gpudpp._models.families.matern import Matern
from gpudpp._plan.plan import make_plan
from gpudpp._sampling import backends, known_answers
from gpudpp._sampling.drawing import sample
from gpudpp._spaces.box import Box
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.landmarks import LandmarkBasis
from gpudpp._spectra.polar import PolarBasis

HELP = "Show what gpudpp can run on here, and check and time each GPU against the CPU."

REPLICATES_CHECKED = 32
SECONDS_TIMED = 0.1
_PAPER = Gaussian(50, 0.04)


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", type=shared.devices, default="all", help="GPUs, as in 0,2")
    parser.add_argument(
        "--full",
        action="store_true",
        help="check every family, dimension and method, which takes minutes",
    )
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def run(options: argparse.Namespace) -> int:
    """The status is 1 if there is a GPU and it fails. Having none is no fault."""

    def say(line: str) -> None:
        if not options.json:
            print(line, flush=True)

    say(f"gpudpp {VERSION}, Python {platform.python_version()}")
    engines = {
        backend: sorted({engine.method for engine in table.ENGINES if engine.backend == backend})
        for backend in table.BACKENDS[1:]
    }
    say(
        "Methods: "
        + "; ".join(f"{', '.join(methods)} on {name}" for name, methods in engines.items())
    )
    cores, rate = threads.worker_count(None), patterns_per_second(backend="cpu")
    say(f"CPU: {cores} threads with {threads.INSTRUCTION_SET}, {rate:,.0f} patterns a second")
    found: dict[str, Any] = {
        "version": VERSION,
        "engines": engines,
        "cpu": {"threads": cores, "instructions": threads.INSTRUCTION_SET, "rate": rate},
        "cards": [],  # the released name of the GPUs
        "problem": None,
    }
    failed = False
    try:
        for index in backends.indices_of(options.device):
            gpu = device_numbered(index)
            say(f"GPU {index}: {gpu.name} ({gpu.architecture}), checking ...")
            found["cards"].append(result := _examined(gpu, options.full))
            failed |= result["problem"] is not None
            say(f"GPU {index}: {result['problem'] or _in_words(result, rate)}")
    except GpuError as error:
        found["problem"], failed = str(error), not isinstance(error, NoGpuError)
        say(f"GPU: {error}")
    if options.json:
        print(json.dumps(found))
    return int(failed)


def patterns_per_second(**options: Any) -> float:
    """Time the Gaussian model with rho=50 and alpha=0.04 on the unit torus, copied to the host."""
    for replicates in (4**power for power in range(3, 11)):
        start = time.perf_counter()
        sample(_PAPER, replicates, periodic=True, rng=1, progress=False, **options)
        seconds = time.perf_counter() - start
        # The first call also plans, and may compile.
        if seconds > SECONDS_TIMED and replicates > 4**3:
            break
    return float(replicates / seconds)


def _examined(gpu: Device, full: bool) -> dict[str, Any]:
    result = {"index": gpu.index, "name": gpu.name, "architecture": gpu.architecture}
    agreed, problem, rate = 0, None, None
    try:
        jobs = _all_checks() if full else _quick_checks()
        checks = ((table.engine_for(job.model, job.method, "cuda"), job) for job in jobs)
        for engine, job in itertools.chain(checks, _uncoupled_checks(full)):
            if problem := known_answers.difference(gpu, engine, job):
                break
            agreed += 1
        else:
            rate = patterns_per_second(device=gpu.index)
    except (GpuError, MemoryError) as error:
        problem = str(error)
    return result | {"agreed": agreed, "problem": problem, "rate": rate}


def _quick_checks() -> Iterator[Job]:
    """Yield jobs that need only the kernels that are timed, since compiling is what takes long."""
    for model in _models(2, 0.25):
        yield _job(model, 50, isinstance(model, Gaussian), "lazy", "screened")


def _uncoupled_checks(full: bool) -> Iterator[tuple[AnyEngine, AnyJob]]:
    if not full:
        yield from list(known_answers.spectral_trials(FourierBasis, False, 2))[-1:]
        return
    kinds: list[tuple[type, bool, int]] = [(DiscBasis, True, 2), (PolarBasis, False, 2)]
    kinds += [(kind, False, d) for kind in (FourierBasis, LandmarkBasis) for d in (1, 2, 3)]
    kinds += [(ItemBasis, True, 1)]
    for kind in kinds:
        yield from known_answers.spectral_trials(*kind)
    for method in ("lazy", "sweep"):
        yield from known_answers.coupling_trials(table.engine_for(_PAPER, method, "cuda"), 2, True)
    for is_complex in (False, True):
        yield from known_answers.tile_trials(is_complex)


def _all_checks() -> Iterator[Job]:
    methods = [e.method for e in table.ENGINES if e.backend == "cuda" and e.job_type is Job]
    for d, periodic in itertools.product((1, 2, 3), (True, False)):
        for model, method in itertools.product(_models(d, 0.5), methods):
            yield from (_job(model, 10, periodic, method, schur) for schur in ("screened", "dense"))
        # These leave most decisions to the narrow tier.
        for model in _models(d, 0.15):
            yield _job(model, 60, periodic, "lazy", "screened")


def _job(model: MixtureFamily, points: float, periodic: bool, method: str, schur: str) -> Job:
    box = Box([0] * model.d, [points ** (1 / model.d)] * model.d)
    return Job(make_plan(model, box, periodic, 0.1), 1, range(REPLICATES_CHECKED), method, schur, 1)


def _models(d: int, top: float) -> Iterator[MixtureFamily]:
    yield Gaussian.with_repulsion(top ** (1 / d), rho=1, d=d)
    for nu, family in itertools.product((0.5, 5), (Matern, Cauchy)):
        yield family.with_repulsion(top ** (1 / d), rho=1, nu=nu, d=d)


def _in_words(result: dict[str, Any], cpu_rate: float) -> str:
    return (
        f"equals the CPU in all {result['agreed']} checks; {result['rate']:,.0f} patterns a "
        f"second, {result['rate'] / cpu_rate:.3g} times the CPU"
    )
