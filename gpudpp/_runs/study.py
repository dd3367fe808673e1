"""Streaming many patterns through the statistics."""

from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from os import PathLike
from typing import Unpack, cast, overload

from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.progress import progress_bar
from gpudpp._files.results import atomic, record as records, studies
from gpudpp._files.results.record import Record
from gpudpp._models.base import Model
from gpudpp._models.model_list import Several, checked_models, is_several
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._runs import checkpoint, lists
from gpudpp._runs.keeping import Keeper
from gpudpp._runs.measuring import Asked, Measuring, measuring
from gpudpp._runs.study_folder import StudyFolder
from gpudpp._sampling.options import Options, shows_options
from gpudpp._statistics.study.measures import Statistics, users_functions
from gpudpp._statistics.study.results import Study
from gpudpp._statistics.study.studies import Studies
from gpudpp._statistics.study.totals import Totals


class _Keywords(Options, total=False):
    r: ArrayLike | None
    bandwidth: float | None
    statistics: Statistics
    keep: bool
    out: str | PathLike[str] | None
    overwrite: bool
    same_functions: bool


@overload
def study(model: Model, replicates: int, **options: Unpack[_Keywords]) -> Study: ...


@overload
def study(model: Sequence[Model], replicates: int, **options: Unpack[_Keywords]) -> Studies: ...


@shows_options
def study(
    model: Model | Sequence[Model],
    replicates: int,
    *,
    r: ArrayLike | None = None,
    bandwidth: float | None = None,
    statistics: Statistics = None,
    keep: bool = False,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    same_functions: bool = False,
    **options: Unpack[Options],
) -> Study | Studies:
    """The size distribution, pair correlation and other statistics of patterns that are not kept.

    Estimates use the model's own rho. No bit of any figure depends on how the work was split. The
    result's `pcf` is None unless the model is stationary, with no conditions.

    Args:
        model: The process, or a list of them. A list gives `Studies`, in which each is the study
            that its model would have alone with the same seed.
        replicates: How many patterns to draw, of each model.
        r: Distances for the pair correlation; by default 101 that span the model's repulsion.
        bandwidth: The half-width of its Epanechnikov kernel; by default 1/40 of that span.
        statistics: A list of more to pool, or a dict that names them. Each is "k", "l", "pcf",
            "g", "f", "j", "structure_factor" or "number_variance"; one of those functions, perhaps
            as a `functools.partial` with options; or your function from one (n, d) pattern to a
            number or a flat array, or one that is `batched`. Yours is called from several threads,
            unless `workers=1`. If it has a parameter `rng`, that gets a generator which the seed,
            the replicate and the statistic's name fix.
        keep: Whether to keep what your functions gave for each replicate. With `out` these values
            go to a Parquet file there; without, to a temporary one if they would not fit in memory.
        out: A folder to write tables and plots to. If the study is stopped, however that happens,
            the same call resumes it.
        overwrite: Whether to replace files, or an unfinished run, that are not this study's.
        same_functions: Whether to resume although the code or the variables of your functions have
            changed, since you know that their results have not.
    """
    size = checks.whole("replicates", replicates, 1, MAX_REPLICATES)
    asked = Asked(r, bandwidth, statistics, checks.flag("keep", keep))
    flags = checks.flag("overwrite", overwrite), checks.flag("same_functions", same_functions)
    subject = Several(checked_models(model), 0, 0) if is_several(model) else cast(Model, model)
    folder = None
    if out is not None:
        roots = records.undescribed(model)
        roots |= {f"statistic {name}": each for name, each in users_functions(statistics).items()}
        folder = StudyFolder(atomic.path_of("out", out), checkpoint.UsersFunctions(roots), *flags)
        options = checkpoint.with_stream(options, folder.checkpoint, subject)
    if isinstance(subject, Several):
        return lists.study_each(subject, size, asked, options, folder)
    plan = measuring(subject, size, asked, options)
    if folder is not None:
        return _in_folder(plan, folder)
    (totals,) = deque(_running_totals(plan, None, keeper := Keeper()), maxlen=1)
    return cast(Study, keeper.given_to([plan.result(totals)])[0] if keep else plan.result(totals))


def _in_folder(plan: Measuring, folder: StudyFolder) -> Study:
    keeps, version = plan.accumulator.keeps, plan.request.info["stream_version"]
    names = studies.names_for(plan.settings)
    with folder.resumed(plan.settings, version, [plan], names) as saved:
        keeper = Keeper(saved.folder if keeps else None, saved.state.get("kept", 0))

        def state(totals: Totals, kept: int) -> Record:
            keeper.sync()
            return {"sums": totals.as_record()} | ({"kept": kept} if keeps else {})

        so_far = Totals.from_record(saved.state["sums"]) if "sums" in saved.state else None
        with closing(_running_totals(plan, so_far, keeper)) as running:
            saved.follow(partial(state, totals, keeper.size) for totals in running)
        result = plan.result(Totals.from_record(saved.state["sums"]))
        record = studies.summary(result) | {"sums": saved.state["sums"]}
        (kept,) = folder.finish(saved, record, studies.contents(result), [result], keeper)
    return cast(Study, kept)


def _running_totals(
    plan: Measuring, total: Totals | None, keeper: Keeper
) -> Generator[Totals, None, None]:
    """The totals after each batch, going on from `total`."""
    done, request = total.pooled.patterns if total else 0, plan.request
    with (
        closing(plan.parts(done)) as parts,
        progress_bar(len(request.replicates), request.options["progress"], done=done) as bar,
    ):
        for part in parts:
            total = plan.accumulator.added(total, keeper.take(0, request.replicates[done], part))
            done += part.pooled.patterns
            bar.update(part.pooled.patterns)
            yield total
