"""Writing so that a file is whole or absent, and never takes the place of a user's unasked."""

import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from gpudpp._core.errors import InputError


def path_of(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name}={value!r} is not a path: pass the name of a file or folder.")
    return Path(value)


def claim(folder: Path, names: Sequence[str], may_replace: bool) -> None:
    """Make sure, before any work, that the folder can take these files and that nothing is lost."""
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
    if not may_replace and (taken := [name for name in names if os.path.lexists(folder / name)]):
        raise InputError(
            f"{str(folder)!r} already holds {', '.join(taken)}, and not from this run: write "
            "elsewhere, or ask to overwrite."
        )


@contextmanager
def staged(folder: Path, within: Path | None = None) -> Iterator[Path]:
    """A hidden folder, whose files move to `folder` once all of them are on the disk."""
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
        for path in staging.iterdir():
            path.unlink()
        staging.rmdir()


def write_all(
    folder: Path,
    contents: Mapping[str, bytes],
    names: Sequence[str] = (),
    within: Path | None = None,
) -> None:
    """Those of `names` that have no contents would be left from an earlier result, and go."""
    with staged(folder, within) as staging:
        for name, content in contents.items():
            (staging / name).write_bytes(content)
    for name in set(names) - contents.keys():
        (folder / name).unlink(missing_ok=True)
