"""Resuming: the state of an unfinished run, in a hidden folder, which the same call takes up."""

import hashlib
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import filelock

from gpudpp._core.errors import InputError, warn
from gpudpp._files.results import atomic, record as records
from gpudpp._files.results.descriptions import described, plain
from gpudpp._files.results.record import Record
from gpudpp._runs import fingerprints
from gpudpp._runs.fingerprints import Fingerprint
from gpudpp._sampling.options import Options

SECONDS_BETWEEN_SAVES = 2.0
_PROBED_CHAINS = 32
_STATE, _LOCK = "state.json", "lock"
_DATA = ("points.bin", "chains.bin", "listed.bin", "kept.bin", "done.bin")
# The settings that say which release's rules a run follows, and those that such rules may move.
_REVISIONS = {"estimators", "sampler_revision"}
_DERIVED = {"r", "bandwidth", "rho", "sampler", "method", "function"}


def with_stream(options: Options, folder: Path, model: object) -> Options:
    """A call takes the seed and the stream version that it leaves open from the unfinished run."""
    taken = Options()
    with suppress(OSError, InputError):
        record = records.opened((folder / _STATE).read_bytes(), "checkpoint", "")
        if options.get("rng") is None:
            taken["rng"] = int(record["settings"]["seed"])
        is_same = record["settings"]["model"] == described(model)
        if options.get("stream_version") is None and is_same:
            taken["stream_version"] = record["stream_version"]
    return options | taken


@dataclass(frozen=True)
class Identity:
    """What a call must share with an unfinished run to resume it."""

    settings: Record
    stream_version: int
    functions: Fingerprint = field(default_factory=dict)


class UsersFunctions:
    """The parts of a call that its settings cannot describe. Make this before any is called."""

    def __init__(self, roots: Mapping[str, object]) -> None:
        self.roots = roots
        self.before = fingerprints.fingerprint_of(roots)

    def identity(
        self, settings: Record, stream_version: int, results_of: Callable[[int], bytes]
    ) -> Identity:
        """The results of the first few chains count too, since a function may read a file."""
        if not records.holds_functions(settings):
            return Identity(settings, stream_version)
        probe = hashlib.sha256(results_of(_PROBED_CHAINS)).hexdigest()
        functions = fingerprints.settled(self.before, fingerprints.fingerprint_of(self.roots))
        return Identity(settings | {"function": probe}, stream_version, functions)


@dataclass
class Checkpoint:
    """`state` is whatever the run last saved, and empty at its start."""

    folder: Path
    identity: Identity
    destination: atomic.Destination  # of the results, which go beside the folder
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
        state, identity = self.state | changes, self.identity
        record = records.header("checkpoint", {"stream_version": identity.stream_version})
        record |= {"settings": identity.settings, "functions": identity.functions, "state": state}
        atomic.write(self.folder / _STATE, records.sealed(record).encode())
        self.state = state

    def before_naming(self) -> None:
        """Note the results' checksums, so that a run that is killed next can tell its own files."""
        self.save({"replaceable": self.destination.replaceable})

    def start_again(self, reason: str | None = None) -> None:
        """Drop all progress. Give the `reason` if the user did not ask for this."""
        self.state = {name: self.state[name] for name in self.state.keys() & {"replaceable"}}
        self.save({})
        _remove(self.folder, _DATA)
        if reason is not None:
            warn(
                f"the unfinished run in {self.folder.name!r} is recomputed from its seed, "
                f"{self.identity.settings['seed']}, since {reason}.",
                UserWarning,
            )


