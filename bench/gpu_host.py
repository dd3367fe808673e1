"""The host's side of each job of gpu.py, with no GPU. It takes about two minutes.

    python bench/gpu_host.py [speed] [lists] [tiles] [--scale 1]

The public calls run against idle_gpu.py, which needs CuPy installed. The host's time is all the
process's CPU time, as if one thread did it, and a charge for each call to the driver. Only the
copies of a fetch, which hold no lock, are divided among the streams that make them. It fails unless
the host would allow three times each target.
"""

import argparse
import sys
import time
from contextlib import ExitStack
from unittest import mock

import gpu_cases
from idle_gpu import MICROSECONDS, IdleGpu
from timing import machine, table

import gpudpp as dpp
from gpudpp._core import gpus, threads
from gpudpp._engines.cuda.engine import GpuEngine
from gpudpp._engines.devices import device, start_up
from gpudpp._engines.tiles import rounds
from gpudpp._sampling import known_answers

MARGIN = 3
OPTIONS = {"rng": 1, "progress": False, "backend": "cuda", "workers": 1}
COUNTED = ["launches", "waits", "MB up", "MB down", "host, ms"]


class Bench:
    def __init__(self, stack: ExitStack, scale: float) -> None:
        self.gpu, self.scale, self.missed = IdleGpu(), scale, []
        self.copying: list[float] = []
        batches, in_order = GpuEngine.batches, threads.in_order

        def noted(engine, job, reducer):
            self.gpu.job = job
            return batches(engine, job, reducer)

        def with_copies_timed(work, *arguments, **options):
            def timed(*task):
                start = time.thread_time()
                work(*task)
                self.copying.append(time.thread_time() - start)

            is_copy = work.__qualname__.startswith("Device.fetch")
            return in_order(timed if is_copy else work, *arguments, **options)

        for owner, name, value in [
            (gpus, "load_cupy", lambda: self.gpu),
            (known_answers, "failure", lambda *_: None),
            (start_up, "_note", lambda *_: None),
            (GpuEngine, "batches", noted),
            (threads, "in_order", with_copies_timed),
        ]:
            stack.enter_context(mock.patch.object(owner, name, value))
        device.device_numbered.cache_clear()
        stack.callback(device.device_numbered.cache_clear)

    def measured(self, work, repeats: int = 3) -> tuple[float, list[str]]:
        """Return the host's least seconds in a few calls, as gpu.py does, and cells of COUNTED."""
        return min(self._once(work) for _ in range(repeats))

    def _once(self, work) -> tuple[float, list[str]]:
        gpu = self.gpu
        gpu.counts.clear(), self.copying.clear()
        gpu.seconds_aside, start = 0.0, time.process_time()
        result = work()
        seconds = time.process_time() - start - gpu.seconds_aside
        del result
        gpu.large_arrays.clear()
        seconds -= sum(self.copying) * (
            1 - 1 / min(device.FETCHING_STREAMS, len(self.copying) or 1)
        )
        seconds += 1e-6 * sum(gpu.counts[name] * each for name, each in MICROSECONDS.items())
        counts = [gpu.counts["launches"] + gpu.counts["products"], gpu.counts["waits"]]
        moved = (f"{gpu.counts[name] / 1e6:,.1f}" for name in ("bytes up", "bytes down"))
        return seconds, [*(f"{count:,}" for count in counts), *moved, f"{1e3 * seconds:,.1f}"]

    def verdict(self, label: str, share_of_target: float) -> str:
        if share_of_target < MARGIN:
            self.missed.append(label)
        return f"{share_of_target:,.1f}"


def speed(bench: Bench) -> None:
    def row(case: gpu_cases.Case, call: str):
        length = gpu_cases.STUDY_LENGTH if call == "study" else 1
        replicates = max(1, round(case.replicates * bench.scale * length))
        options = {"method": "lazy"} | OPTIONS | case.options

        def work(count: int):
            if call == "study":
                return dpp.study(case.model, count, **options)
            return dpp.sample(case.model, count, on_device=call == "kept", **options)

        seconds, cells = bench.measured(lambda: work(replicates), 2 if call == "study" else 3)
        label, rate = f"{case.label}, {call}", replicates / seconds
        share = bench.verdict(label, rate / case.targets[call]) if case.targets else ""
        return [label, *cells, f"{rate:,.0f}", share]

    rows = (row(case, call) for case in gpu_cases.CASES for call in case.targets or ["kept"])
    table(["", *COUNTED, "patterns a second", "times the target"], rows)


def lists(bench: Bench) -> None:
    """The time is in proportion to the models, so a part of the list stands for it."""

    def row(each: int):
        count = max(10, round(bench.scale * gpu_cases.LIST_LENGTH / (10 + each / 5)))
        models, options = gpu_cases.listed_models(count), OPTIONS | {"method": "lazy"}
        on_cpu = count * gpu_cases.thread_seconds_per_model(models, each)
        seconds, cells = bench.measured(lambda: dpp.sample(models, each, **options))
        label, gain = f"{count:,} models, {each} each", on_cpu / seconds
        return [label, *cells, f"{gain:.1f}", bench.verdict(label, gain / gpu_cases.LIST_GAIN)]

    header = ["", *COUNTED, "times one CPU thread", "times the target"]
    table(header, map(row, gpu_cases.LIST_REPLICATES))


def tiles(bench: Bench) -> None:
    """A sweep's numbers are worked out on the CPU, so it draws a hundredth of the points.

    Its rounds grow as the window's side, and so its whole time is taken ten times. What grows as
    the points do is added a hundred times: listing the tasks, sorting, and a nanosecond a byte.
    """
    by_task = []

    def timed(function):
        def call(*arguments):
            start, result = time.thread_time(), function(*arguments)
            by_task.append(time.thread_time() - start)
            return result

        return call

    class TimedFronts(rounds.Fronts):
        begin, finish = timed(rounds.Fronts.begin), timed(rounds.Fronts.finish)

    def row(model):
        times = 1 if isinstance(model, dpp.Ginibre) else 10
        points = max(200, gpu_cases.TILED_POINTS * bench.scale / times**2)
        options = OPTIONS | {"method": "tiles", "window": dpp.Box([0, 0], [points**0.5] * 2)}
        dpp.sample(model, 0, **options)
        by_task.clear()
        with mock.patch.multiple(rounds, Fronts=TimedFronts, batch_of=timed(rounds.batch_of)):
            seconds, cells = bench.measured(lambda: dpp.sample(model, **options), 1)
        moved = bench.gpu.counts["bytes up"] + bench.gpu.counts["bytes down"]
        whole = times * seconds + (times**2 - times) * (sum(by_task) + 1e-9 * moved)
        label = f"{type(model).__name__}, {points:,.0f} points"
        verdict = bench.verdict(label, gpu_cases.TILED_SECONDS * bench.scale / whole)
        return [label, *cells, f"{whole:.1f}", verdict]

    header = ["by tiles", *COUNTED, "seconds for all points", "times the target"]
    table(header, map(row, gpu_cases.TILED_MODELS))


PARTS = {part.__name__: part for part in (speed, lists, tiles)}


def main(arguments=None) -> list[str]:
    """Returns the jobs that the host would hold back."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--scale", type=float, default=1, help="the share of each job to run")
    given = parser.parse_args(arguments)
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    print(machine())
    with ExitStack() as stack:
        bench = Bench(stack, given.scale)
        for name in given.parts or PARTS:
            PARTS[name](bench)
    return bench.missed


if __name__ == "__main__":
    missed = main()
    sys.exit(f"\nfail: {'; '.join(missed)}" if missed else print("\npass"))
