"""Resuming: the state of an unfinished run, in a hidden folder, which the same call takes up."""

import hashlib
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from gpudpp._core.errors import InputError, warn
from gpudpp._core.version import VERSION
from gpudpp._files.results import atomic, record as records
from gpudpp._files.results.descriptions import Record, plain
from gpudpp._runs import fingerprints
from gpudpp._runs.recorded_plan import with_basis
from gpudpp._sampling.options import Options

SECONDS_BETWEEN_SAVES = 2.0
_PROBED_CHAINS = 32
_STATE, _LOCK = "state.json", "lock"
_DATA = ("points.bin", "chains.bin", "listed.bin", "kept.bin", "done.bin")
_PLAN = {"sampler", "basis", "sampler_revision"}


class Checkpoint:
    """The saved progress of a call. Make it before any of the user's `functions` is called.

    `same_functions` is the user's word that those give what they gave before.
    """

    def __init__(
        self, folder: Path, functions: Mapping[str, object], options: Options, same_functions: bool
    ) -> None:
        self.folder, self.functions = folder, functions
        self.fingerprint = fingerprints.fingerprint_of(functions)
        self.same_functions = same_functions
        self.options = options  # with the unfinished run's seed, if the call leaves that open
        self.settings: Record = {}  # all that a call must share with this one to resume it
        self.state: Record = {}  # whatever the run last saved
        self.is_from_this_release = self.overwrite = False
        # This is read without the lock, so it only guides the planning.
        self.earlier: Record = {"settings": {}, "state": {}}
        with suppress(OSError, InputError):
            self.earlier = self._opened()
            if options.get("rng") is None:
                self.options = options | {"rng": int(self.earlier["settings"]["seed"])}

    def is_of(self, settings: Record) -> bool:
        """Return whether the folder holds the run with these settings, the functions aside."""
        return set(self._compared(self.earlier["settings"], settings)[0]) <= {"function"}

    def identify(self, settings: Record, results_of: Callable[[int], bytes]) -> None:
        """Take the call's settings, and the results of its first chains if it has functions.

        Those show a change that no fingerprint can, such as one in a file that a function reads.
        """
        self.settings = plain(settings)
        if self.functions:
            self.settings["function"] = hashlib.sha256(results_of(_PROBED_CHAINS)).hexdigest()
            after = fingerprints.fingerprint_of(self.functions)
            self.fingerprint = fingerprints.settled(self.fingerprint, after)

    @contextmanager
    def resumed(
        self, destination: atomic.Destination, is_whole: Callable[[Record], bool]
    ) -> Iterator[None]:
        """Hold the folder for a run that will write to the destination. Success removes it.

        `is_whole` checks the folder's other files against a state.
        """
        self.overwrite = destination.overwrite
        if os.path.lexists(self.folder):
            _check_is_ours(self.folder)
        else:
            destination.claim()
        with _locked(self.folder):
            try:
                self.state, reason = self._progress(is_whole)
            except InputError:
                if not self.overwrite:
                    raise
                reason = None
            for name, checksums in self.state.get("replaceable", {}).items():
                destination.replaceable.setdefault(name, []).extend(checksums)
            destination.claim()
            destination.within, destination.before_naming = self.folder, self.before_naming
            for leftover in self.folder.glob(atomic.STAGING):
                shutil.rmtree(leftover)
            self.save({}) if self.state else self.start_again(reason)
            try:
                yield
            except InputError:
                # A mistake that stopped the run at its start must not stand in its remedy's way.
                if not self.state:
                    self._remove(*_DATA, _STATE)
                raise
            # The state goes last, since it is what shows that the other files are gpudpp's.
            self.start_again()
            self._remove(_STATE)

    def follow(self, steps: Iterable[Callable[[], Record]]) -> None:
        """Take the steps, each of which can give the state after it.

        That is saved every few seconds, and after the last step, even if the next one failed.
        """
        state: Callable[[], Record] = dict
        saved_at = time.monotonic()
        try:
            for state in steps:
                if time.monotonic() - saved_at > SECONDS_BETWEEN_SAVES:
                    self.save(state())
                    saved_at = time.monotonic()
        except BaseException:
            with suppress(OSError):
                self.save(state())
            raise
        self.save(state())

    def save(self, changes: Record) -> None:
        state = self.state | changes
        record = {"settings": self.settings, "functions": self.fingerprint, "state": state}
        text = records.sealed(records.header("checkpoint", {}) | record)
        atomic.write(self.folder / _STATE, text.encode())
        self.state = state

    def before_naming(self, replaceable: Record) -> None:
        """Note the results' checksums, so that a run that is killed next can tell its own files."""
        self.save({"replaceable": replaceable})

    def start_again(self, reason: str | None = None) -> None:
        """Drop all progress. Give the `reason` if the user did not ask for this."""
        if reason and self.is_from_this_release and not self.overwrite:
            raise InputError(
                f"the unfinished run in {str(self.folder)!r} was begun with a sampler that does "
                "not serve this call: resume it with that run's backend and options, on a machine "
                "as large, or ask to overwrite."
            )
        self.state = {name: self.state[name] for name in self.state.keys() & {"replaceable"}}
        self.save({})
        self._remove(*_DATA)
        if reason is not None:
            warn(
                f"the unfinished run in {self.folder.name!r} is recomputed from its seed, "
                f"{self.settings['seed']}, since {reason}.",
                UserWarning,
            )

    def _opened(self) -> Record:
        try:
            record = records.opened((self.folder / _STATE).read_bytes(), "checkpoint", "")
        except InputError:
            raise damaged(self.folder, "or from a later gpudpp") from None
        return record | {"settings": with_basis(record["settings"])}

    def _compared(self, theirs: Record, ours: Record) -> tuple[list[str], bool]:
        """Return the differences that no new release explains, and whether one explains any."""
        differences, explained = set(records.differences(theirs, plain(ours))), set()
        # The first release estimated no pair correlation outside a box.
        has_new_curve = "r" in differences and "sampler" in theirs and theirs.get("r") is None
        if "estimators" in differences or has_new_curve:
            explained |= {"estimators", "r", "bandwidth", "rho", "function"}
        names_another = "sampler" in differences and self.options.get("method", "auto") != "auto"
        if differences & _PLAN and not names_another:
            explained |= {*_PLAN, "method", "rho", "function"}
        return sorted(differences - explained), bool(explained)

    def _progress(self, is_whole: Callable[[Record], bool]) -> tuple[Record, str | None]:
        """Return the state to go on from and, if this run's progress must be dropped, the reason.

        Raises `InputError` if the checkpoint is damaged or is another run's.
        """
        if not (self.folder / _STATE).is_file():
            return {}, None
        record = self._opened()
        differences, is_outdated = self._compared(record["settings"], self.settings)
        release = record["gpudpp_version"], record["format_version"]
        self.is_from_this_release = release == (VERSION, records.FORMAT_VERSION)
        # Another release may probe the models of a list with other samplers.
        if "sampler" not in self.settings and not self.is_from_this_release:
            differences = [name for name in differences if name != "function"]
        another = f"{str(self.folder)!r} holds an unfinished run with another"
        remedies = "repeat that run's call to finish it, write elsewhere, or ask to overwrite"
        if differences:
            raise InputError(f"{another} {' and '.join(differences)}: {remedies}.")
        if is_outdated:
            return {}, "this release lacks its sampler, its basis or its estimators"
        if not is_whole(record["state"]):
            raise damaged(self.folder)
        if self.fingerprint and not self.same_functions:
            if "functions" not in record:
                return {}, "the release that began it kept no fingerprint of your functions"
            if changed := fingerprints.changes(record["functions"], self.fingerprint):
                raise InputError(
                    f"{another} function ({changed} changed): {remedies}. If no result depends on "
                    "the change, pass same_functions=True."
                )
        return record["state"], None

    def _remove(self, *names: str) -> None:
        for path in filter(os.path.lexists, map(self.folder.joinpath, names)):
            path.unlink()


def damaged(
    folder: Path, cause: str = "since a file in it is cut short, changed or lost"
) -> InputError:
    return InputError(
        f"the checkpoint {str(folder)!r} is damaged, {cause}: ask to overwrite, which starts again."
    )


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
