"""Drawing patterns."""

from contextlib import closing
from dataclasses import replace

from gpudpp._engines.job import Batch, Job
from gpudpp._errors import InputError
from gpudpp._memory import available_bytes, gigabytes
from gpudpp._models.base import Model
from gpudpp._native import Stop
from gpudpp._patterns import Patterns, offsets_of
from gpudpp._progress import progress_bar
from gpudpp._request import make_request
from gpudpp._seeds import Rng
from gpudpp._windows import Box


def sample(
    model: Model,
    replicates: int = 1,
    *,
    window: Box | None = None,
    periodic: bool = False,
    rng: Rng = None,
    first: int = 0,
    method: str = "auto",
    backend: str = "auto",
    schur: str = "screened",
    tolerance: float = 1e-6,
    workers: int | None = None,
    progress: bool | None = None,
) -> Patterns:
    """Draw independent patterns of a DPP by coupling from the past.

    Args:
        model: The process.
        replicates: How many patterns to draw.
        window: Where they are observed; the unit cube by default.
        periodic: Whether the box is a torus. If not, it shows part of the process of R^d.
        rng: Whatever `numpy.random.default_rng` takes. With an integer, replicate `first + i` is
            the same pattern whatever the method, backend, Schur complement, threads and batch.
        first: The index of the first replicate, by which a run can be split or extended.
        method: "lazy" decides only the events that the pattern depends on. "sweep" runs the upper
            and lower processes forward, and records stopping and coalescence times.
        backend: "cpu" is compiled; "numpy" is the slow reference.
        schur: "screened" leaves out neighbours too far away to change a decision; "dense" leaves
            out none. The numpy backend is always dense.
        tolerance: The largest error of the kernel in the window, relative to rho.
        workers: Threads; all usable cores by default.
        progress: Whether to show a bar. By default a long run shows one on a terminal.
    """
    request = make_request(
        model,
        replicates,
        window=window,
        periodic=periodic,
        rng=rng,
        first=first,
        method=method,
        backend=backend,
        schur=schur,
        tolerance=tolerance,
        workers=workers,
    )
    job, plan = request.job, request.job.plan
    _check_result_fits(job)

    def in_window(batch: Batch, _: Stop) -> Batch:
        return replace(batch, places=plan.in_window(batch.places))

    parts = []
    with (
        closing(request.engine.batches(job, in_window)) as batches,
        progress_bar(len(job.replicates), progress) as bar,
    ):
        for batch in batches:
            parts.append(batch)
            bar.update(len(batch.counts))
    whole = Batch.joined(parts, plan.d)
    times = (whole.stopping_times, whole.coalescence_times) if job.method == "sweep" else None
    offsets = offsets_of(whole.counts)
    return Patterns(whole.places, offsets, plan.window, plan.periodic, request.info, times)


def _check_result_fits(job: Job) -> None:
    # The batches and the array that they are joined into exist side by side for a moment.
    needed = 2 * len(job.replicates) * (8 * job.plan.d * job.plan.mean_count + 40)
    if needed > available_bytes():
        raise InputError(
            f"{len(job.replicates):,} patterns of about {job.plan.mean_count:,.0f} points need "
            f"{gigabytes(needed)}, and this machine has {gigabytes(available_bytes())}. Use study, "
            "which keeps no patterns, or draw them in parts with first=."
        )
