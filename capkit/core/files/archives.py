"""Zip archives, never unpacked to disk, and a streaming way into tables too big to hold, such as those of GTFS."""

import codecs
import csv
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, product
from operator import itemgetter
from pathlib import Path, PurePosixPath
from typing import IO

from tqdm.auto import tqdm

from capkit.core.errors import InputError
from capkit.core.files.columns import fold
from capkit.core.limits import MOST_UNPACKED_BYTES
from capkit.core.wording import some

ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_MOST_FOLDERS_DOWN = 3
_FEWEST_TABLES = 5
_MOST_TITLE_LINES = 10
# Bytes that are not UTF-8 are read as Windows-1252. At worst that garbles a name, alike in every file.
_FROM_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def require_modest(archive: zipfile.ZipFile, label: str, most: int = MOST_UNPACKED_BYTES) -> None:
    """The declared sizes can be trusted, since zipfile reads no further than they say."""
    size = sum(member.file_size for member in archive.infolist())
    if size > most:
        raise InputError(f"{label}: it unpacks to {size / 1e6:,.0f} MB; the limit is {most / 1e6:,.0f} MB.")


class Archive:
    """The files of a zip archive or of a folder, by their bare names such as "stops.txt"."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if not self.path.exists():
            raise InputError(f"{self.path}: there is no such file or folder.")
        with self._faults(self.path.name):
            if self.path.is_dir():
                names = _shallowest_tables(self.path)
            else:
                with zipfile.ZipFile(self.path) as archive:
                    require_modest(archive, self.path.name)
                    names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        self._members: dict[str, list[str]] = {}
        for name in names:
            self._members.setdefault(PurePosixPath(name).name.casefold(), []).append(name)

    def has(self, name: str) -> bool:
        return name.casefold() in self._members

    def stream(
        self,
        name: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        wanted: Callable[[str], bool] | None = None,
    ) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Each row's number and its trimmed fields, in the order asked for.

        Rows whose first such field is not `wanted` are passed over quickly.
        A table that has been through pandas has 1.0 for 1, in ids too, so that ending is taken off.
        A file with no `required` column may be absent.
        """
        if not required and not self.has(name):
            return
        with self._open(name) as stream, _as_text(stream) as text:
            lines = _lines(text, name)
            head = list(islice(lines, _MOST_TITLE_LINES))
            skipped, separator = _header_among(head, {fold(column) for column in (*required, *optional)})
            reader = csv.reader(chain(head[skipped:], lines), delimiter=separator, skipinitialspace=True)
            header = [fold(field) for field in next(reader, [])]
            if missing := [column for column in required if fold(column) not in header]:
                raise InputError(f"{name} row {skipped + 1}: there is no column {', '.join(missing)}.")
            width = len(header)
            positions = [header.index(fold(c)) if fold(c) in header else -1 for c in (*required, *optional)]
            pick = itemgetter(*positions, -1)
            first, key, taken = positions[0], None, True
            rows = tqdm(reader, name, unit=" rows", unit_scale=True, delay=3, leave=False, disable=None)
            for number, row in enumerate(rows, skipped + 2):
                if wanted and 0 <= first < len(row) and row[first] != key:
                    key = row[first]
                    taken = wanted(_whole(key.strip()))
                if taken and any(row):
                    row += [""] * max(1, width + 1 - len(row))
                    fields = tuple(map(str.strip, pick(row)[:-1]))
                    yield number, tuple(map(_whole, fields)) if ".0" in "".join(fields) else fields

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        members = self._members.get(name.casefold(), [])
        if len(members) > 1:
            raise InputError(f"{self.path.name} has more than one {name}: {some(sorted(members))}. Give one's folder.")
        if not members:
            inner = some(found[0] for key, found in self._members.items() if key.endswith(".zip"))
            advice = f" Give one of the zips in it: {inner}." if inner else ""
            raise InputError(f"{self.path.name} has no {name}.{advice}")
        with self._faults(name):
            if self.path.is_dir():
                with (self.path / members[0]).open("rb") as file:
                    yield file
            else:
                with zipfile.ZipFile(self.path) as archive, archive.open(members[0]) as member:
                    yield member

    @contextmanager
    def _faults(self, label: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (*ZIP_FAULTS, csv.Error) as error:
            raise InputError(f"{label}: cannot be read: {error}.") from error


def _shallowest_tables(folder: Path) -> list[str]:
    """Unpacking a zip often puts its files a folder or two down. A few text files above them are read-mes."""
    names = []
    for depth in range(_MOST_FOLDERS_DOWN + 1):
        files = (file.relative_to(folder) for file in folder.glob("*/" * depth + "*") if file.is_file())
        level = [file.as_posix() for file in files if "__MACOSX" not in file.parts]
        names += level
        if sum(name.lower().endswith(".txt") for name in level) >= _FEWEST_TABLES:
            break
    return names


def _as_text(stream: IO[bytes]) -> IO[str]:
    wide = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    stream.seek(0)
    return io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", "surrogateescape", newline="")


def _lines(text: IO[str], name: str) -> Iterator[str]:
    longest = csv.field_size_limit()
    while line := text.readline(longest):
        if len(line) == longest:
            raise InputError(f"{name}: a line has more than {longest:,} characters.")
        yield line if line.isascii() else line.translate(_FROM_WINDOWS)


def _whole(field: str) -> str:
    return field[:-2] if field.endswith(".0") and field[:-2].isdecimal() else field


def _header_among(lines: list[str], wanted: set[str]) -> tuple[int, str]:
    """The line and the separator that name the most columns, for a file that has been through a spreadsheet."""

    def named(choice: tuple[int, str]) -> int:
        return len(wanted.intersection(map(fold, lines[choice[0]].split(choice[1]))))

    return max(product(range(len(lines)), ",;\t"), key=named, default=(0, ","))
