"""The one way in for every table, whatever its encoding, locale or container.

    SERVICES = Table("services", (Column("service", note="Its name."), Column("early_s", "number", default=0)))

    source = Source.open(folder_or_workbook)           # or Source.of_frames({"services": frame})
    problems = Problems(source.name)
    for row in source.rows(SERVICES, problems):        # rows at fault are left out, and told to `problems`
        row["service"], row.place                      # "1", "services.csv row 2"
    settings = source.settings(COLUMNS, problems)      # case.toml or the `case` sheet: settings["headways_min.AA"]
    problems.raise_if_any()

`read_table` reads a table that stands alone, and `archives.Archive.stream` streams the big files of a zip.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from os import PathLike
from pathlib import Path

import pandas as pd

from capkit.core.errors import InputError, Problems
from capkit.core.files import workbooks
from capkit.core.files.columns import REQUIRED, Column, Row, Table, fold
from capkit.core.files.grids import Grid, csv_grids, frame_grid, read_bytes
from capkit.core.files.matrices import matrix_header
from capkit.core.files.output import finish_writing
from capkit.core.files.rows import Header, find_header, typed_rows
from capkit.core.files.settings import Setting, from_grid, from_toml, settings_frame, typed_settings
from capkit.core.files.values import is_empty

__all__ = ["REQUIRED", "Column", "Row", "Source", "Table", "read_table", "settings_frame"]

type TableInput = str | PathLike[str] | pd.DataFrame
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *workbooks.SUFFIXES, *workbooks.OTHER_SUFFIXES)
_Entry = tuple[str, Callable[[], list[Grid]]]


class Source:
    """The tables and settings of one case. `name` is for messages, and `stem` is a name for a case that has none."""

    def __init__(self, name: str, stem: str, pattern: str, entries: Sequence[tuple[str, _Entry]]) -> None:
        self.name = name
        self.stem = stem
        self._pattern = pattern
        self._toml: Path | None = None
        self._other_files: list[str] = []
        self._grids: dict[str, list[Grid]] = {}
        self._entries: dict[str, list[_Entry]] = {}
        for table, entry in entries:
            self._entries.setdefault(fold(table), []).append(entry)

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Source:
        """A folder of CSV files with a case.toml, that file itself, or a workbook."""
        path = Path(path)
        if path.name == "case.toml":
            path = path.parent
        if path.is_dir():
            return cls._of_folder(path)
        if path.is_file() and not _is_workbook(path):
            raise InputError(f"{path}: a case is a folder or an .xlsx workbook. For a folder, give the folder itself.")
        book = workbooks.Workbook(path)

        def entry(sheet: str) -> _Entry:
            return f"sheet {sheet}", lambda: [book.grid(sheet, f"sheet {sheet}")]

        sheets = [
            (sheet.casefold().removesuffix(".csv").removesuffix(".toml"), entry(sheet)) for sheet in book.sheet_names
        ]
        return cls(str(path), path.stem, "sheet {}", sheets)

    @classmethod
    def of_frames(cls, frames: Mapping[str, pd.DataFrame]) -> Source:
        """The settings are the frame `case`; see `settings_frame`."""

        def entry(table: str) -> _Entry:
            return table, lambda: [frame_grid(frames[table], table)]

        return cls("the tables", "case", "{}", [(table, entry(table)) for table in frames])

    @classmethod
    def _of_folder(cls, folder: Path) -> Source:
        try:
            finish_writing(folder)
            files = sorted(folder.iterdir())
        except OSError as error:
            raise InputError(f"{folder}: cannot be read: {error.strerror}.") from error
        # Only the case may differ: "routes (1).csv" and "_routes.csv" are other files.
        tables = [f for f in files if f.suffix.lower() == ".csv" and f.stem[:1].isalnum() and f.stem[-1].isalnum()]
        entries = [(f.stem, (f.name, partial(_csv_file, f))) for f in tables if fold(f.stem) != "case"]
        source = cls(str(folder), folder.resolve().name, "{}.csv", entries)
        source._toml = next((file for file in files if file.name.lower() == "case.toml"), None)
        source._other_files = [f.name for f in files if f.suffix.lower() in _TABLE_SUFFIXES and f not in tables]
        return source

    def has(self, table: Table | str) -> bool:
        """Whether the file or sheet is there. "case" stands for the settings."""
        name = _name(table)
        return fold(name) in self._entries or (name == "case" and self._toml is not None)

    def label(self, table: Table | str) -> str:
        """How a message names the table: "cells.csv", "sheet cells" or "case.toml"."""
        label = self._pattern.format(_name(table))
        return "case.toml" if label == "case.csv" else label

    def also_known_as(self, table: Table, names: Sequence[str]) -> None:
        """Where the table is absent, the first file or sheet with one of these names stands for it."""
        for name in names:
            if not self.has(table) and self.has(name):
                self._entries[fold(table.name)] = self._entries.pop(fold(name))

    def other_than(self, tables: Sequence[Table]) -> dict[str, str]:
        """The labels of the files or sheets that are none of these, by their folded names."""
        others = {name: entries[0][0] for name, entries in self._entries.items()}
        for table in tables:
            others.pop(fold(table.name), None)
        return others | {fold(file): file for file in self._other_files if file[0].isalnum()}

    def is_filled(self, table: Table) -> bool:
        """Whether it is there with more than a header. One that cannot be read counts, so that its fault is told."""
        try:
            rows = self._grids_of(table.name)[0].rows() if self.has(table) else ()
            return len(list(islice((row for row in rows if not all(map(is_empty, row))), 2))) == 2
        except InputError:
            return True

    def fits(self, name: str, table: Table) -> bool:
        """Whether the file or sheet of this name has the table's columns."""
        with suppress(InputError):
            header = find_header(self._grids_of(name), table) if self.has(name) else None
            return header is not None and not header.missing
        return False

    def matrix_header(self, name: str, table: Table, is_heading: Callable[[str], bool]) -> Header | None:
        """None unless the file or sheet of this name is a matrix. The header's `rows` reads it."""
        with suppress(InputError):
            return matrix_header(self._grids_of(name), table, is_heading) if self.has(name) else None
        return None

    def rows(self, table: Table, problems: Problems, *, required: bool = True) -> list[Row]:
        if not self.has(table):
            if required:
                problems.add("", f"{self.label(table)} is missing. Its columns are {', '.join(table.column_names)}.")
            return []
        try:
            return typed_rows(self._grids_of(table.name), table, problems)
        except InputError as error:
            problems.messages += error.problems
            return []

    def settings(self, columns: Sequence[Column], problems: Problems, groups: Collection[str] = ()) -> Row:
        """Typed settings. Unknown keys are faults, but those under one of `groups` go to `Row.others` untyped.

        `format` is checked here for every kind of case.
        """
        if not self.has("case") and (needed := [column.name for column in columns if column.required]):
            problems.add("", f"{self.label('case')} is missing. It must give {', '.join(needed)}.")
            return typed_settings([], columns, Problems(), self.label("case"))
        return typed_settings(self._settings, columns, problems, self.label("case"), groups)

    @cached_property
    def _settings(self) -> list[Setting]:
        if self._toml:
            return from_toml(read_bytes(self._toml), self._toml.name)
        return from_grid(self._grids_of("case")[0]) if self.has("case") else []

    def _grids_of(self, name: str) -> list[Grid]:
        entries = self._entries[fold(name)]
        exact = [entry for entry in entries if entry[0] == self.label(name)]
        if len(entries) > 1 and not exact:
            raise InputError(f"{' and '.join(label for label, _ in entries)} are the same table. Keep one.")
        if fold(name) not in self._grids:
            self._grids[fold(name)] = (exact or entries)[0][1]()
        return self._grids[fold(name)]


