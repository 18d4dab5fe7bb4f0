"""The keys and values of case.toml, or of the `case` sheet, where the keys of nested tables are dotted."""

import json
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from capkit.core.errors import InputError, Problems, did_you_mean
from capkit.core.files.columns import Column, Row, fold
from capkit.core.files.decoding import decode
from capkit.core.files.grids import Grid
from capkit.core.files.values import BadValue, ExcelNumber, Habits, Unreadable, habits_of, is_empty, parse, trim

FORMAT = 1


class Setting(NamedTuple):
    key: str
    field: Any
    place: str
    from_sheet: bool = False


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Tables as dotted keys. None is left out."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value


def nest(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Dotted keys as tables. The third part of a key is a name of the user's, which may have dots of its own."""
    nested: dict[str, Any] = {}
    for key, value in pairs:
        *path, last = key.split(".", 2)
        table = nested
        for part in path:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f'The setting "{part}" is given both as a value and as a table.')
        table[last] = value
    return nested


def settings_frame(settings: Mapping[str, Any]) -> pd.DataFrame:
    """The `case` table of a case that is to be written. Values stay typed, and None is left out."""
    return pd.DataFrame(flatten(settings), columns=["key", "value"], dtype=object)


def from_toml(data: bytes, label: str) -> list[Setting]:
    decoded = decode(data, label, prefer_utf8=True)
    text = decoded.text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    try:
        pairs = list(flatten(tomllib.loads(re.sub(r"(?m)^```\w*$", "", text))))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label}: this is not valid TOML: {error}. Text needs straight quotes.") from error
    return [Setting(key, decoded.trusted(value), label) for key, value in pairs]


def from_grid(grid: Grid) -> list[Setting]:
    """Rows under a `key`, `value` header. With no header, the first two columns."""
    rows = [(number, [*row, None, None]) for number, row in grid.rows()]
    keys, values = 0, 1
    for index, (_, row) in enumerate(rows):
        folded = [fold(field) for field in row]
        if "key" in folded and "value" in folded:
            keys, values, rows = folded.index("key"), folded.index("value"), rows[index + 1 :]
            break
    pairs = ((number, row[keys], row[values]) for number, row in rows if len(row) > max(keys, values))
    return [
        Setting(trim(str(key or "")), value, grid.place(number), from_sheet=not len(grid.index))
        for number, key, value in pairs
        if not is_empty(value)
    ]


def typed_settings(
    settings: Sequence[Setting], columns: Sequence[Column], problems: Problems, label: str, groups: Collection[str] = ()
) -> Row:
    """A key that is at fault takes its default, or None. Keys under one of `groups` go to `others` as plain values."""
    by_key = {fold(column.name): column for column in columns}
    group_by_key = {fold(group): group for group in groups}
    for setting in settings:
        if fold(setting.key) == "format":
            _require_known_format(setting)
    known = [(by_key[fold(s.key)], s.field) for s in settings if fold(s.key) in by_key]
    habits = habits_of(known, "" if any(setting.from_sheet for setting in settings) else ".")
    row, seen = Row(label), set()
    for setting in settings:
        group, dot, rest = setting.key.partition(".")
        column = by_key.get(fold(setting.key))
        name = column.name if column else setting.key
        try:
            if name in seen:
                raise BadValue("is given twice.")
            seen.add(name)
            if column:
                row[name] = parse(column, setting.field, habits)
            elif dot and fold(group) in group_by_key:
                row.others[f"{group_by_key[fold(group)]}.{trim(rest)}"] = _plain_value(setting)
            elif fold(name) != "format":
                names = [column.name for column in columns]
                hint = (
                    did_you_mean(name, names) or f" The keys are: {', '.join([*names, *(f'{g}.*' for g in groups)])}."
                )
                problems.add(setting.place, f'there is no key "{name}".{hint}')
        except BadValue as fault:
            problems.add(setting.place, f"{name} {fault}")
    for column in columns:
        if column.required and column.name not in seen:
            problems.add(label, f"{column.name} is missing.")
        row.setdefault(column.name, None if column.required else column.default)
    return row


def _require_known_format(setting: Setting) -> None:
    try:
        number = parse(Column("format", "whole", least=1), setting.field, Habits())
    except BadValue as fault:
        raise InputError(f"{setting.place}: format {fault}") from None
    if number > FORMAT:
        raise InputError(
            f"{setting.place}: the case is in format {number}, but this version of capkit reads format {FORMAT}. "
            "Upgrade capkit."
        )


def _plain_value(setting: Setting) -> Any:
    """On a sheet, text that is a TOML value, such as [1, 2] or "007" in quotes, is that value."""
    field = setting.field
    if isinstance(field, Unreadable):
        raise BadValue(field.cause)
    if isinstance(field, ExcelNumber):
        return field.value
    return sheet_value(field) if setting.from_sheet and isinstance(field, str) else field


def sheet_value(text: str) -> Any:
    text = trim(text)
    if text.startswith(("[", '"')) or text in ("true", "false"):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except ValueError, RecursionError:
            pass
    return text


def sheet_text(value: Any) -> Any:
    """What to put on a sheet so that `sheet_value` gives `value`."""
    if isinstance(value, bool | list) or (isinstance(value, str) and (not value or sheet_value(value) != value)):
        return json.dumps(value, ensure_ascii=False)
    return value
