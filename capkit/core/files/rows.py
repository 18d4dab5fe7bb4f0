"""The rows under a header, with each field read as its column says."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from capkit.core.errors import InputError, Problems, warn
from capkit.core.files.columns import Column, Row, fold
from capkit.core.files.forms import units
from capkit.core.files.forms.totals import totals_among
from capkit.core.files.headers import STATUS, Header, columns_to_read
from capkit.core.files.values import NUMERIC_KINDS, YES, BadValue, Habits, habits_of, is_clock, is_empty, parse
from capkit.core.wording import some

_MOST_FAULTS = 1_000
_MOST_BARE_MINUTES = 20
_TWO_PARTS = re.compile(r"[0-5]?\d:[0-5]\d")
_DASHES = re.compile(r"\s*[-–—]+\s*")
_NO_TIME = re.compile(r"\s*([-–—|]+|pass(es)?|durch)\s*", re.IGNORECASE)
_NO_UNIT = re.compile(r"\s*([-–—]*|[(\[].*[)\]]|units?:?|einheit|text|name|id|list|yes/no)\s*", re.IGNORECASE)
_FENCE = re.compile(r"```\w*")
_CANCELLED = re.compile(r"\W*(cancel(l?ed)?|canc|ausfall|ausgefallen|fällt aus|annulée?|supprimée?|取消)\b", re.I)


type Body = dict[int, list[Any]]  # the fields of the columns that are read, by the number of their row


def typed_rows(header: Header, problems: Problems) -> list[Row]:
    """The rows that have no fault. Each fault in a row goes to `problems`, and one of the whole table is raised."""
    grid, used = header.grid, columns_to_read(header)
    body, cancelled = _body(header, used, problems)
    if cancelled:
        warn(f"{grid.label}: these rows are cancelled, and so are left out: {some(map(str, cancelled))}.")
    columns = list(used.values())
    first = next(iter(body), None)
    if first and (with_units := _under_row_of_units(columns, grid.place(first), body[first])):
        columns = with_units
        del body[first]
    fields = list(body.values())
    columns = _with_short_durations(columns, fields, grid.label)
    _empty_dashes(columns, fields)
    habits = habits_of((pair for own in fields for pair in zip(columns, own, strict=True)), grid.usual_mark)
    if habits.unsure:
        warn(
            f"{grid.label}: its times are taken to be clock times with no colon, as 0805 and 8.05 are 08:05. "
            "If they are seconds, write them with no leading zeros under a header that ends in _s."
        )
    rows, totals = [], totals_among(fields, columns, habits)
    for index, (number, own) in enumerate(body.items()):
        if index in totals or number in cancelled:
            continue
        row = Row(grid.place(number))
        faults = list(_fill(row, list(zip(columns, own, strict=True)), len(header.found), habits))
        for cause in faults:
            problems.add(row.place, cause)
        if not faults:
            rows.append(row.with_defaults(header.table))
        elif len(problems.messages) > _MOST_FAULTS:
            break
    return rows


def _fill(row: Row, fields: list[tuple[Column, Any]], listed: int, habits: Habits) -> Iterator[str]:
    """Give the row its values, and yield its faults. The columns after the `listed` ones are the table's others."""
    given = {column.name for column, field in fields if not is_empty(field)}
    for place, (column, field) in enumerate(fields):
        if place < listed and column.name in given and is_empty(field):
            continue  # given in its other form, as seconds or as a clock time
        values = row if place < listed else row.others
        try:
            value = parse(column, field, habits)
            if values.setdefault(column.name, value) != value:
                raise BadValue(f"is given twice, as {values[column.name]} and as {value} seconds.")
        except BadValue as fault:
            if not column.lenient:
                yield f"{_shown_name(column)} {fault}"
        if column.kind in ("time", "clock") and is_clock(column, field, habits):
            row.clocks.add(column.name)


