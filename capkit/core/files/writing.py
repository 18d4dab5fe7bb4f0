"""Tables to CSV text and to workbooks. Names stay text: no spreadsheet runs them, and we read them back unchanged."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
lazy import openpyxl

from capkit.core.files.columns import Table
from capkit.core.files.decoding import decode
from capkit.core.files.grids import BEFORE_A_FORMULA, plain
from capkit.core.files.values import join_list

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # which no workbook can hold
_LONGEST_SHEET_NAME = 31
_NARROWEST, _WIDEST = 12, 60


def csv_text(frame: pd.DataFrame) -> str:
    """Commas, decimal points and no index. Lists are joined by spaces, and booleans are yes and no."""
    text = "".join((",".join(map(_csv_field, row)) or '""') + "\n" for row in _rows(frame))
    return f"\ufeff{text}" if not text.isascii() and decode(text.encode(), "").doubt else text


def _csv_field(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = BEFORE_A_FORMULA.sub("'", value)
    return '"' + text.replace('"', '""') + '"' if re.search('[,;"\t\n\r]', text) else text


def workbook_bytes(sheets: Mapping[str, pd.DataFrame], tables: Iterable[Table] = ()) -> bytes:
    """A sheet for each frame. Where `tables` describes it, each header has a note and names are formatted as text."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    described = {table.name: table for table in tables}
    for name, frame in sheets.items() or [("empty", pd.DataFrame())]:
        sheet = book.create_sheet(_sheet_name(name, book.sheetnames))
        _fill(sheet, frame)
        if name in described:
            _annotate(sheet, described[name])
    buffer = io.BytesIO()
    book.save(buffer)
    return _undated(buffer)


def _rows(frame: pd.DataFrame) -> Iterator[list[Any]]:
    yield [str(name) for name in frame.columns]
    for row in frame.itertuples(index=False, name=None):
        yield [_field(plain(value)) for value in row]


def _field(value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return join_list(_field(item) for item in value)
    if isinstance(value, float):
        return str(value) if not math.isfinite(value) else int(value) if value.is_integer() else value
    return value if value is None or isinstance(value, int | str) else str(value)


def _sheet_name(name: str, taken: list[str]) -> str:
    stem = re.sub(r"[\x00-\x1f\\/*?:\[\]']", "_", str(name)) or "_"
    title, number = stem[:_LONGEST_SHEET_NAME], 1
    while title.casefold() in (other.casefold() for other in taken):
        number += 1
        title = f"{stem[: _LONGEST_SHEET_NAME - 5]} {number}"
    return title


def _fill(sheet: Any, frame: pd.DataFrame) -> None:
    widths: dict[int, int] = {}
    for number, row in enumerate(_rows(frame), 1):
        for position, value in enumerate(row, 1):
            if value is None or value == "":
                continue
            cell = sheet.cell(number, position)
            if isinstance(value, str):
                cell.value = _CONTROL.sub("\ufffd", value)
                cell.data_type, cell.number_format = "s", "@"
            else:
                cell.value = value
            if number == 1:
                cell.font = openpyxl.styles.Font(bold=True)
            widths[position] = max(widths.get(position, 0), len(str(value)) + 3)
    for position, width in widths.items():
        letter = sheet.cell(1, position).column_letter
        sheet.column_dimensions[letter].width = min(max(width, _NARROWEST), _WIDEST)
    sheet.freeze_panes = "A2"


def _annotate(sheet: Any, table: Table) -> None:
    columns = {column.name: column for column in table.columns}
    # The settings run down the first column, and every other table's columns along the first row.
    for cell in sheet["A"][1:] if table.name == "case" else sheet[1]:
        column = columns.get(cell.value, table.others)
        if column:
            cell.comment = openpyxl.comments.Comment(column.help, "capkit", height=130, width=320)
            if column.kind in ("text", "list") and table.name != "case":
                sheet.column_dimensions[cell.column_letter].number_format = "@"  # so that Excel leaves 007 alone


def _undated(buffer: io.BytesIO) -> bytes:
    """Without the time of writing, the same tables give the same bytes."""
    undated = io.BytesIO()
    with zipfile.ZipFile(buffer) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            data = source.read(name)
            if name == "docProps/core.xml":
                data = re.sub(rb"\d{4}-\d\d-\d\dT[\d:.]+", b"2000-01-01T00:00:00", data)
            target.writestr(zipfile.ZipInfo(name, (2000, 1, 1, 0, 0, 0)), data, zipfile.ZIP_DEFLATED)
    return undated.getvalue()
