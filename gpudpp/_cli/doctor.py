"""gpudpp doctor"""

import argparse
import itertools
import json
import platform
import time
from collections.abc import Iterator
from typing import Any

from gpudpp import _cards, _threads
from gpudpp._cli import options as shared
from gpudpp._engines.cuda import card as cuda
from gpudpp._engines.job import Job
from gpudpp._errors import GpuError, NoGpuError
from gpudpp._models.base import Model
from gpudpp._models.cauchy import Cauchy
from gpudpp._models.gaussian import Gaussian
from gpudpp._models.matern import Matern
from gpudpp._plan.plan import STREAM_VERSION, make_plan
from gpudpp._request import VERSION
from gpudpp._sampling import sample
from gpudpp._spaces.box import Box

HELP = "Show what gpudpp can run on here, and check and time each GPU against the CPU."

REPLICATES_CHECKED = 96
SECONDS_TIMED = 1.0


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", type=shared.cards, default="all", help="GPUs, as in 0,2")
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    """The status is 1 if there is a card and it fails. Having none is no fault."""

    def say(line: str) -> None:
        if not options.json:
            print(line, flush=True)

    threads, rate = _threads.worker_count(None), patterns_per_second(backend="cpu")
    found: dict[str, Any] = {
        "version": VERSION,
        "stream_version": STREAM_VERSION,
        "cpu": {"threads": threads, "instructions": _threads.INSTRUCTION_SET, "rate": rate},
        "cards": [],
        "problem": None,
    }
    say(f"gpudpp {VERSION}, stream version {STREAM_VERSION}, Python {platform.python_version()}")
    say(f"CPU: {threads} threads with {_threads.INSTRUCTION_SET}, {rate:,.0f} patterns a second")
    failed = False
    try:
        for index in _cards.indices_of(options.device):
            card = cuda.card_numbered(index)
            say(f"GPU {index}: {card.name} ({card.architecture}), checking ...")
            found["cards"].append(result := _examined(card))
            failed |= result["problem"] is not None
            say(f"GPU {index}: {result['problem'] or _in_words(result, rate)}")
    except GpuError as error:
        found["problem"], failed = str(error), not isinstance(error, NoGpuError)
        say(f"GPU: {error}")
    if options.json:
        print(json.dumps(found))
    return int(failed)


def patterns_per_second(**options: Any) -> float:
    """For the Gaussian model with rho=50 and alpha=0.04 on the unit torus, copied to the host."""
    for replicates in (4**power for power in range(3, 11)):
        start = time.perf_counter()
        sample(Gaussian(50, 0.04), replicates, periodic=True, rng=1, progress=False, **options)
        seconds = time.perf_counter() - start
        # The first call also plans, and may compile.
        if seconds > SECONDS_TIMED / 4 and replicates > 4**3:
            break
    return float(replicates / seconds)


def _examined(card: cuda.Card) -> dict[str, Any]:
    result = {"index": card.index, "name": card.name, "architecture": card.architecture}
    agreed, problem, rate = 0, None, None
    try:
        for job in _checks():
            if problem := _cards.difference(card, job):
                break
            agreed += 1
        else:
            rate = patterns_per_second(device=card.index)
    except (GpuError, MemoryError) as error:
        problem = str(error)
    return result | {"agreed": agreed, "problem": problem, "rate": rate}


def _checks() -> Iterator[Job]:
    for d, periodic in itertools.product((1, 2, 3), (True, False)):
        for model in _models(d):
            plan = make_plan(model, Box([0] * d, [10 ** (1 / d)] * d), periodic, 0.1)
            for method, schur in itertools.product(("lazy", "sweep"), ("screened", "dense")):
                yield Job(plan, 1, range(REPLICATES_CHECKED), method, schur, 1)


def _models(d: int) -> Iterator[Model]:
    share = 0.4 ** (1 / d)
    yield Gaussian(1, share * Gaussian.alpha_max(1, d), d)
    for nu in (0.5, 5):
        yield Matern(1, share * Matern.alpha_max(1, nu, d), nu, d)
        yield Cauchy(1, share * Cauchy.alpha_max(1, nu, d), nu, d)


def _in_words(result: dict[str, Any], cpu_rate: float) -> str:
    return (
        f"equals the CPU in all {result['agreed']} checks; {result['rate']:,.0f} patterns a "
        f"second, {result['rate'] / cpu_rate:.3g} times the CPU"
    )