def read_table(given: TableInput, table: Table, problems: Problems | None = None) -> list[Row]:
    """A table that stands alone: a CSV file, a DataFrame, or the sheet of a workbook that has its name or columns.

    With no `problems` to tell, faults are raised.
    """
    faults = Problems() if problems is None else problems
    rows = typed_rows(table_grids(given, table), table, faults)
    if problems is None:
        faults.raise_if_any()
    return rows


def table_grids(given: TableInput, table: Table) -> list[Grid]:
    if isinstance(given, pd.DataFrame):
        return [frame_grid(given, table.name)]
    if not isinstance(given, str | PathLike):
        raise InputError(f"The {table.name} must be a file or a DataFrame, not {type(given).__name__}.")
    path = Path(given).expanduser()
    if not _is_workbook(path):
        return _csv_file(path)
    book = workbooks.Workbook(path)
    names = [sheet for sheet in book.sheet_names if fold(sheet) == fold(table.name)] or book.sheet_names
    grids = {sheet: book.grid(sheet, f"{path.name} sheet {sheet}") for sheet in names}
    fitting = [sheet for sheet in names if (header := find_header([grids[sheet]], table)) and not header.missing]
    if len(fitting) > 1:
        raise InputError(f'{path.name}: the sheets {", ".join(fitting)} all fit. Name the one to use "{table.name}".')
    return [grids[sheet] for sheet in fitting or names]


def _name(table: Table | str) -> str:
    return table if isinstance(table, str) else table.name


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() in workbooks.SUFFIXES + workbooks.OTHER_SUFFIXES


def _csv_file(path: Path) -> list[Grid]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path.name}: this is a workbook or a zip archive, not a CSV file. Give it its own ending.")
    return csv_grids(data, path.name)
