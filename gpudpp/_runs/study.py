"""Streaming many patterns through the statistics."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from os import PathLike
from typing import Unpack, cast, overload

from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files.results import atomic, record as records, study_folders
from gpudpp._files.results.report import FIGURES
from gpudpp._models.base import Model
from gpudpp._models.model_list import Several, checked_models, is_several
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._runs import journal
from gpudpp._runs.checkpoint import Checkpoint
from gpudpp._runs.fingerprints import fingerprint_of
from gpudpp._runs.measuring import Asked
from gpudpp._runs.study_run import StudyRun, saved_entries
from gpudpp._sampling.options import Options, checked, shows_options
from gpudpp._statistics.study.measures import Statistics, users_functions
from gpudpp._statistics.study.results import Study
from gpudpp._statistics.study.studies import Studies


class _Keywords(Options, total=False):
    r: ArrayLike | None
    bandwidth: float | None
    statistics: Statistics
    keep: bool
    out: str | PathLike[str] | None
    figures: str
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
    figures: str = "png",
    overwrite: bool = False,
    same_functions: bool = False,
    **options: Unpack[Options],
) -> Study | Studies:
    """Estimate the law of the count, the pair correlation and more from patterns that are not kept.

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
        figures: "pdf" or "svg", to write the plots in that form too.
        overwrite: Whether to replace files, or an unfinished run, that are not this study's.
        same_functions: Whether to resume although the code or the variables of your functions have
            changed, since you know that their results have not.
    """
    size = checks.whole("replicates", replicates, 1, MAX_REPLICATES)
    asked = Asked(r, bandwidth, statistics, checks.flag("keep", keep))
    overwrite = checks.flag("overwrite", overwrite)
    figures = checks.choice("figures", figures, FIGURES)
    same_functions = checks.flag("same_functions", same_functions)
    subject = Several(checked_models(model), 0, 0) if is_several(model) else cast(Model, model)
    if out is None:
        run = StudyRun(subject, size, asked, checked(options))
        deque(run.steps(), maxlen=0)
        result = run.keeper.given_to(run.result()) if keep else run.result()
    else:
        folder, roots = atomic.path_of("out", out), records.undescribed(model)
        roots |= {f"statistic {name}": each for name, each in users_functions(statistics).items()}
        saved = Checkpoint(folder / study_folders.CHECKPOINT, roots, options, same_functions)
        run = _as_recorded(partial(StudyRun, subject, size, asked, checked(saved.options)), saved)
        result = _in_folder(run, saved, overwrite, figures)
    return result if run.is_list else cast(Study, result[0])


def _as_recorded(new_run: Callable[..., StudyRun], saved: Checkpoint) -> StudyRun:
    """Return the run, with the checkpoint's samplers if that is its own."""
    settings, entries = saved.earlier["settings"], []
    with suppress(InputError, OSError):
        entries = saved_entries(saved.folder, settings, saved.earlier["state"])
    run = new_run([entry["plan"] for entry in entries] or [settings])
    return run if not settings or saved.is_of(run.settings) else new_run()


def _in_folder(run: StudyRun, saved: Checkpoint, overwrite: bool, kind: str) -> Studies:
    figures = []

    def first_sums(chains: int) -> bytes:
        sums = b""
        for plan in run.probed():  # one at a time, since a plan may be large
            sums += plan.first_sums(chains)
            figures.append(plan.figures_of_replicate_0())
        return sums

    saved.identify(run.settings, first_sums)
    if figures:
        saved.fingerprint |= fingerprint_of({"the results of replicate 0": str(figures)})
    target = study_folders.destination(saved.folder.parent, run.settings, overwrite, kind)
    with saved.resumed(target, partial(journal.are_whole, saved.folder)):
        run.resume(saved)
        sums = [each.totals.as_record() if each.totals else None for each in run.done]
        kept = run.keeper.saved() if run.asked.keep else None
        return study_folders.write(
            target, run.result(), run.settings, sums, saved.fingerprint, kept
        )
