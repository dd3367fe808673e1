"""Resuming: the state of an unfinished run, in a hidden folder, which the same call takes up."""

import hashlib
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import filelock

from gpudpp._core.errors import InputError
from gpudpp._files import atomic, record as records
from gpudpp._files.descriptions import described, plain
from gpudpp._files.record import Record
from gpudpp._sampling.options import Options

SECONDS_BETWEEN_SAVES = 2.0
_PROBED_CHAINS = 32
_STATE, _LOCK = "state.json", "lock"


def settings_in(folder: Path) -> Record:
    """Those of the unfinished run here, if there is one."""
    return records.settings_in(folder / _STATE) or {}


def with_stream(options: Options, folder: Path, model: object) -> Options:
    """A call takes the seed and the stream version that it leaves open from the unfinished run."""
    settings, taken = settings_in(folder), Options()
    if options.get("rng") is None and (seed := str(settings.get("seed"))).isdecimal():
        taken["rng"] = int(seed)
    if options.get("stream_version") is None and settings.get("model") == described(model):
        with suppress(OSError, InputError):
            record = records.opened((folder / _STATE).read_bytes(), "checkpoint", "")
            taken["stream_version"] = record["stream_version"]
    return options | taken


def identity(settings: Record, results_of: Callable[[int], bytes]) -> Record:
    """What a call must share with a run to resume it.

    Functions cannot be compared, so the results of the first few chains stand for them.
    """
    if not records.holds_functions(settings):
        return settings
    return settings | {"function": hashlib.sha256(results_of(_PROBED_CHAINS)).hexdigest()}


@dataclass
class Checkpoint:
    """`state` is whatever the run last saved, and empty at its start."""

    folder: Path
    settings: Record
    stream_version: int
    names: Sequence[str]  # of the results, which go beside the folder
    may_replace: bool
    state: Record

    def follow(self, steps: Iterable[Callable[[], Record]]) -> None:
        """Take the steps, each of which can give the state after it.

        That is saved every few seconds, and after the last step, even if the next one failed.
        """
        state, saved_at = None, time.monotonic()
        try:
            for state in steps:
                if time.monotonic() - saved_at > SECONDS_BETWEEN_SAVES:
                    self.save(state())
                    saved_at = time.monotonic()
        except BaseException:
            with suppress(OSError):
                self.save(state() if state else {})
            raise
        self.save(state() if state else {})

    def save(self, changes: Record) -> None:
        state = self.state | changes
        record = records.header("checkpoint", {"stream_version": self.stream_version})
        record |= {"settings": self.settings, "state": state}
        atomic.write_all(self.folder, {_STATE: records.sealed(record).encode()})
        self.state = state

    def claim(self) -> None:
        # Once the results have begun to take their names, those that are there are this run's.
        atomic.claim(self.folder.parent, self.names, self.may_replace or "naming" in self.state)

    def before_naming(self) -> None:
        self.claim()
        self.save({"naming": True})


@contextmanager
def resumed(
    folder: Path,
    settings: Record,
    stream_version: int,
    names: Sequence[str],
    overwrite: bool,
    is_finished: bool,
) -> Iterator[Checkpoint]:
    """The checkpoint for a run that will write `names` beside the folder. Success removes it.

    `is_finished` says that those files come from a run with the same settings.
    """
    atomic.claim(folder.parent, names, overwrite or is_finished or folder.exists())
    with _locked(folder):
        state = _state_in(folder, settings | {"stream_version": stream_version}, overwrite)
        if state is None:
            _empty(folder)
        checkpoint = Checkpoint(
            folder, settings, stream_version, names, overwrite or is_finished, state or {}
        )
        try:
            checkpoint.claim()
            checkpoint.save({})
            yield checkpoint
        except InputError:
            # A mistake that stopped the run at its start must not stand in the way of its remedy.
            if not checkpoint.state:
                _empty(folder)
            raise
        _empty(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system lifts the lock however the process ends. A folder that is left empty goes."""
    folder.mkdir(exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another run is at work in {str(folder)!r}: wait for it, or write elsewhere."
        ) from None
    except OSError:
        pass  # Some network file systems have no locks.
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()
        with suppress(OSError):
            folder.rmdir()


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
    ours = plain(settings)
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
    for path in set(folder.iterdir()) - {folder / _LOCK}:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
