"""The state of an unfinished run, in a hidden folder, from which the same call resumes."""

import fcntl
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gpudpp._errors import InputError
from gpudpp._files import atomic
from gpudpp._files import record as records
from gpudpp._files.record import Record

SECONDS_BETWEEN_SAVES = 2.0
_STATE = "state.json"


def seed_in(folder: Path) -> int | None:
    """That of the unfinished run here, which a call with no seed takes up."""
    seed = str((records.settings_in(folder / _STATE) or {}).get("seed"))
    return int(seed) if seed.isdecimal() else None


@dataclass
class Checkpoint:
    """`state` is whatever the run last saved, and empty at its start."""

    folder: Path
    settings: Record
    names: Sequence[str]  # of the results, which go beside the folder
    may_replace: bool
    state: Record
    saved_at: float = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self.saved_at > SECONDS_BETWEEN_SAVES

    def save(self, state: Record) -> None:
        record = records.header("checkpoint", {}) | {"settings": self.settings, "state": state}
        atomic.write_all(self.folder, {_STATE: records.sealed(record).encode()})
        self.state, self.saved_at = state, time.monotonic()

    def claim(self) -> None:
        # Once the results have begun to take their names, those that are there are this run's.
        atomic.claim(self.folder.parent, self.names, self.may_replace or "naming" in self.state)

    def before_naming(self) -> None:
        self.claim()
        self.save(self.state | {"naming": True})


@contextmanager
def resumed(
    folder: Path, settings: Record, names: Sequence[str], overwrite: bool, is_finished: bool
) -> Iterator[Checkpoint]:
    """The checkpoint for a run that will write `names` beside the folder. Success removes it.

    `is_finished` says that those files come from a run with the same settings.
    """
    atomic.claim(folder.parent, names, overwrite or is_finished or folder.exists())
    with _locked(folder):
        state = _state_in(folder, settings, overwrite)
        if state is None:
            _empty(folder)
        checkpoint = Checkpoint(folder, settings, names, overwrite or is_finished, state or {})
        try:
            checkpoint.claim()
            checkpoint.save(checkpoint.state)
            yield checkpoint
        except InputError:
            # A mistake that stopped the run at its start must not stand in the way of its remedy.
            if not checkpoint.state:
                _remove(folder)
            raise
        _remove(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system lifts the lock however the process ends."""
    folder.mkdir(exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        # Some network file systems have no locks.
        with suppress(OSError):
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"another run is at work in {str(folder)!r}: wait for it, or write elsewhere."
                ) from None
        try:
            yield
        finally:
            # A process that was forked meanwhile shares the handle, and would keep the lock.
            with suppress(OSError):
                fcntl.flock(handle, fcntl.LOCK_UN)
    finally:
        os.close(handle)


def _state_in(folder: Path, settings: Record, overwrite: bool) -> Record | None:
    if not (folder / _STATE).is_file():
        return None
    source = repr(str(folder))
    try:
        record = records.opened((folder / _STATE).read_bytes(), "checkpoint", source)
    except InputError:
        if overwrite:
            return None
        raise InputError(
            f"the checkpoint {source} is damaged, or from a later gpudpp: ask to overwrite, which "
            "starts again."
        ) from None
    theirs = record["settings"] | {"stream_version": record["stream_version"]}
    ours = records.plain(settings) | {"stream_version": records.STREAM_VERSION}
    if not (differences := records.differences(theirs, ours)):
        for leftover in folder.glob(".gpudpp-*"):
            shutil.rmtree(leftover)
        return dict(record["state"])
    if overwrite:
        return None
    raise InputError(
        f"{source} holds an unfinished run with another {differences}: repeat that run's call to "
        "finish it, write elsewhere, or ask to overwrite."
    )


def _empty(folder: Path) -> None:
    # Without its state, whatever else a kill leaves is never read.
    (folder / _STATE).unlink(missing_ok=True)
    for path in folder.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def _remove(folder: Path) -> None:
    _empty(folder)
    folder.rmdir()
