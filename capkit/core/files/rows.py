"""A grid to typed rows: find the header, then read each field as its column says."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import chain, islice, pairwise
from typing import Any

from capkit.core.errors import InputError, Problems, warn
from capkit.core.files.columns import Column, Row, Table, fold
from capkit.core.files.forms import units
from capkit.core.files.forms.totals import totals_among
from capkit.core.files.grids import Grid
from capkit.core.files.values import NUMERIC_KINDS, YES, BadValue, habits_of, is_clock, is_empty, parse
from capkit.core.wording import some

MOST_TITLE_ROWS = 100
_MOST_FAULTS = 1_000
_MOST_BARE_MINUTES = 20
_TWO_PARTS = re.compile(r"[0-5]?\d:[0-5]\d")
_DASHES = re.compile(r"\s*[-–—]+\s*")
_NO_TIME = re.compile(r"\s*([-–—|]+|pass(es)?|durch)\s*", re.IGNORECASE)
_NO_UNIT = re.compile(r"\s*([-–—]*|[(\[].*[)\]]|units?:?|einheit|text|name|id|list|yes/no)\s*", re.IGNORECASE)
_FENCE = re.compile(r"```\w*")
# Headers, as `fold` leaves them.
REMARKS = re.compile("remark|note|comment|descr|bemerk|备注|operator|source|colou?r|^unnamed|^index$")
_STATUS = re.compile("status$|^state$|^cancel(l?ed)?$")
_CANCELLED = re.compile(r"\W*(cancel(l?ed)?|canc|ausfall|ausgefallen|fällt aus|annulée?|supprimée?|取消)\b", re.I)


@dataclass(frozen=True)
class Header:
    """`found` has the position of each of the table's columns, and `missing` the names of those it must have."""

    grid: Grid
    number: int
    fields: Sequence[Any]
    found: dict[int, Column]
    missing: list[str]
    unit_of_others: str = ""

    def rows(self, table: Table, problems: Problems) -> list[Row]:
        """The rows that have no fault. Each fault goes to `problems`."""
        try:
            return _read(self, table, problems) if _header_is_sound(self, table, problems) else []
        except InputError as error:
            problems.messages += error.problems
            return []


def find_header(grids: Sequence[Grid], table: Table) -> Header | None:
    """The row, under any separator, that names the most columns; None if there is nothing in the file."""
    by_header = {fold(column.name): column for column in table.columns}
    for column in table.columns:
        if column.clock_name:
            by_header.setdefault(fold(column.clock_name), replace(column, kind="clock"))
    headers, faults = [], []
    for grid in grids:
        try:
            filled = ((number, row) for number, row in enumerate(grid.rows(), 1) if not all(map(is_empty, row)))
            for (number, fields), (_, below) in islice(pairwise(chain(filled, [(0, ())])), MOST_TITLE_ROWS):
                keys = [fold(field) if isinstance(field, str) else "" for field in fields]
                found = {position: by_header[key] for position, key in enumerate(keys) if key in by_header}
                found |= _by_other_names(keys, found, table)
                found = dict(sorted((found | _with_other_units(fields, below, found, table)).items()))
                names = {column.name for column in found.values()}
                missing = [c.name for c in table.columns if (c.required or c.needs_header) and c.name not in names]
                headers.append(Header(grid, number, fields, found, missing))
                if found and not missing and sum(not is_empty(field) for field in fields) > 1:
                    break
        except InputError as fault:
            faults.append(fault)
    best = max(headers, key=lambda h: (-len(h.missing), len(h.found), len(h.fields) if h.found else 0), default=None)
    if faults and (best is None or not best.found):
        raise faults[0]
    return best


def _by_other_names(keys: list[str], found: dict[int, Column], table: Table) -> dict[int, Column]:
    named = {column.name for column in found.values()}
    more = {}
    # A duration under another name must give its unit: an interval of 30 is hardly in seconds.
    for column in (column for column in table.columns if column.name not in named and column.kind != "seconds"):
        if key := next((key for key in map(fold, column.also) if key in keys), None):
            more[keys.index(key)] = replace(column, kind="clock") if column.clock_name else column
    return more


def _with_other_units(
    fields: Sequence[Any], below: Sequence[Any], found: dict[int, Column], table: Table
) -> dict[int, Column]:
    """Such as "Length (km)", or "Length" with a unit in the row below."""
    named = {column.name for column in found.values()}
    absent = [c for c in table.columns if c.name not in named and c.kind in (*NUMERIC_KINDS, "clock")]
    by_stem = {fold(name): c for c in absent for name in (*c.also, c.name, units.stem_of(c))}
    more: dict[int, Column] = {}
    for position, field in enumerate(fields):
        if not by_stem or position in found or not isinstance(field, str):
            continue
        name, unit = (field, "") if fold(field) in by_stem and "%" not in field else units.split_header(field)
        if not unit:
            unit = next((word for word in ("minute", "seconds") if word in fold(name)), "")
        under = below[position] if position < len(below) and isinstance(below[position], str) else ""
        stated = unit or next((unit for _, unit in units.amounts(re.sub("[¼½¾]", "0", under.strip()))), under)
        column = by_stem.get(fold(name))
        is_bare = column and column.short and not unit
        if column and column.name not in named and ((stated and units.size_in(column, stated)) or is_bare):
            named.add(column.name)
            more[position] = replace(column, written_in=units.spelt(unit) or units.IN_EACH_CELL)
    return more


