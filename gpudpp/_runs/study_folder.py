"""The folder of a running study, of one model or of a list."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

from gpudpp._files.results import values
from gpudpp._files.results.folders import Content, ResultFolder
from gpudpp._files.results.record import Record
from gpudpp._runs import checkpoint, journal
from gpudpp._runs.checkpoint import Checkpoint
from gpudpp._runs.fingerprints import fingerprint_of
from gpudpp._runs.keeping import Keeper
from gpudpp._runs.measuring import Measuring
from gpudpp._statistics.study.results import Study

CHECKPOINT = ".checkpoint"


@dataclass(frozen=True)
class StudyFolder:
    """Where a study saves its progress and writes its result, and what the call allows there."""

    path: Path
    functions: checkpoint.UsersFunctions
    overwrite: bool
    same_functions: bool

    @property
    def checkpoint(self) -> Path:
        return self.path / CHECKPOINT

    def resumed(
        self,
        settings: Record,
        stream_version: int,
        plans: Iterable[Measuring],
        names: Sequence[str],
    ) -> AbstractContextManager[Checkpoint]:
        """Return the checkpoint of a study that will write the files with these names.

        `plans` are those that show what the user's functions give.
        """
        figures = []

        def first_sums(chains: int) -> bytes:
            sums = b""
            for plan in plans:  # one at a time, since a plan may be large
                sums += plan.first_sums(chains)
                figures.append(plan.figures_of_replicate_0())
            return sums

        identity = self.functions.identity(settings, stream_version, first_sums)
        if figures:
            identity.functions.update(fingerprint_of({"the results of replicate 0": str(figures)}))
        replaces = None if identity.functions else settings
        destination = ResultFolder.at(self.path, names, replaces, self.overwrite)
        is_whole = partial(journal.are_whole, self.checkpoint)
        return checkpoint.resumed(
            self.checkpoint, identity, destination, is_whole, self.same_functions
        )

    def finish(
        self,
        saved: Checkpoint,
        record: Record,
        contents: Mapping[str, Content],
        studies: Sequence[Study | None],
        keeper: Keeper,
    ) -> list[Any]:
        """Write the result. Returns the studies, with any values that they kept."""
        destination, functions = cast(ResultFolder, saved.destination), saved.identity.functions
        record = record | ({"functions": functions} if functions else {})
        if keeper.journal is None:
            destination.write(record, contents)
            return list(studies)
        files = destination.write(record, {**contents, values.FILE: partial(keeper.write, studies)})
        path = str((self.path / values.FILE).resolve())
        return values.with_files(studies, {path: files[values.FILE]})
