"""The study of each model in a list, as one run that can be resumed. One model is a list of one.

Models that are soon done are taken side by side, a thread or a task to each. A longer one gets all
the workers, and is saved as it goes.
"""

import json
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from gpudpp._core import blas, threads
from gpudpp._core.errors import CouplingError, InputError
from gpudpp._core.progress import progress_bar
from gpudpp._files.results import record as records
from gpudpp._files.results.descriptions import Record, described, plain
from gpudpp._models.base import Model
from gpudpp._models.model_list import Several
from gpudpp._native import Stop
from gpudpp._runs.checkpoint import Checkpoint
from gpudpp._runs.journal import Journal
from gpudpp._runs.keeping import Keeper
from gpudpp._runs.measuring import Asked, Measuring, measuring
from gpudpp._runs.recorded_plan import planned_as
from gpudpp._sampling import executors
from gpudpp._sampling.options import Options
from gpudpp._statistics.study.results import Study
from gpudpp._statistics.study.studies import Studies
from gpudpp._statistics.study.totals import Totals

SHORT_SECONDS = 2.0
_MOST_AT_ONCE = 64
_PLANNING, _MEASURING, _DRAWING = 1e5, 0.3, 0.3  # microseconds for a model, and two for a point
# Release 0.2 did not save which method "auto" took for a model of a list.
_UNRECORDED_PLAN = {"method": "auto", "version": "0.2.0"} | dict.fromkeys(
    ("basis", "padding", "schur", "kernel_error", "j_error")
)


@dataclass
class Progress:
    """How far one model has come. It has a plan, then totals and then a study, or else an error."""

    plan: Measuring | None = None
    totals: Totals | None = None
    study: Study | None = None
    error: str | None = None

    def as_entry(self) -> Record:
        if self.plan is None or self.totals is None:
            return {"error": self.error}
        info = self.plan.request.info
        ran_on = {name: info[name] for name in ("backend", "devices") if name in info}
        return {"sums": self.totals.as_record(), "plan": records.plan_of(info), "ran_on": ran_on}


def saved_entries(folder: Path, settings: Record, state: Record) -> list[Record]:
    """Return a checkpoint's entry for each finished model, and then for one that was begun."""
    entries = list(map(json.loads, Journal(folder, "done", state)))
    entries += [state | {"is_begun": True}] if state.get("sums") else []
    # Before format version 3, only the settings tell the plan.
    settings = {"method": settings.get("sampler")} | settings
    return [{"plan": records.plan_of(settings | entry)} | entry for entry in entries]


def _cost(model: Model, size: int, options: Options) -> float:
    """Return about a study's microseconds, with no plan. A point's rise steeply with repulsion."""
    window, top = options["window"], getattr(model._core, "top_eigenvalue", 1.0)
    volume = getattr(window, "volume", getattr(window, "area", 1))
    points = getattr(model.base, "n", getattr(model.base, "rho", 50) * volume)
    return round(_PLANNING + size * (1 + points) * (_MEASURING + _DRAWING * math.exp(4 * top**2)))


