"""gpudpp doctor"""

import argparse
import itertools
import json
import platform
import time
from collections.abc import Iterator
from typing import Any

from gpudpp._cli import gpu_report, options as shared
from gpudpp._core import threads
from gpudpp._core.errors import GpuError, NoGpuError
from gpudpp._core.version import VERSION
from gpudpp._engines import table
from gpudpp._engines.devices.device import Device, device_numbered
from gpudpp._engines.job import Job
from gpudpp._files.results.descriptions import Record
from gpudpp._models.families.bessel import Bessel
from gpudpp._models.families.cauchy import Cauchy
from gpudpp._models.families.family import MixtureFamily
from gpudpp._models.families.gaussian import Gaussian
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._models.families.matern import Matern
from gpudpp._plan.axis.plan import plan_axis
from gpudpp._plan.plan import make_plan
from gpudpp._sampling import backends, known_answers
from gpudpp._sampling.drawing import sample
from gpudpp._spaces.box import Box
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.numerical.landmarks import LandmarkBasis
from gpudpp._spectra.numerical.polar import PolarBasis

HELP = "Show what gpudpp can run on here, and check and time each GPU against the CPU."

REPLICATES_CHECKED = 32
SECONDS_TIMED = 0.1
_PAPER = Gaussian(50, 0.04)
_TORUS: dict[str, Any] = {"periodic": True}


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", type=shared.devices, default="all", help="GPUs, as in 0,2")
    parser.add_argument(
        "--full",
        action="store_true",
        help="check every family, dimension and method, which takes minutes",
    )
    parser.add_argument(
        "--report",
        nargs="?",
        const="gpudpp-report.json",
        metavar="FILE",
        help="check and time every engine, and write a file with no names or paths to pass on",
    )
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def run(options: argparse.Namespace) -> int:
    """The status is 1 if there is a GPU and it fails. Having none is no fault."""

    def say(line: str) -> None:
        if not options.json:
            print(line, flush=True)

    path = None if options.report is None else gpu_report.checked_path(options.report)
    say(f"gpudpp {VERSION}, Python {platform.python_version()}")
    engines = {
        backend: sorted({engine.method for engine in table.ENGINES if engine.backend == backend})
        for backend in table.BACKENDS[1:]
    }
    listed = (f"{', '.join(methods)} on {name}" for name, methods in engines.items())
    say("Methods: " + "; ".join(listed))
    cores, rate = threads.worker_count(None), patterns_per_second(_PAPER, _TORUS, backend="cpu")
    say(f"CPU: {cores} threads with {threads.INSTRUCTION_SET}, {rate:,.0f} patterns a second")
    cpu = {"threads": cores, "instructions": threads.INSTRUCTION_SET, "rate": rate}
    found: dict[str, Any] = {"version": VERSION, "engines": engines, "cpu": cpu}
    report: dict[str, Any] = found | {"gpus": [], "problem": None}
    found |= {"cards": [], "problem": None}  # "cards" is the released name of the GPUs
    failed = False
    try:
        for index in backends.indices_of(options.device):
            gpu = device_numbered(index)
            say(f"GPU {index}: {gpu.name} ({gpu.architecture}), checking ...")
            result, checks = _examined(gpu, options.full, path is not None)
            found["cards"].append(result)
            say(f"GPU {index}: {result['problem'] or _in_words(result, rate)}")
            if path is not None:
                report["gpus"].append(_reported(gpu, checks))
            failed |= result["problem"] is not None
    except GpuError as error:
        found["problem"], failed = str(error), not isinstance(error, NoGpuError)
        report["problem"] = gpu_report.described(error)
        say(f"GPU: {error}")
    if path is not None:
        gpu_report.write(path, report)
        say(f"The report is in {path}. It holds no names or paths, and nothing has been sent.")
    if options.json:
        print(json.dumps(found))
    return int(failed)


def patterns_per_second(model: Any, options: dict[str, Any], **where: Any) -> float:
    """Time ever more patterns, copied to the host, after a call that plans and may compile."""
    for turn, replicates in enumerate([1, *(4**power for power in range(11))]):
        start = time.perf_counter()
        drawn = len(sample(model, replicates, rng=1, progress=False, **options, **where))
        seconds = time.perf_counter() - start
        if turn and (seconds > SECONDS_TIMED or drawn >= 4**10):
            break
    return drawn / seconds


def _examined(gpu: Device, full: bool, for_report: bool) -> tuple[Record, list[Record]]:
    """A report has a check of every build of the kernels, and goes on after one that fails."""
    jobs = _all_checks() if full else _quick_checks()
    coupled = ((table.engine_for(job.model, job.method, "cuda"), job) for job in jobs)
    checks, problems, rate = [], [], None
    for engine, job in itertools.chain(coupled, _uncoupled_checks(full or for_report)):
        start = time.perf_counter()
        try:
            problem = reported = known_answers.difference(gpu, engine, job)
        except (GpuError, MemoryError) as error:
            # What is reported holds no text from outside gpudpp.
            problem, reported = str(error), gpu_report.described(error)
        label, seconds = f"{engine.method}, {job.model}", time.perf_counter() - start
        checks.append({"job": label, "seconds": seconds, "problem": reported})
        if problem:
            problems.append(problem)
            if not for_report:
                break
    result = {"index": gpu.index, "name": gpu.name, "architecture": gpu.architecture}
    result["agreed"] = len(checks) - len(problems)
    try:
        rate = None if problems else patterns_per_second(_PAPER, _TORUS, device=gpu.index)
    except (GpuError, MemoryError) as error:
        problems.append(str(error))
    return result | {"problem": next(iter(problems), None), "rate": rate}, checks


