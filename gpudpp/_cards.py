"""Which cards a call runs on. None is used before it has repeated a small run of the CPU's."""

from collections.abc import Sequence
from functools import cache
from numbers import Integral

import numpy as np

from gpudpp import _checks
from gpudpp._engines import cpu
from gpudpp._engines.cuda import card as cuda
from gpudpp._engines.cuda import chains, engine
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.card import Card
from gpudpp._engines.job import Batch, Job
from gpudpp._errors import GpuError, GpuWarning, InputError, NoGpuError, warn
from gpudpp._models.gaussian import Gaussian
from gpudpp._native import Stop
from gpudpp._plan.plan import make_plan
from gpudpp._spaces.box import Box
from gpudpp._statistics.device_tally import tally_on_card
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.tally import Tally, tally_batch

Device = int | Sequence[int] | str | None

# A card runs each chain on one slow thread, so it pays only with many, and small enough to be
# resident by the thousand. These are estimates; bench/gpu.py measures a real card.
AUTO_REPLICATES = 4096
AUTO_POINTS = 2_000_000
_AUTO_CHAIN_BYTES = 2**20


def named_cards(device: Device, job: Job) -> list[Card]:
    """The cards that were asked for. Raises GpuError unless all of them work."""
    cards = [cuda.card_numbered(index) for index in indices_of(device)]
    for card in cards:
        if reason := failure(card, job.plan.d, job.method):
            raise GpuError(reason)
    return cards


def suitable_cards(job: Job) -> list[Card]:
    """The current card if the job would gain by it and it works, and otherwise none."""
    count = job.chains.stop - job.chains.start
    if count < AUTO_REPLICATES or count * job.points_per_chain < AUTO_POINTS:
        return []
    room = engine.first_room(job)
    if room.neighbours > chains.MOST_NEIGHBOURS or not room.fits(job, _AUTO_CHAIN_BYTES):
        return []
    try:
        return named_cards(None, job)
    except NoGpuError:
        return []
    except GpuError as error:
        warn_of(error)
        return []


def warn_of(error: Exception) -> None:
    warn(f"using the CPU, since the GPU failed: {error} See `gpudpp doctor`.", GpuWarning)


def indices_of(device: Device) -> list[int]:
    if isinstance(device, str):
        _checks.choice("device", device, ("all",))
        return list(range(cuda.card_count()))
    if device is None:
        cuda.card_count()
        return [cuda.current_card()]
    given = [device] if isinstance(device, Integral) or not np.iterable(device) else device
    indices = [_checks.whole("device", index, 0, 2**15) for index in given]
    if not indices or len(set(indices)) < len(indices):
        raise InputError(f"device={device!r} is not valid: name one or more cards, each once.")
    count = cuda.card_count()
    return [_checks.whole("device", index, 0, count - 1) for index in indices]


@cache
def failure(card: Card, d: int, method: str) -> str | None:
    """Why the card's build for this dimension and method cannot be trusted, if it cannot."""
    model = Gaussian(1, Gaussian.alpha_max(1, d) * 0.3 ** (1 / d), d)
    plan = make_plan(model, Box([0] * d, [12 ** (1 / d)] * d), False, 1e-3)
    try:
        return difference(card, Job(plan, 2026, range(2**33, 2**33 + 40), method, "screened", 1))
    except MemoryError as error:
        # The card may only be full for now, and that is not worth remembering.
        raise GpuError(f"card {card.index} has no memory to spare.") from error
    except GpuError as error:
        return f"{error}."


def difference(card: Card, job: Job) -> str | None:
    """How the card's patterns and sums differ from the CPU's, if they do."""
    plan, rho = job.plan, job.plan.model.rho
    span = float(plan.window.sides.min())
    correction = "periodic" if plan.periodic else "translation"
    estimator = Estimator(plan.window, correction, span * np.array([0.1, 0.3]), span / 10)

    def gathered(parts: list[tuple[Batch, Tally]]) -> dict[str, object]:
        batch = Batch.joined([part[0] for part in parts], plan.d)
        tally = sum((part[1] for part in parts[1:]), parts[0][1])
        return {
            "counts": batch.counts.tobytes(),
            "points": batch.places.tobytes(),
            "stopping times": batch.stopping_times.tobytes(),
            "sums": (tally.histogram, tally.sums.tolist(), tally.squares.tolist()),
        }

    def on_card(batch: DeviceBatch, stop: Stop) -> tuple[Batch, Tally]:
        return batch.on_host(), tally_on_card(batch, estimator, rho, stop)

    on_cpu = cpu.batches(job, lambda batch, stop: (batch, tally_batch(batch, estimator, rho, stop)))
    expected = gathered(list(on_cpu))
    found = gathered([part for _, part in engine.batches(job, [card], on_card)])
    for name, value in expected.items():
        if found[name] != value:
            return f"card {card.index} gives other {name} than the CPU for {plan.model}."
    return None