def typed_rows(grids: Sequence[Grid], table: Table, problems: Problems) -> list[Row]:
    """The rows that have no fault. Each fault goes to `problems`."""
    try:
        header = find_header(grids, table)
    except InputError as error:
        problems.messages += error.problems
        return []
    return header.rows(table, problems) if header else []


def _header_is_sound(header: Header, table: Table, problems: Problems) -> bool:
    place, before = header.grid.place(header.number), len(problems.messages)
    unused = [f.strip() for i, f in enumerate(header.fields) if i not in header.found and isinstance(f, str)]
    if header.missing and not header.found:
        problems.add(place, f"there is no header row. It must name the columns {', '.join(header.missing)}.")
        return False
    for name in header.missing:
        near = get_close_matches(name, unused, n=1)
        problems.add(place, f'there is no column "{name}".' + (f' Is "{near[0]}" meant for it?' if near else ""))
    kinds = [(column.name, column.kind) for column in header.found.values()]
    for name, _ in {kind for kind in kinds if kinds.count(kind) > 1}:
        problems.add(place, f'there are two columns "{name}". Remove or rename one.')
    for position, column in header.found.items():
        if column.written_in == "min" and column.unit != "min" and str(header.fields[position]).endswith("min"):
            warn(f'{place}: the column "{header.fields[position]}" is read as {column.name}, given in minutes.')
    return len(problems.messages) == before


def _name_unread_columns(header: Header, used: Collection[int], table: Table) -> None:
    place, found = header.grid.place(header.number), [column.name for column in header.found.values()]
    absent = {fold(name): name for name in table.column_names if name not in found}
    for position, typed in enumerate(header.fields):
        if position in used or not isinstance(typed, str) or not (key := fold(typed)):
            continue
        if near := get_close_matches(key, absent, n=1, cutoff=0.8):
            warn(f'{place}: the column "{typed.strip()}" is ignored. Did you mean "{absent[near[0]]}"?')
        elif not (REMARKS.search(key) or _STATUS.search(key)) and table.telling(key, found):
            advice = f"If it is one of {', '.join(table.column_names)}, rename it. If it is a remark, call it one."
            warn(f'{place}: the column "{typed.strip()}" is not read, though it could change the answer. {advice}')


def _is_cancelled(header: Any, status: Any) -> bool:
    return bool(_CANCELLED.match(str(status))) or (fold(header).startswith("cancel") and fold(status) in YES)


def _other_columns(header: Header, table: Table) -> dict[int, Column]:
    if table.others is None:
        return {}
    others: dict[int, Column] = {}
    names, unknown = set(), units.IN_EACH_CELL if table.others.short else ""
    for position, field in enumerate(header.fields):
        if position not in header.found and not is_empty(field):
            try:
                name = parse(Column("header"), field, habits_of((), ""))
            except BadValue as fault:
                raise InputError(f"{header.grid.place(header.number)}: a header {fault}") from None
            if not re.match(table.others_begin, name, re.IGNORECASE):
                continue
            if name in names:
                raise InputError(f'{header.grid.place(header.number)}: there are two columns "{name}".')
            names.add(name)
            others[position] = replace(table.others, name=name, written_in=header.unit_of_others or unknown)
    return others


def _body(
    header: Header, used: dict[int, Column], table: Table, problems: Problems, cancelled: dict[str, str]
) -> Iterator[tuple[str, list[Any]]]:
    """Each row's place and fields. `cancelled` gains the number of each such row, by its place."""
    grid, width = header.grid, len(header.fields)
    statuses = [p for p, field in enumerate(header.fields) if p not in used and _STATUS.search(fold(field))]
    rows = []
    for number, fields in islice(enumerate(grid.rows(), 1), header.number, None):
        if any(_is_cancelled(header.fields[p], fields[p]) for p in statuses if p < len(fields)):
            cancelled[grid.place(number)] = str(number)
        picked = [fields[position] if position < len(fields) else None for position in used]
        fence = len(fields) == 1 and _FENCE.fullmatch(str(fields[0]))
        if not all(map(is_empty, picked)) and list(fields) != list(header.fields) and not fence:
            rows.append((number, picked, len(fields), all(map(is_empty, fields[width:]))))
        if len(rows) > table.most_rows:
            raise InputError(f"{grid.label}: the table is over the limit of {table.most_rows:,} rows.")
    # A separator may end every row. In one row alone it is more likely a decimal comma that has shifted the rest.
    widest = max(width, min((count for _, _, count, _ in rows), default=0))
    for number, picked, count, ends_empty in rows:
        if grid.ragged_is_error and (count > widest or not ends_empty):
            cause = f"it has {count} fields, but the header has {width}. Quote a value that holds the separator."
            problems.add(grid.place(number), cause)
        else:
            yield grid.place(number), picked