def _reported(gpu: Device, checks: list[Record]) -> Record:
    def timing(model: Any, options: dict[str, Any]) -> dict[str, Any]:
        try:
            on_gpu = patterns_per_second(model, options, device=gpu.index)
        except (GpuError, MemoryError) as error:
            return {"problem": gpu_report.described(error)}
        return {"gpu": on_gpu, "cpu": patterns_per_second(model, options, backend="cpu")}

    return {
        "name": gpu.name,
        "architecture": gpu.architecture,
        "processors": gpu.processors,
        "memory": gpu.total_bytes,
        "checks": checks,
        "patterns_a_second": {label: timing(*case) for label, case in timed_cases().items()},
    }


def timed_cases() -> dict[str, tuple[Any, dict[str, Any]]]:
    """Return the model and the options for each engine and kind of work that a report times."""
    lazy, spectral = _TORUS | {"method": "lazy"}, {"method": "spectral"}

    def gaussian(rho: float, top: float) -> Gaussian:
        return Gaussian.with_repulsion(top**0.5, rho=rho)

    return {
        "lazy, 50 points, q=0.25": (_PAPER, lazy),
        "lazy, 100 points, q=0.5": (gaussian(100, 0.5), lazy),
        "lazy, 10^5 points, q=0.25": (gaussian(1e5, 0.25), lazy),
        "lazy, a list of 100 models": ([gaussian(50 + i, 0.25) for i in range(100)], lazy),
        "axis, 50 points, q=0.25": (_PAPER, {"method": "axis"}),
        "axis, 10^5 points, q=1": (gaussian(1e5, 1), {"method": "axis"}),
        "sweep, 50 points": (_PAPER, _TORUS | {"method": "sweep"}),
        "spectral, 50 points": (gaussian(50, 1), _TORUS | spectral),
        "spectral, 500 points": (gaussian(500, 1), _TORUS | spectral),
        "spectral, Ginibre": (Ginibre(50), spectral),
        "spectral, Bessel in a plain window": (Bessel(30, 0.05, 0), spectral),
        "tiles, 1,000 points": (gaussian(1000, 1), {"method": "tiles"}),
    }


def _quick_checks() -> Iterator[Job]:
    """Yield jobs that need only the kernels that are timed, since compiling is what takes long."""
    for model in _models(2, 0.25):
        yield _job(model, 50, isinstance(model, Gaussian), "lazy", "screened")
    yield _job(next(_models(2, 0.8)), 50, False, "axis", "screened")


def _uncoupled_checks(full: bool) -> known_answers.Trials:
    def trials(method: str, *kind: object) -> known_answers.Trials:
        return known_answers.TRIALS[method](table.engine_for(_PAPER, method, "cuda"), *kind)

    if not full:
        yield from list(trials("spectral", FourierBasis, False, 2))[-1:]
        return
    kinds: list[tuple[type, bool, int]] = [(DiscBasis, True, 2), (PolarBasis, False, 2)]
    kinds += [(kind, False, d) for kind in (FourierBasis, LandmarkBasis) for d in (1, 2, 3)]
    for kind in [*kinds, (ItemBasis, True, 1)]:
        yield from trials("spectral", *kind)
    for method in ("lazy", "sweep", "axis"):
        yield from trials(method, 2, False, True)
    for is_complex in (False, True):
        yield from trials("tiles", 1, is_complex)


def _all_checks() -> Iterator[Job]:
    for d, periodic in itertools.product((1, 2, 3), (True, False)):
        for model, method in itertools.product(_models(d, 0.5), ("lazy", "sweep")):
            yield from (_job(model, 10, periodic, method, schur) for schur in ("screened", "dense"))
        # These leave most decisions to the narrow tier.
        for model in _models(d, 0.15):
            yield _job(model, 60, periodic, "lazy", "screened")
    for d in (1, 2, 3):
        yield from (_job(model, 30, False, "axis", "screened") for model in _models(d, 0.6))


def _job(model: MixtureFamily, points: float, periodic: bool, method: str, schur: str) -> Job:
    box = Box([0] * model.d, [points ** (1 / model.d)] * model.d)
    plan = plan_axis(model, box, 1e-2) if method == "axis" else make_plan(model, box, periodic, 0.1)
    return Job(plan, method, schur, key=1, chains=range(REPLICATES_CHECKED))


def _models(d: int, top: float) -> Iterator[MixtureFamily]:
    yield Gaussian.with_repulsion(top ** (1 / d), rho=1, d=d)
    for nu, family in itertools.product((0.5, 5), (Matern, Cauchy)):
        yield family.with_repulsion(top ** (1 / d), rho=1, nu=nu, d=d)


def _in_words(result: dict[str, Any], cpu_rate: float) -> str:
    return (
        f"equals the CPU in all {result['agreed']} checks; {result['rate']:,.0f} patterns a "
        f"second, {result['rate'] / cpu_rate:.3g} times the CPU"
    )
