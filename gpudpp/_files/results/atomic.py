"""Writing so that a file is whole or absent, and never takes the place of a user's unasked."""

import os
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from gpudpp._core.errors import InputError

STAGING = ".gpudpp-" + "[0-9a-f]" * 12  # the names of the hidden folders that files are made in


def path_of(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name}={value!r} is not a path: pass the name of a file or folder.")
    return Path(value)


def checksum(path: Path, size: int | None = None) -> int:
    """Return the CRC-32 of the file, or of its first `size` bytes."""
    total, left = 0, path.stat().st_size if size is None else size
    with path.open("rb") as file:
        while data := file.read(min(left, 2**24)):
            total, left = zlib.crc32(data, total), left - len(data)
    return total


@dataclass
class Destination:
    """The files that a result will take in a folder, and those that may make way for them."""

    folder: Path
    names: Sequence[str]
    overwrite: bool
    # By name, the checksums of what this same run wrote before, which it may replace unasked.
    replaceable: dict[str, list[int]] = field(default_factory=dict)
    # The same of the result that is there. Its files that nobody has changed go with it.
    earlier: dict[str, int] = field(default_factory=dict)
    within: Path | None = None  # where the files are made, if not in the folder
    before_naming: Callable[[dict[str, list[int]]], None] | None = None  # it gets `replaceable`

    def claim(self) -> None:
        """Make sure that the folder can take the files, and that nothing would be lost."""
        folder = self.folder
        _check_writable(folder, self.names)
        if self.overwrite:
            return
        taken = [
            name
            for name in self.names
            if os.path.lexists(folder / name)
            and not _is_unchanged(folder / name, self.replaceable.get(name, ()))
        ]
        if taken:
            is_edited = self.replaceable.keys() >= set(taken)
            cause = "changed since gpudpp wrote there" if is_edited else "and not from this run"
            raise InputError(
                f"{str(folder)!r} already holds {', '.join(taken)}, {cause}: move "
                f"{'it' if len(taken) == 1 else 'them'}, write elsewhere, or ask to overwrite."
            )

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a hidden folder to make the files in. They then take their names together."""
        with _staged(self.folder, self.within) as staging:
            yield staging
            made = {path.name: checksum(path) for path in sorted(staging.iterdir())}
            # A long run leaves time for another file to take a name.
            self.claim()
            for name, value in made.items():
                self.replaceable.setdefault(name, []).append(value)
            if self.before_naming is not None:
                self.before_naming(self.replaceable)
            for name in self.earlier.keys() - made.keys():
                if _is_unchanged(self.folder / name, [self.earlier[name]]):
                    (self.folder / name).unlink()


def _is_unchanged(path: Path, checksums: Collection[int]) -> bool:
    is_file = path.is_file() and not path.is_symlink()
    return is_file and bool(checksums) and checksum(path) in checksums


def _check_writable(folder: Path, names: Sequence[str]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"cannot write to {str(folder)!r} ({reason}): choose another folder."
        ) from None
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{str(folder / name)!r} is a folder: move it, or write elsewhere.")


@contextmanager
def _staged(folder: Path, within: Path | None = None) -> Iterator[Path]:
    """Yield a hidden folder, whose files move to `folder` once all of them are on the disk."""
    staging = (within or folder) / f".gpudpp-{secrets.token_hex(6)}"
    staging.mkdir()
    try:
        yield staging
        # A record of the others comes last.
        files = sorted(staging.iterdir(), key=lambda path: path.suffix == ".json")
        for path in files:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        for path in files:
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(staging)


def write(path: Path, content: bytes) -> None:
    """Write one of gpudpp's own files, whole or not at all."""
    with _staged(path.parent) as staging:
        (staging / path.name).write_bytes(content)
