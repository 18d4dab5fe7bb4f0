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
from functools import cache
from itertools import islice
from os import PathLike
from pathlib import Path

import pandas as pd

from capkit.core.errors import InputError, Problems
from capkit.core.files import workbooks
from capkit.core.files.columns import REQUIRED, Column, Row, Table, fold
from capkit.core.files.grids import Grid, csv_grids, frame_grid, read_bytes
from capkit.core.files.headers import Header, find_header
from capkit.core.files.matrices import matrix_header
from capkit.core.files.output import finish_writing
from capkit.core.files.rows import typed_rows
from capkit.core.files.settings import from_grid, from_toml, settings_frame, typed_settings

__all__ = ["REQUIRED", "Column", "Row", "Source", "Table", "read_table", "settings_frame"]

type TableInput = str | PathLike[str] | pd.DataFrame
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *workbooks.SUFFIXES, *workbooks.OTHER_SUFFIXES)


class Source:
    """The tables and settings of one case. `name` is for messages, and `stem` is a name for a case that has none."""

    def __init__(
        self, name: str, stem: str, pattern: str, tables: Mapping[str, str], read: Callable[[str], list[Grid]]
    ) -> None:
        """Messages call a file or a sheet by its label. `tables` has each label's table, and `read` takes a label."""
        self.name = name
        self.stem = stem
        self._pattern = pattern
        self._read = cache(read)
        self._toml: Path | None = None
        self._other_files: list[str] = []
        self._labels: dict[str, list[str]] = {}
        for label, table in tables.items():
            self._labels.setdefault(fold(table), []).append(label)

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
        tables = {f"sheet {s}": s.casefold().removesuffix(".csv").removesuffix(".toml") for s in book.sheet_names}
        return cls(
            str(path), path.stem, "sheet {}", tables, lambda label: [book.grid(label.removeprefix("sheet "), label)]
        )

    @classmethod
    def of_frames(cls, frames: Mapping[str, pd.DataFrame]) -> Source:
        """The settings are the frame `case`; see `settings_frame`."""
        tables = {table: table for table in frames}
        return cls("the tables", "case", "{}", tables, lambda table: [frame_grid(frames[table], table)])

    @classmethod
    def _of_folder(cls, folder: Path) -> Source:
        try:
            finish_writing(folder)
            files = sorted(folder.iterdir())
        except OSError as error:
            raise InputError(f"{folder}: cannot be read: {error.strerror}.") from error
        # Only the case may differ: "routes (1).csv" and "_routes.csv" are other files.
        tables = [f for f in files if f.suffix.lower() == ".csv" and f.stem[:1].isalnum() and f.stem[-1].isalnum()]
        names = {file.name: file.stem for file in tables if fold(file.stem) != "case"}
        source = cls(str(folder), folder.resolve().name, "{}.csv", names, lambda file: _csv_file(folder / file))
        source._toml = next((file for file in files if file.name.lower() == "case.toml"), None)
        source._other_files = [f.name for f in files if f.suffix.lower() in _TABLE_SUFFIXES and f not in tables]
        return source

    def has(self, table: Table | str) -> bool:
        """Whether the file or sheet is there. "case" stands for the settings."""
        name = _name(table)
        return fold(name) in self._labels or (name == "case" and self._toml is not None)

    def label(self, table: Table | str) -> str:
        """How a message names the table: "cells.csv", "sheet cells" or "case.toml"."""
        label = self._pattern.format(_name(table))
        return "case.toml" if label == "case.csv" else label

    def also_known_as(self, table: Table, names: Sequence[str]) -> None:
        """Where the table is absent, the first file or sheet with one of these names stands for it."""
        for name in names:
            if not self.has(table) and self.has(name):
                self._labels[fold(table.name)] = self._labels.pop(fold(name))

    def other_than(self, tables: Sequence[Table]) -> dict[str, str]:
        """The labels of the files or sheets that are none of these, by their folded names."""
        known = {fold(table.name) for table in tables}
        others = {name: labels[0] for name, labels in self._labels.items() if name not in known}
        return others | {fold(file): file for file in self._other_files if file[0].isalnum()}

    def _grids(self, table: Table | str) -> list[Grid]:
        """The file under each separator that it may have, or the sheet. There are none if it is absent."""
        labels = self._labels.get(fold(_name(table)), [])
        if self.label(table) in labels:
            return self._read(self.label(table))
        if len(labels) > 1:
            raise InputError(f"{' and '.join(labels)} are the same table. Keep one.")
        return self._read(labels[0]) if labels else []

    def is_filled(self, table: Table) -> bool:
        """Whether it is there with more than a header. One that cannot be read counts, so that its fault is told."""
        try:
            return self.has(table) and len(list(islice(self._grids(table)[0].rows(), 2))) == 2
        except InputError:
            return True

    def fits(self, name: str, table: Table) -> bool:
        """Whether the file or sheet of this name has the table's columns."""
        with suppress(InputError):
            return _fits(self._grids(name), table)
        return False

    def matrix_header(self, name: str, table: Table, is_heading: Callable[[str], bool]) -> Header | None:
        """None unless the file or sheet of this name is a matrix. `rows` reads it, given this header."""
        with suppress(InputError):
            return matrix_header(self._grids(name), table, is_heading)
        return None

    def rows(
        self, table: Table, problems: Problems, *, required: bool = True, header: Header | None = None
    ) -> list[Row]:
        if required and not self.has(table):
            problems.add("", f"{self.label(table)} is missing. Its columns are {', '.join(table.column_names)}.")
        with problems.catching():
            if header := header or find_header(self._grids(table), table):
                return typed_rows(header, problems)
        return []

    def settings(self, columns: Sequence[Column], problems: Problems, groups: Collection[str] = ()) -> Row:
        """Typed settings. Unknown keys are faults, but those under one of `groups` go to `Row.others` untyped.

        `format` is checked here for every kind of case.
        """
        settings = []
        if self._toml:
            settings = from_toml(read_bytes(self._toml), self._toml.name)
        elif self.has("case"):
            settings = from_grid(self._grids("case")[0])
        elif needed := [column.name for column in columns if column.required]:
            problems.add("", f"{self.label('case')} is missing. It must give {', '.join(needed)}.")
            problems = Problems()  # so that no key is told to be missing too
        return typed_settings(settings, columns, problems, self.label("case"), groups)