def _under_row_of_units(used: dict[int, Column], place: str, fields: list[Any]) -> dict[int, Column] | None:
    """The columns with the units that this row gives them. None if it is a row like the others."""
    stated = {}
    for (position, column), field in zip(used.items(), fields, strict=True):
        text = "" if field is None else str(field)
        if column.kind in (*NUMERIC_KINDS, "clock") and text.strip("-–— ()[]"):
            if not (units.is_unit(text) or units.size_in(column, text)):
                return None
            stated[position] = text.strip()
        elif not _NO_UNIT.fullmatch(text):
            return None
    for position, unit in stated.items():
        column = used[position]
        size = units.size_in(column, unit)
        if size is None:
            own = f"is in {column.unit}" if column.unit else "has no unit"
            raise InputError(f'{place}: the unit of {_shown_name(column)} is given as "{unit}", but it {own}.')
        if size != 1 and column.written_in != units.IN_EACH_CELL and column.kind != "clock":
            warn(f'{place}: {column.name} is read in "{unit}", as this row says, and not as its header says.')
    return used | {p: replace(used[p], written_in=units.spelt(unit)) for p, unit in stated.items()} if stated else None


def _with_short_durations(used: dict[int, Column], body: list[list[Any]], label: str) -> dict[int, Column]:
    """The columns, each with a unit. Fields such as 2:30 get their hours."""
    short = {place: column for place, column in enumerate(used.values()) if column.short}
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
    return {
        position: replace(column, written_in=unit) if place in bare else column
        for place, (position, column) in enumerate(used.items())
    }


def _read(header: Header, table: Table, problems: Problems) -> list[Row]:
    others = _other_columns(header, table)
    used = header.found | others
    _name_unread_columns(header, used, table)
    cancelled: dict[str, str] = {}
    body = list(_body(header, used, table, problems, cancelled))
    if cancelled:
        warn(f"{header.grid.label}: these rows are cancelled, and so are left out: {some(cancelled.values())}.")
    body = [row for row in body if not all(is_empty(f) or _DASHES.fullmatch(str(f)) for f in row[1])]  # rules
    if body and (with_units := _under_row_of_units(used, *body[0])):
        used, body = with_units, body[1:]
    used = _with_short_durations(used, [picked for _, picked in body], header.grid.label)
    for place_in_row, column in enumerate(used.values()):
        if not column.required and column.kind not in ("text", "list"):
            empty = _NO_TIME if column.kind in ("time", "clock") else _DASHES
            for _, picked in body:
                if isinstance(picked[place_in_row], str) and empty.fullmatch(picked[place_in_row]):
                    picked[place_in_row] = None
    fields = (pair for _, picked in body for pair in zip(used.values(), picked, strict=True))
    habits = habits_of(fields, header.grid.usual_mark)
    if habits.unsure:
        warn(
            f"{header.grid.label}: its times are taken to be clock times with no colon, as 0805 and 8.05 are 08:05. "
            "If they are seconds, write them with no leading zeros under a header that ends in _s."
        )
    totals = totals_among([picked for _, picked in body], list(used.values()), habits)
    rows = []
    for place, picked in (row for index, row in enumerate(body) if index not in totals and row[0] not in cancelled):
        row, before = Row(place), len(problems.messages)
        given = {column.name for column, field in zip(used.values(), picked, strict=True) if not is_empty(field)}
        for (position, column), field in zip(used.items(), picked, strict=True):
            if column.name in given and is_empty(field) and position not in others:
                continue  # given in its other form, as seconds or as a clock time
            values = row.others if position in others else row
            try:
                value = parse(column, field, habits)
                if values.setdefault(column.name, value) != value:
                    raise BadValue(f"is given twice, as {values[column.name]} and as {value} seconds.")
            except BadValue as fault:
                if not column.lenient:
                    problems.add(place, f"{_shown_name(column)} {fault}")
            if column.kind in ("time", "clock") and is_clock(column, field, habits):
                row.clocks.add(column.name)
        for column in table.columns:
            row.setdefault(column.name, column.default)
        if len(problems.messages) == before:
            rows.append(row)
        elif len(problems.messages) > _MOST_FAULTS:
            break
    return rows


def _shown_name(column: Column) -> str:
    return column.name.removesuffix("_s") if column.kind == "clock" else column.name