@contextmanager
def resumed(
    folder: Path,
    identity: Identity,
    destination: atomic.Destination,
    is_whole: Callable[[Record], bool],
    same_functions: bool,
) -> Iterator[Checkpoint]:
    """The checkpoint for a run that will write to the destination. Success removes it.

    `is_whole` checks the folder's other files against a state. `same_functions` is the user's word
    that their functions give what they gave before.
    """
    if os.path.lexists(folder):
        _check_is_ours(folder)
    else:
        destination.claim()
    with _locked(folder):
        try:
            state, reason = _progress_in(folder, identity, is_whole, same_functions)
        except InputError:
            if not destination.overwrite:
                raise
            state, reason = {}, None
        for name, checksums in state.get("replaceable", {}).items():
            destination.replaceable.setdefault(name, []).extend(checksums)
        destination.claim()
        checkpoint = Checkpoint(folder, identity, destination, state)
        destination.within, destination.before_naming = folder, checkpoint.before_naming
        for leftover in folder.glob(atomic.STAGING):
            shutil.rmtree(leftover)
        checkpoint.save({}) if state else checkpoint.start_again(reason)
        try:
            yield checkpoint
        except InputError:
            # A mistake that stopped the run at its start must not stand in the way of its remedy.
            if not checkpoint.state:
                _remove(folder, (*_DATA, _STATE))
            raise
        # The state goes last, since it is what shows that the other files are gpudpp's.
        checkpoint.start_again()
        _remove(folder, (_STATE,))


def is_unfinished(folder: Path) -> bool:
    """Return whether the folder holds a state that gpudpp wrote, even a damaged one."""
    with suppress(OSError), (folder / _STATE).open("rb") as file:
        start = file.read(256)
        return b'"gpudpp checkpoint"' in start or b'"gpudpp_version"' in start
    return False


def _check_is_ours(folder: Path) -> None:
    """Refuse a folder in which gpudpp would need the name of a file that it did not write."""
    if not folder.is_dir():
        raise InputError(f"{str(folder)!r} is in the way of a checkpoint: move it.")
    taken = [name for name in (_STATE, *_DATA) if os.path.lexists(folder / name)]
    with suppress(OSError):
        taken += [_LOCK] if (folder / _LOCK).lstat().st_size else []
    if taken and not is_unfinished(folder):
        raise InputError(
            f"{str(folder / taken[0])!r} is not gpudpp's, or is damaged past telling, and a "
            "checkpoint needs its name: move it, or write elsewhere."
        )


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


def _progress_in(
    folder: Path, identity: Identity, is_whole: Callable[[Record], bool], same_functions: bool
) -> tuple[Record, str | None]:
    """Return the state to go on from and, if this run's progress must be dropped, the reason.

    Raises `InputError` if the checkpoint is damaged or is another run's.
    """
    if not (folder / _STATE).is_file():
        return {}, None
    source = repr(str(folder))
    try:
        record = records.opened((folder / _STATE).read_bytes(), "checkpoint", source)
    except InputError:
        raise InputError(
            f"the checkpoint {source} is damaged, or from a later gpudpp: ask to overwrite, which "
            "starts again."
        ) from None
    theirs = record["settings"] | {"stream_version": record["stream_version"]}
    ours = plain(identity.settings) | {"stream_version": identity.stream_version}
    differences = set(records.differences(theirs, ours)) - {"rounding"}
    # The first release estimated no pair correlation outside a box.
    has_new_curve = "r" in differences and "sampler" in theirs and theirs["r"] is None
    if (differences & _REVISIONS or has_new_curve) and differences <= _REVISIONS | _DERIVED:
        return {}, "this release has changed its sampler or its estimators"
    remedies = "repeat that run's call to finish it, write elsewhere, or ask to overwrite"
    if named := " and ".join(sorted(differences - _REVISIONS)):
        raise InputError(f"{source} holds an unfinished run with another {named}: {remedies}.")
    if not is_whole(record["state"]):
        raise InputError(
            f"the checkpoint {source} is damaged, since a file in it is cut short, changed or "
            "lost: ask to overwrite, which starts again."
        )
    if identity.functions and not same_functions:
        if "functions" not in record:
            return {}, "the release that began it kept no fingerprint of your functions"
        if changed := fingerprints.changes(record["functions"], identity.functions):
            raise InputError(
                f"{source} holds an unfinished run with another function ({changed} changed): "
                f"{remedies}. If no result depends on the change, pass same_functions=True."
            )
    return dict(record["state"]), None


def _remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if os.path.lexists(folder / name):
            (folder / name).unlink()
