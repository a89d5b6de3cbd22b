"""The files that a store keeps of a run, and reading new outputs from them or from its folder.

They are *packed*: each is compressed by zlib, and follows the one before. The run's result has
their names and lengths.
"""

import hashlib
import tempfile
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from compexp_dist.simulators.execution.files import is_inside
from compexp_dist.simulators.execution.patterns import tail
from compexp_dist.simulators.execution.readings import OutputFiles, Reading
from compexp_dist.simulators.execution.results import Cell, Missing, RunResult
from compexp_dist.simulators.execution.server import STREAM_FILES

DEFAULT_MEGABYTES = 10.0
TOKEN_FILE = "compexp.token"
LOG_BYTES = 2000  # So much of the end of each stream is a run's log.
_BLOCK_BYTES = 1 << 20
_QUICK_LEVEL = 1  # zlib's fastest, since a run's worker waits for it.
_BEST_COMPRESSION = 20  # A file that would need more to fit is not tried.
_CLOCK_SLACK_SECONDS = 2.0
_MOST_FILES, _MOST_REASONS = 10_000, 100  # In one run's result.


class Kept(NamedTuple):
    result: RunResult
    packed: bytes = b""

    @classmethod
    def checked(cls, result: RunResult, packed: bytes) -> "Kept":
        """Damage may have cost a store the files that its result lists."""
        if len(packed) == sum(result.kept.values()):
            return cls(result, packed)
        return cls(replace(result, kept={}))

    def with_files(self, folder: Path, names: Iterable[str], megabytes: float) -> "Kept":
        """Add each of these files in turn, if it still fits."""
        if not megabytes:
            return self
        lengths, unread = dict(self.result.kept), dict(self.result.unread)
        parts, room = [self.packed], megabytes * 1e6 - len(self.packed)
        for name in names:
            if name in lengths or name in unread:
                continue
            content, reason = None, f"it would not fit in keep_megabytes = {megabytes:g}"
            try:
                content = _compressed(folder / name, room)
            except (FileNotFoundError, NotADirectoryError):
                reason = "the run left no such file"
            except PermissionError:
                reason = "it may not be read"
            if content is not None:
                parts.append(content)
                lengths[name] = len(content)
                room -= len(content)
            elif len(unread) < _MOST_REASONS:
                source = Reading.source_of(name)
                unread[name] = Missing.unrecorded(f"{source} was not kept, since {reason}")
        return Kept(replace(self.result, kept=lengths, unread=unread), b"".join(parts))

    def unpack(self, folder: Path, names: Iterable[str]) -> None:
        """Write these kept files into a folder."""
        wanted, start = set(names), 0
        for name, length in self.result.kept.items():
            if name in wanted and is_inside(name):
                path = folder / name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(zlib.decompress(self.packed[start : start + length]))
            start += length


def _compressed(path: Path, room: float) -> bytes | None:
    """None if it takes more than the room."""
    if path.stat().st_size > _BEST_COMPRESSION * room:
        return None
    compressor, content = zlib.compressobj(_QUICK_LEVEL), bytearray()
    with path.open("rb") as file:
        while len(content) <= room and (block := file.read(_BLOCK_BYTES)):
            content += compressor.compress(block)
    content += compressor.flush()
    return bytes(content) if len(content) <= room else None


def names_to_keep(folder: Path, readings: Sequence[Reading], patterns: Sequence[str]) -> list[str]:
    """What to keep first: the outputs' files from the smallest, the streams, and then the rest."""
    sizes = {
        reading.file_name: reading.path_in(folder).stat().st_size
        for reading in readings
        if reading.path_in(folder).is_file()
    }
    streams = [name for name in STREAM_FILES if (folder / name).is_file()]
    names = [*sorted(sizes, key=sizes.__getitem__), *streams]
    for pattern in patterns:
        literal = folder / pattern  # A file's own name may have brackets.
        matches = [literal] if literal.exists() else sorted(folder.glob(pattern))
        if not matches:
            names.append(pattern)  # The result then says that it is not there.
        for match in matches:
            paths = sorted(match.rglob("*")) if match.is_dir() else [match]
            names += [str(path.relative_to(folder)) for path in paths if path.is_file()]
    return names[:_MOST_FILES]


def ends_of_streams(folder: Path) -> list[str]:
    """The end of what a run printed, on standard output and on standard error."""
    return [_end_of_stream(folder / name) for name in STREAM_FILES]