def _body(header: Header, used: Collection[int], problems: Problems) -> tuple[Body, list[int]]:
    """With the numbers of the rows that are cancelled. Those stay in it, since a total may count them."""
    grid, width = header.grid, len(header.fields)
    statuses = [p for p, field in enumerate(header.fields) if p not in used and STATUS.search(fold(field))]
    rows, cancelled = [], []
    for number, fields in grid.rows():
        if number <= header.number:
            continue
        if any(_is_cancelled(header.fields[p], fields[p]) for p in statuses if p < len(fields)):
            cancelled.append(number)
        picked = [fields[position] if position < len(fields) else None for position in used]
        is_fence = len(fields) == 1 and _FENCE.fullmatch(str(fields[0]))
        if not all(map(is_empty, picked)) and fields != header.fields and not is_fence:
            rows.append((number, picked, len(fields), all(map(is_empty, fields[width:]))))
        if len(rows) > header.table.most_rows:
            raise InputError(f"{grid.label}: the table is over the limit of {header.table.most_rows:,} rows.")
    # A separator may end every row. In one row alone it is more likely a decimal comma that has shifted the rest.
    widest = max(width, min((count for _, _, count, _ in rows), default=0))
    body = {}
    for number, picked, count, ends_empty in rows:
        if grid.ragged_is_error and (count > widest or not ends_empty):
            cause = f"it has {count} fields, but the header has {width}. Quote a value that holds the separator."
            problems.add(grid.place(number), cause)
        elif not all(is_empty(field) or _DASHES.fullmatch(str(field)) for field in picked):  # a line across the table
            body[number] = picked
    return body, cancelled


def _is_cancelled(header: Any, status: Any) -> bool:
    return bool(_CANCELLED.match(str(status))) or (fold(header).startswith("cancel") and fold(status) in YES)


def _under_row_of_units(columns: list[Column], place: str, fields: list[Any]) -> list[Column] | None:
    """The columns with the units that this row gives them. None if it is a row like the others."""
    stated = []
    for column, field in zip(columns, fields, strict=True):
        text = "" if field is None else str(field)
        is_stated = column.kind in (*NUMERIC_KINDS, "clock") and text.strip("-–— ()[]")
        if is_stated and (units.is_unit(text) or units.size_in(column, text)):
            stated.append(text.strip())
        elif not is_stated and _NO_UNIT.fullmatch(text):
            stated.append("")
        else:
            return None
    if not any(stated):
        return None
    return [_in_unit(own, unit, place) if unit else own for own, unit in zip(columns, stated, strict=True)]


def _in_unit(column: Column, unit: str, place: str) -> Column:
    size = units.size_in(column, unit)
    if size is None:
        own = f"is in {column.unit}" if column.unit else "has no unit"
        raise InputError(f'{place}: the unit of {_shown_name(column)} is given as "{unit}", but it {own}.')
    if size != 1 and column.written_in != units.IN_EACH_CELL and column.kind != "clock":
        warn(f'{place}: {column.name} is read in "{unit}", as this row says, and not as its header says.')
    return replace(column, written_in=units.spelt(unit))


def _with_short_durations(columns: list[Column], body: list[list[Any]], label: str) -> list[Column]:
    """The columns, each with a unit. Fields such as 2:30 get their hours."""
    short = {place: column for place, column in enumerate(columns) if column.short}
    clocks = [(row, place) for row in body for place in short if _TWO_PARTS.fullmatch(str(row[place]).strip())]
    if any(not row[place].strip().startswith(("0:", "00:")) for row, place in clocks):
        for row, place in clocks:
            if short[place].written_in != units.MINUTES_AND_SECONDS:
                row[place] = "0:" + row[place].strip().zfill(5)
    bare = [place for place, column in short.items() if column.written_in == units.IN_EACH_CELL]
    texts = (str(row[place]).strip().replace(",", ".") for row in body for place in bare)
    longest = max((abs(float(text)) for text in texts if re.fullmatch(r"-?\d*\.?\d+", text)), default=0)
    unit = "minutes" if longest <= _MOST_BARE_MINUTES else "seconds"
    if 0 < longest < 60:
        warn(f'{label}: its times have no unit, and are taken as {unit}. Write "(min)" or "(s)" in the header.')
    return [replace(column, written_in=unit) if place in bare else column for place, column in enumerate(columns)]


def _empty_dashes(columns: list[Column], body: list[list[Any]]) -> None:
    """A dash stands for nothing, where no name is meant and the field may be empty."""
    for place, column in enumerate(columns):
        if not column.required and column.kind not in ("text", "list"):
            nothing = _NO_TIME if column.kind in ("time", "clock") else _DASHES
            for row in body:
                if nothing.fullmatch(str(row[place])):
                    row[place] = None


def _shown_name(column: Column) -> str:
    return column.name.removesuffix("_s") if column.kind == "clock" else column.name
