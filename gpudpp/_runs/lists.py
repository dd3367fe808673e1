"""A study of each model in a list, as one run.

Models that are soon done are taken side by side, a thread or a task to each. A longer one gets all
the workers, and is saved as it goes.
"""

import json
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gpudpp._core import blas, threads
from gpudpp._core.errors import CouplingError, InputError
from gpudpp._core.progress import progress_bar
from gpudpp._files.results import record as records, study_lists as files
from gpudpp._files.results.descriptions import described, plain
from gpudpp._files.results.record import Record
from gpudpp._models.base import Model
from gpudpp._models.model_list import Several
from gpudpp._native import Stop
from gpudpp._runs.journal import Journal
from gpudpp._runs.keeping import Keeper
from gpudpp._runs.measuring import Asked, Measuring, measuring
from gpudpp._runs.study_folder import StudyFolder
from gpudpp._sampling import executors
from gpudpp._sampling.options import Options, checked
from gpudpp._statistics.study.results import Study
from gpudpp._statistics.study.studies import Studies
from gpudpp._statistics.study.totals import Totals

SHORT_SECONDS = 2.0
_MOST_AT_ONCE = 64
_RAN_ON = ("backend", "devices")
_OF_ONE_MODEL = ("rho", "sampler", "sampler_revision")


@dataclass
class _Outcome:
    """Of one model: its plan, then its totals, then its study; or why it has none."""

    plan: Measuring | None = None
    totals: Totals | None = None
    study: Study | None = None
    error: str | None = None

    def finish(self) -> None:
        assert self.plan is not None
        assert self.totals is not None
        self.study = self.plan.result(self.totals)

    def as_entry(self) -> Record:
        if self.study is None or self.totals is None:
            return {"error": self.error}
        ran_on = {name: self.study.info[name] for name in _RAN_ON if name in self.study.info}
        return {"sums": self.totals.as_record(), "ran_on": ran_on} | _revision(self.study.info)


def _revision(source: Mapping[str, Any]) -> Record:
    """Return the revision of the sampler that a study's `info` or a saved entry names."""
    return {"sampler_revision": source.get("sampler_revision")}


class _OutdatedError(Exception):
    """A model's saved sums come from a sampler that has changed since."""


class _Run:
    def __init__(self, models: Sequence[Model], size: int, asked: Asked, options: Options) -> None:
        self.models, self.size, self.asked, self.options = models, size, asked, options
        self.done: list[_Outcome] = []
        self.keeper = Keeper()
        self.revision: Record = {}  # of the model that is being studied at length

    def planned(self, index: int) -> _Outcome:
        try:
            return _Outcome(measuring(self.models[index], self.size, self.asked, self.options))
        except InputError as error:
            return _Outcome(error=str(error))

    def restored(self, index: int, entry: Record) -> _Outcome:
        if "error" in entry:
            return _Outcome(error=entry["error"])
        if (outcome := self.planned(index)).plan is None:
            raise InputError(
                f"model {index} was studied before, and is refused now: {outcome.error}"
            )
        if _revision(entry) != _revision(outcome.plan.request.info):
            raise _OutdatedError
        outcome.plan.request.info.update(entry["ran_on"])
        outcome.totals = Totals.from_record(entry["sums"])
        outcome.finish()
        return outcome

    def steps(self, total: Totals | None) -> Generator[Totals | None, None, None]:
        """Go on from the next model's `total`. Yields it after each batch, and None at its end."""
        options, start = self.options, len(self.done)
        at_once = (
            executors.threads_of(options["executor"]) if options["executor"] else options["workers"]
        )
        begun, todo = start if total else None, range(start, len(self.models))
        ready = threads.in_order(
            partial(self._prepared, begun), todo, min(at_once or 1, _MOST_AT_ONCE)
        )
        so_far = start * self.size + (total.pooled.patterns if total else 0)
        bar = progress_bar(len(self.models) * self.size, options["progress"], done=so_far)
        with closing(ready), bar:
            for index, outcome in enumerate(ready, start):
                if outcome.totals is not None:
                    outcome.totals = self.keeper.take(index, options["first"], outcome.totals)
                elif outcome.plan is not None:
                    yield from self._at_length(index, outcome, total, bar.update)
                bar.update((index + 1) * self.size - bar.n)
                self.done.append(replace(outcome, plan=None))
                yield (total := None)

    def result(self) -> Studies:
        errors = [outcome.error for outcome in self.done]
        if all(errors):
            raise InputError(f"no model could be studied. The first: {errors[0]}")
        return Studies(self.models, [outcome.study for outcome in self.done], errors)

    def restore(self, state: Record, journal: Journal) -> Totals | None:
        """Take up the finished models. Returns the totals so far of the next, if it was begun."""
        with blas.limited(1):
            done = [self.restored(i, json.loads(entry)) for i, entry in enumerate(journal)]
            begun = self.planned(len(done)).plan if state.get("sums") else None
        if begun is not None and _revision(state) != _revision(begun.request.info):
            raise _OutdatedError
        self.done = done
        return None if begun is None else Totals.from_record(state["sums"])

    def _prepared(self, begun: int | None, index: int, stop: Stop) -> _Outcome:
        with blas.limited(1):
            outcome = self.planned(index)
            if (plan := outcome.plan) is None or index == begun or plan.request.job.devices:
                return outcome
            request = plan.request
            alone = replace(
                request,
                job=replace(request.job, workers=1),
                options=request.options | {"workers": 1},
            )
            if (
                executors.seconds_per_point(alone) * (1 + request.mean_count) * self.size
                > SHORT_SECONDS
            ):
                return outcome
            try:
                outcome.totals = (
                    plan if request.options["executor"] else replace(plan, request=alone)
                ).whole(stop)
            except CouplingError as error:
                return _Outcome(error=str(error))
            outcome.finish()
            return outcome

    def _at_length(
        self, index: int, outcome: _Outcome, total: Totals | None, count: Callable[[int], Any]
    ) -> Generator[Totals, None, None]:
        assert outcome.plan is not None
        done = total.pooled.patterns if total else 0
        self.revision = _revision(outcome.plan.request.info)
        try:
            with closing(outcome.plan.parts(done)) as parts:
                for part in parts:
                    own = self.keeper.take(index, self.options["first"] + done, part)
                    done += part.pooled.patterns
                    count(part.pooled.patterns)
                    yield (total := outcome.plan.accumulator.added(total, own))
        except CouplingError as error:
            outcome.error = str(error)
            return
        outcome.totals = total
        outcome.finish()