class StudyRun:
    """A study's work. The first models take the samplers of the recorded `plans`."""

    def __init__(
        self,
        subject: Model | Several,
        size: int,
        asked: Asked,
        options: Options,
        plans: Sequence[Record] = (),
    ) -> None:
        self.subject, self.size, self.asked, self.options = subject, size, asked, options
        self.is_list = isinstance(subject, Several)
        self.models = subject.models if isinstance(subject, Several) else (subject,)
        self.plans = plans
        self.done: list[Progress] = []
        self.begun: Totals | None = None  # of the model that comes next
        self.keeper = Keeper()

    @cached_property
    def settings(self) -> Record:
        """A list has the settings of its first usable model, with what was asked for all."""
        if (plan := next(self.probed(), None)) is None:
            raise InputError(f"no model could be studied. The first: {self._planned(0).error}")
        settings = plan.settings()
        if not self.is_list:
            return settings
        for name in ("rho", *records.plan_of(plan.request.info)):
            del settings[name]
        asked: Record = {"r": self.asked.r, "bandwidth": self.asked.bandwidth}
        asked |= {"method": self.options["method"], "model": described(self.subject)}
        return dict(plain(settings | asked))

    def probed(self) -> Iterator[Measuring]:
        """Yield the plan of the first usable model, and of each other that holds functions."""
        is_first = True
        for index, model in enumerate(self.models):
            is_probed = is_first or records.holds_functions({"model": described(model)})
            if is_probed and (plan := self._planned(index).plan):
                is_first = False
                yield plan

    def resume(self, saved: Checkpoint) -> None:
        """Go on from the checkpoint to the end, and save the progress there."""
        if not self._restore(saved_entries(saved.folder, saved.settings, saved.state)):
            self.done, self.begun = [], None
            saved.start_again("this release lacks the sampler or the basis of one of its models")
        done, kept = (Journal(saved.folder, name, saved.state) for name in ("done", "kept"))
        self.keeper = Keeper(kept if self.asked.keep else None)

        def state(sizes: Record, progress: Progress | None) -> Record:
            done.sync()
            kept.sync()
            return sizes | (progress.as_entry() if progress else {"sums": None})

        def noted(progress: Progress) -> Callable[[], Record]:
            if is_done := bool(progress.study or progress.error):
                done.append(json.dumps(progress.as_entry()).encode())
            sizes = {"done": done.size, "kept": kept.size}
            return partial(state, sizes, None if is_done else progress)

        with closing(self.steps()) as steps:
            saved.follow(map(noted, steps))

    def steps(self) -> Generator[Progress, None, None]:
        """Study the models that are left. Yields one's progress after each batch and at its end."""
        options, start = self.options, len(self.done)
        todo = range(start, len(self.models))
        if len(self.models) == 1:
            ready = (self._planned(index) for index in todo)
        else:
            executor = options["executor"]
            at_once = executors.threads_of(executor) if executor else options["workers"] or 1
            work = partial(self._prepared, start if self.begun else None)
            ready = threads.in_order(work, todo, min(at_once, _MOST_AT_ONCE))
        costs = [
            _cost(model, self.size, options) if self.is_list else self.size for model in self.models
        ]
        ends = np.cumsum([0, *costs]).tolist()
        so_far = ends[start] + (self.begun.patterns * costs[start] / self.size if self.begun else 0)
        bar = progress_bar(
            ends[-1], options["progress"], "" if self.is_list else "patterns", so_far
        )
        with closing(ready), bar:
            for index, progress in enumerate(ready, start):
                if progress.totals is not None:
                    progress.totals = self.keeper.take(index, options["first"], progress.totals)
                elif progress.plan is not None:
                    each = costs[index] / self.size
                    progress = yield from self._at_length(index, progress.plan, bar, each)
                bar.set_postfix_str(f"{index + 1} of {len(costs)} models" * self.is_list, False)
                bar.update(ends[index + 1] - bar.n)
                self.done.append(Progress(None, progress.totals, progress.study, progress.error))
                yield progress

    def result(self) -> Studies:
        errors = [progress.error for progress in self.done]
        if all(errors):
            raise InputError(f"no model could be studied. The first: {errors[0]}")
        return Studies(self.models, [progress.study for progress in self.done], errors)

    def _planned(self, index: int) -> Progress:
        try:
            return Progress(self._plan(index) if index else self._first_plan)
        except InputError as error:
            if not self.is_list:
                raise
            return Progress(error=str(error))

    @cached_property
    def _first_plan(self) -> Measuring:
        return self._plan(0)

    def _plan(self, index: int) -> Measuring:
        recorded = self.plans[index] if index < len(self.plans) else {}
        plan = partial(measuring, self.models[index], self.size, self.asked)
        return planned_as(recorded, plan, self.options)

    def _restore(self, entries: Sequence[Record]) -> bool:
        """Take up the saved totals. Returns False if today's plans would not give them."""
        for index, entry in enumerate(entries):
            if "error" in entry:
                self.done.append(Progress(error=entry["error"]))
                continue
            if (plan := self._planned(index).plan) is None:
                return False
            is_known = entry["plan"]["sampler"] != "auto"
            changes = {} if is_known else _UNRECORDED_PLAN
            if records.differences(entry["plan"], records.plan_of(plan.request.info | changes)):
                return False
            totals = Totals.from_record(entry["sums"])
            if "is_begun" not in entry:
                study = plan.result(totals, entry["ran_on"] | changes)
                self.done.append(Progress(None, totals, study))
            elif is_known:
                self.begun = totals
            elif self.asked.keep:  # The model must start again, but its values are in the journal.
                return False
        return True

    def _prepared(self, begun: int | None, index: int, stop: Stop) -> Progress:
        """Plan a model, and study it on this thread if that is soon done."""
        with blas.limited(1):
            progress = self._planned(index)
            if (plan := progress.plan) is None or index == begun or plan.request.job.devices:
                return progress
            if plan.seconds_on_one_thread() > SHORT_SECONDS:
                return progress
            try:
                totals = plan.whole(stop)
            except CouplingError as error:
                return Progress(error=str(error))
            return Progress(plan, totals, plan.result(totals))

    def _at_length(
        self, index: int, plan: Measuring, bar: Any, each: float
    ) -> Generator[Progress, None, Progress]:
        """Study a model with all the workers. Yields its progress after each batch."""
        totals, self.begun = self.begun, None
        try:
            with closing(plan.parts(totals.patterns if totals else 0)) as parts:
                for part in parts:
                    first = self.options["first"] + (totals.patterns if totals else 0)
                    part = self.keeper.take(index, first, part)
                    totals = totals + part if totals else part
                    bar.update(part.patterns * each)
                    yield Progress(plan, totals)
        except CouplingError as error:
            if not self.is_list:
                raise
            return Progress(error=str(error))
        assert totals is not None
        return Progress(plan, totals, plan.result(totals))
