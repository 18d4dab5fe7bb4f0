"""The sheets of an .xlsx workbook as grids of what the planner sees in them."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

lazy from openpyxl import load_workbook, utils

from capkit.core.errors import InputError
from capkit.core.files.archives import require_modest
from capkit.core.files.grids import Grid, read_bytes
from capkit.core.files.values import DAY_S, ExcelNumber, Unreadable
from capkit.core.limits import MOST_TABLE_BYTES
from capkit.core.wording import brief_clock, clock

SUFFIXES = (".xlsx", ".xlsm")
OTHER_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
_MOST_UNPACKED_BYTES = 4 * MOST_TABLE_BYTES
_MOST_FIELDS = 10_000_000
_LAST_ROW = 1_048_576
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")


class Workbook:
    def __init__(self, path: Path) -> None:
        self.name = path.name
        self._data = read_bytes(path)
        if path.suffix.lower() in OTHER_SUFFIXES or self._data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{self.name}: this is another format, or has a password. Save it as a plain .xlsx file.")
        with self._faults():
            self._archive = zipfile.ZipFile(io.BytesIO(self._data))
            require_modest(self._archive, self.name, _MOST_UNPACKED_BYTES)
            self._values = self._load(data_only=True)
            self.sheet_names: list[str] = [sheet.title for sheet in self._values.worksheets]

    def grid(self, name: str, label: str) -> Grid:
        with self._faults():
            sheet = self._values[name]
            member = self._archive.getinfo(sheet._worksheet_path)
            if member.file_size > MOST_TABLE_BYTES:
                raise InputError(f"{label}: unpacked, it is over the limit of {MOST_TABLE_BYTES / 1e6:,.0f} MB.")
            xml = self._archive.read(member)  # read-only sheets do not list their merged cells
            rows = [[_field(cell) for cell in row] for row in self._rows(sheet)]
            if _FORMULA.search(xml):
                self._mark_formulas_never_computed(name, rows)
            _fill_merged(rows, [merged.decode() for merged in _MERGED.findall(xml)])
        return Grid(label, lambda: rows)

    @cached_property
    def _formulas(self) -> Any:
        return self._load(data_only=False)

    def _load(self, data_only: bool) -> Any:
        return load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    def _rows(self, sheet: Any) -> Iterator[Any]:
        sheet.reset_dimensions()  # some programs state them wrongly
        fields = 0
        for number, row in enumerate(sheet.iter_rows(), 1):
            fields += len(row)
            if fields > _MOST_FIELDS or number > _LAST_ROW:
                raise InputError(f'{self.name}: sheet "{sheet.title}" is over the limit of {_MOST_FIELDS:,} cells.')
            yield row

    def _mark_formulas_never_computed(self, name: str, rows: list[list[Any]]) -> None:
        fault = Unreadable(
            "is a formula with no stored result. Open the workbook in a spreadsheet program and save it."
        )
        for fields, values, cells in zip(
            rows, self._rows(self._values[name]), self._rows(self._formulas[name]), strict=True
        ):
            for position, (value, cell) in enumerate(zip(values, cells, strict=True)):
                if cell.data_type == "f" and value.value is None and value.data_type == "n":
                    fields[position] = fault

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions that openpyxl skips
                yield
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise on a damaged file
            cause = str(error.__cause__ or error).partition("\n")[0][:200]
            raise InputError(f"{self.name}: this is not an .xlsx workbook, or it is damaged ({cause}).") from error


def _field(cell: Any) -> Any:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"is the spreadsheet error {value}.")
    if value is None or isinstance(value, str | bool):
        return value
    shown = cell.number_format or ""
    if isinstance(value, int | float):
        if re.fullmatch("00+", shown) and value == int(value):
            return ExcelNumber(value, str(int(value)).zfill(len(shown)))
        return ExcelNumber(value, None) if "E+" in shown.upper() else value
    seconds = _seconds(value)
    if seconds is None or seconds < 0:
        return value
    return clock(seconds) if "s" in re.sub(r"\[\$.*?]", "", shown).lower() else brief_clock(seconds)


def _seconds(value: Any) -> int | None:
    """An Excel time in seconds. From 24:00 on, openpyxl gives it as a date in the first days of the calendar."""
    if isinstance(value, dt.timedelta):
        return round(value.total_seconds())
    days = 0
    if isinstance(value, dt.datetime) and (value.year, value.month) in ((1899, 12), (1900, 1), (1904, 1)):
        start = dt.date(1904, 1, 1) if value.year == 1904 else dt.date(1899, 12, 31)
        days, value = max(0, (value.date() - start).days), value.time()
    if not isinstance(value, dt.time):
        return None
    return days * DAY_S + value.hour * 3600 + value.minute * 60 + round(value.second + value.microsecond / 1e6)


def _fill_merged(rows: list[list[Any]], ranges: list[str]) -> None:
    """A value merged down a column holds for each of those rows."""
    for merged in ranges:
        left, top, _, bottom = utils.range_boundaries(merged)
        if top <= len(rows) and left <= len(rows[top - 1]):
            for row in rows[top:bottom]:
                row.extend([None] * (left - len(row)))
                row[left - 1] = rows[top - 1][left - 1]