def study_each(
    listed: Several, size: int, asked: Asked, options: Options, folder: StudyFolder | None
) -> Studies:
    run = _Run(listed.models, size, asked, checked(options))
    if folder is None:
        for _ in run.steps(None):
            pass
        result = run.result()
        each = run.keeper.given_to(result) if asked.keep else result
        return Studies(result.models, each, result.errors)

    settings, version = _settings(run, listed), run.options["stream_version"] or 1
    names = files.names_for(settings)
    with folder.resumed(settings, version, _probed(run), names) as saved:
        journal = Journal(saved.folder / "done.bin", saved.state.get("done", 0))
        try:
            so_far = run.restore(saved.state, journal)
        except _OutdatedError:
            saved.start_again("this release has changed the sampler of one of its models")
            so_far, journal = None, Journal(journal.path)
        run.keeper = Keeper(saved.folder if asked.keep else None, saved.state.get("kept", 0))

        def state(total: Totals | None, sizes: Record) -> Record:
            journal.sync()
            run.keeper.sync()
            return sizes | {"sums": total and total.as_record()}

        def noted(total: Totals | None) -> Callable[[], Record]:
            if total is None:
                journal.append(json.dumps(run.done[-1].as_entry()).encode())
            sizes = {"done": journal.size, "kept": run.keeper.size}
            return partial(state, total, sizes | run.revision)

        with closing(run.steps(so_far)) as steps:
            saved.follow(map(noted, steps))
        result = run.result()
        sums = [outcome.as_entry().get("sums") for outcome in run.done]
        record = files.record_of(result, settings, sums)
        each = folder.finish(saved, record, files.contents(result), result, run.keeper)
    return Studies(result.models, each, result.errors)


def _settings(run: _Run, listed: Several) -> Record:
    """Those of the first model that can be studied, with what is asked in place of its own."""
    for index in range(len(run.models)):
        if (outcome := run.planned(index)).plan is not None:
            asked = {
                "r": run.asked.r,
                "bandwidth": run.asked.bandwidth,
                "method": run.options["method"],
            }
            shared = {k: v for k, v in outcome.plan.settings.items() if k not in _OF_ONE_MODEL}
            return dict(plain(shared | asked | {"model": described(listed)}))
    raise InputError(f"no model could be studied. The first: {run.planned(0).error}")


def _probed(run: _Run) -> Iterator[Measuring]:
    """Yield the plan of each model that holds functions, and one more for the statistics."""
    is_first = True
    for index, model in enumerate(run.models):
        is_probed = is_first or records.holds_functions({"model": described(model)})
        if is_probed and (plan := run.planned(index).plan):
            is_first = False
            yield plan
