"""Which row of a grid is its header, and which column each field of that row names."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import chain, islice, pairwise
from typing import Any

from capkit.core.errors import InputError, warn
from capkit.core.files.columns import Column, Table, fold
from capkit.core.files.forms import units
from capkit.core.files.grids import Grid
from capkit.core.files.values import NUMERIC_KINDS, BadValue, Habits, is_empty, parse

MOST_TITLE_ROWS = 100
# Headers, as `fold` leaves them.
REMARKS = re.compile("remark|note|comment|descr|bemerk|备注|operator|source|colou?r|^unnamed|^index$")
STATUS = re.compile("status$|^state$|^cancel(l?ed)?$")


@dataclass(frozen=True)
class Header:
    """`found` has the position of each of the table's columns, and `missing` the names of those it must have."""

    table: Table
    grid: Grid
    number: int
    fields: Sequence[Any]
    found: dict[int, Column]
    missing: list[str]
    unit_of_others: str = ""

    @property
    def place(self) -> str:
        return self.grid.place(self.number)


def find_header(grids: Sequence[Grid], table: Table) -> Header | None:
    """The row, under any separator, that names the most columns; None if there is nothing in the file."""
    headers, faults = [], []
    for grid in grids:
        try:
            for (number, fields), (_, below) in islice(pairwise(chain(grid.rows(), [(0, ())])), MOST_TITLE_ROWS):
                found = _by_name(fields, table)
                found = dict(sorted((found | _with_other_units(fields, below, found, table)).items()))
                missing = [own.name for own in _absent(table, found) if own.required or own.needs_header]
                headers.append(Header(table, grid, number, fields, found, missing))
                if found and not missing and sum(not is_empty(field) for field in fields) > 1:
                    break
        except InputError as fault:
            faults.append(fault)
    best = max(headers, key=lambda h: (-len(h.missing), len(h.found), len(h.fields) if h.found else 0), default=None)
    if faults and (best is None or not best.found):
        raise faults[0]
    return best


def _absent(table: Table, found: dict[int, Column]) -> list[Column]:
    named = {column.name for column in found.values()}
    return [column for column in table.columns if column.name not in named]


def _by_name(fields: Sequence[Any], table: Table) -> dict[int, Column]:
    """A time under any header but its own, such as "arrival" for arrival_s, is a clock time."""
    keys = [fold(field) if isinstance(field, str) else "" for field in fields]
    known = {fold(own.clock_name): replace(own, kind="clock") for own in table.columns if own.clock_name}
    known |= {fold(column.name): column for column in table.columns}
    found = {position: known[key] for position, key in enumerate(keys) if key in known}
    for column in _absent(table, found):
        # A duration under another name must give its unit: an interval of 30 is hardly in seconds.
        if column.kind != "seconds" and (key := next((key for key in map(fold, column.also) if key in keys), None)):
            found[keys.index(key)] = replace(column, kind="clock") if column.clock_name else column
    return found


def _with_other_units(
    fields: Sequence[Any], below: Sequence[Any], found: dict[int, Column], table: Table
) -> dict[int, Column]:
    """Such as "Length (km)", or "Length" with a unit in the row below."""
    absent = (column for column in _absent(table, found) if column.kind in (*NUMERIC_KINDS, "clock"))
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
        if (
            column
            and column in _absent(table, more)
            and ((stated and units.size_in(column, stated)) or (column.short and not unit))
        ):
            more[position] = replace(column, written_in=units.spelt(unit) or units.IN_EACH_CELL)
    return more


def columns_to_read(header: Header) -> dict[int, Column]:
    """By position: those that were found, then the table's others. A header that is at fault is refused."""
    if faults := [f"{header.place}: {cause}" for cause in _faults(header)]:
        raise InputError(faults)
    for position, column in header.found.items():
        typed = header.fields[position]
        if column.written_in == "min" and column.unit != "min" and typed.endswith("min"):
            warn(f'{header.place}: the column "{typed}" is read as {column.name}, given in minutes.')
    used = header.found | _other_columns(header)
    _name_unread_columns(header, used)
    return used


def _faults(header: Header) -> Iterator[str]:
    if header.missing and not header.found:
        yield f"there is no header row. It must name the columns {', '.join(header.missing)}."
        return
    for name in header.missing:
        near = get_close_matches(name, _unread(header, header.found), n=1)
        yield f'there is no column "{name}".' + (f' Is "{near[0]}" meant for it?' if near else "")
    kinds = [(column.name, column.kind) for column in header.found.values()]
    for name, _ in {kind for kind in kinds if kinds.count(kind) > 1}:
        yield f'there are two columns "{name}". Remove or rename one.'


def _unread(header: Header, used: Collection[int]) -> list[str]:
    return [f.strip() for position, f in enumerate(header.fields) if position not in used and isinstance(f, str)]


def _name_unread_columns(header: Header, used: Collection[int]) -> None:
    table, found = header.table, [column.name for column in header.found.values()]
    absent = {fold(column.name): column.name for column in _absent(table, header.found)}
    for typed in _unread(header, used):
        key, lead = fold(typed), f'{header.place}: the column "{typed}"'
        if near := get_close_matches(key, absent, n=1, cutoff=0.8):
            warn(f'{lead} is ignored. Did you mean "{absent[near[0]]}"?')
        elif key and not (REMARKS.search(key) or STATUS.search(key)) and table.telling(key, found):
            warn(
                f"{lead} is not read, though it could change the answer. "
                f"If it is one of {', '.join(table.column_names)}, rename it. If it is a remark, call it one."
            )


def _other_columns(header: Header) -> dict[int, Column]:
    model = header.table.others
    if model is None:
        return {}
    others: dict[int, Column] = {}
    names, unit = set(), header.unit_of_others or (units.IN_EACH_CELL if model.short else "")
    for position, field in enumerate(header.fields):
        if position in header.found or is_empty(field):
            continue
        try:
            name = parse(Column("header"), field, Habits())
        except BadValue as fault:
            raise InputError(f"{header.place}: a header {fault}") from None
        if name in names:
            raise InputError(f'{header.place}: there are two columns "{name}".')
        if re.match(header.table.others_begin, name, re.IGNORECASE):
            names.add(name)
            others[position] = replace(model, name=name, written_in=unit)
    return others