def read_table(given: TableInput, table: Table, problems: Problems | None = None) -> list[Row]:
    """A table that stands alone: a CSV file, a DataFrame, or the sheet of a workbook that has its name or columns.

    With no `problems` to tell, faults are raised.
    """
    faults = Problems() if problems is None else problems
    grids, rows = _grids_alone(given, table), []
    with faults.catching():
        if header := find_header(grids, table):
            rows = typed_rows(header, faults)
    if problems is None:
        faults.raise_if_any()
    return rows


def _grids_alone(given: TableInput, table: Table) -> list[Grid]:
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
    fitting = [sheet for sheet in names if _fits([grids[sheet]], table)]
    if len(fitting) > 1:
        raise InputError(f'{path.name}: the sheets {", ".join(fitting)} all fit. Name the one to use "{table.name}".')
    return [grids[sheet] for sheet in fitting or names]


def _fits(grids: list[Grid], table: Table) -> bool:
    header = find_header(grids, table)
    return header is not None and not header.missing


def _name(table: Table | str) -> str:
    return table if isinstance(table, str) else table.name


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() in workbooks.SUFFIXES + workbooks.OTHER_SUFFIXES


def _csv_file(path: Path) -> list[Grid]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path.name}: this is a workbook or a zip archive, not a CSV file. Give it its own ending.")
    return csv_grids(data, path.name)