def _end_of_stream(path: Path) -> str:
    with suppress(OSError):
        return tail(path, LOG_BYTES).strip()
    return ""


def log_of(ends: Iterable[str]) -> str:
    return "\n".join(filter(None, ends)).encode(errors="replace").decode()


def mark_folder(folder: Path) -> str:
    """Leave a new token in the folder of a run that has ended, and return it."""
    token = uuid.uuid4().hex
    (folder / TOKEN_FILE).write_text(token)
    return token


class KeptFolder(NamedTuple):
    path: Path
    ended: float  # The time, by its disk's clock, after which the run wrote nothing.

    @classmethod
    def among(
        cls, paths: Iterable[Path], token: str, log: str, seconds: float
    ) -> "KeptFolder | None":
        """The first of the paths that is still the run's folder, and not a later run's.

        Format 1 has no tokens. There, a folder is known by its log, and its end by its seconds.
        """
        for path in paths:
            marker = path / TOKEN_FILE
            with suppress(OSError, ValueError):
                if token and marker.read_text() == token:
                    return cls(path, marker.stat().st_mtime)
                if not token and not marker.exists() and log_of(ends_of_streams(path)) == log:
                    began = min((path / name).stat().st_mtime for name in STREAM_FILES)
                    return cls(path, began + seconds)
        return None

    def has(self, name: str) -> bool:
        with suppress(OSError):
            return (self.path / name).is_file()
        return False

    def has_changed(self, name: str) -> bool:
        return not (self.path / name).stat().st_mtime <= self.ended + _CLOCK_SLACK_SECONDS


@dataclass(frozen=True)
class Rereading:
    """Reading a job's outputs from a run that was made for others."""

    readings: Sequence[Reading]
    megabytes: float
    input_digests: Mapping[str, str]  # By name, of the files that were copied into its folder.

    def lacking(self, result: RunResult) -> list[Reading]:
        """The readings that a run has no cell for, though it may have written their files."""
        if result.failure:
            return []
        unfinished = [name for name, missing in result.unread.items() if missing.is_fault]
        return [
            reading
            for reading in self.readings
            if reading.key_in_result not in result.cells and reading.file_name not in unfinished
        ]

    def can_add_to(self, result: RunResult, folder: KeptFolder | None) -> bool:
        for reading in self.lacking(result):
            name = reading.file_name
            is_known_changed = result.unread.get(name) == _changed(reading)
            if name in result.kept or (folder and folder.has(name) and not is_known_changed):
                return True
        return False

    def applied(self, kept: Kept, folder: KeptFolder | None) -> Kept:
        """The run with each cell that can be read. A file that only its folder had is kept now."""
        lacking = self.lacking(kept.result)
        cells, unread = dict(kept.result.cells), dict(kept.result.unread)
        if in_store := [reading for reading in lacking if reading.file_name in kept.result.kept]:
            with tempfile.TemporaryDirectory(prefix="compexp-") as scratch:
                kept.unpack(Path(scratch), (reading.file_name for reading in in_store))
                cells |= self._cells(Path(scratch), in_store)
        if folder is None:
            return kept._replace(result=replace(kept.result, cells=cells))

        in_folder = []
        for reading in lacking:
            name = reading.file_name
            if reading in in_store or not folder.has(name):
                continue
            if folder.has_changed(name):
                unread[name] = _changed(reading)
            else:
                unread.pop(name, None)
                in_folder.append(reading)
        cells |= self._cells(folder.path, in_folder)
        kept = kept._replace(result=replace(kept.result, cells=cells, unread=unread))
        names = [reading.file_name for reading in in_folder]
        return kept.with_files(folder.path, names, self.megabytes)

    def _cells(self, folder: Path, readings: Sequence[Reading]) -> Iterator[tuple[str, Cell]]:
        files = OutputFiles(folder, readings)
        for reading in readings:
            if self._is_input(reading, folder):
                reason = f"{reading.source} is as it was copied into the run's folder"
                yield reading.key_in_result, Missing.unrecorded(reason)
            else:
                yield reading.key_in_result, files.cell(reading)

    def _is_input(self, reading: Reading, folder: Path) -> bool:
        digest = self.input_digests.get(reading.file_name)
        if digest is None:
            return False
        with reading.path_in(folder).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == digest


def _changed(reading: Reading) -> Missing:
    return Missing.unrecorded(f"{reading.source} has changed in the kept folder since the run")
