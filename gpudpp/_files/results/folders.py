"""A result's folder: its files, and the record in it that has the checksum of each."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gpudpp._core.errors import InputError
from gpudpp._files.results import atomic, record as records
from gpudpp._files.results.descriptions import Record, plain

# A file's bytes, or a function that writes them to a path.
Content = bytes | Callable[[Path], None]


@dataclass
class ResultFolder(atomic.Destination):
    """The destination of a result. The last of its `names` is the record."""

    @staticmethod
    def at(
        folder: Path, names: Sequence[str], settings: Record | None, overwrite: bool
    ) -> "ResultFolder":
        """Look at the result that the folder holds. One with these `settings` may be replaced."""
        destination = ResultFolder(folder, names, overwrite)
        path = folder / names[-1]
        with suppress(InputError, OSError), records.damage_named(""):
            record = records.opened(path.read_bytes(), path.stem, "", "studies")
            # Before format version 3 there is no list, so nothing is known to be unchanged.
            files = record["files"] | {path.name: atomic.checksum(path)}
            destination.earlier = {name: files[name] for name in files if Path(name).name == name}
            if settings is not None and not records.differences(record["settings"], settings):
                destination.replaceable = {name: [files[name]] for name in destination.earlier}
        return destination

    def write(self, record: Record, contents: Mapping[str, Content]) -> dict[str, int]:
        """Write the files and then the record. Returns the checksums that it lists."""
        with self.staged() as staging:
            for name, content in contents.items():
                path = staging / name
                path.write_bytes(content) if isinstance(content, bytes) else content(path)
            files = {name: atomic.checksum(staging / name) for name in sorted(contents)}
            text = records.sealed(plain(record) | {"files": files}, indent=1)
            (staging / self.names[-1]).write_bytes(f"{text}\n".encode())
        return files
