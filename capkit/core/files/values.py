"""One field to one typed value, and lists back to text. Whatever could be read in two ways is refused."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

from capkit.core.errors import did_you_mean
from capkit.core.files.columns import Column, fold
from capkit.core.files.forms import units
from capkit.core.files.forms.clocks import bare_clocks, first_day, read_clock, read_moment, with_both_minutes
from capkit.core.limits import MOST_SECONDS

DAY_S = 86_400
_LONGEST_TEXT = 10_000
_LARGEST_NUMBER = 1e15
NUMERIC_KINDS = ("number", "whole", "seconds", "time")
YES = {"yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai", "si", "sí", "verdadero", "kyllä", "是"}
_NO = {"no", "n", "false", "0", "nein", "nei", "nej", "falsch", "non", "faux", "falso", "ei", "否"}
_EVENTS = {
    **dict.fromkeys(("a", "arr", "arrive", "arrives", "an"), "arrival"),
    **dict.fromkeys(("d", "dep", "depart", "departs", "ab"), "departure"),
}
_FRACTIONS = {"¼": 0.25, "½": 0.5, "¾": 0.75}
_ITEM = re.compile(r"""\s*(?:"((?:[^"]|"")*)"|'([^']*)'|[“„]([^“”]*)[“”]|([^\s"]\S*))(?=\s|$)""")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_EDGES = re.compile(r"^[\s\u200b\ufeff]+|(?<![\s\u200b\ufeff])[\s\u200b\ufeff]+$")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '’])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class BadValue(Exception):
    """The rest of a sentence that begins with the column's name."""


@dataclass(frozen=True)
class Unreadable:
    """A field that is an error if it is used."""

    cause: str


@dataclass(frozen=True)
class ExcelNumber:
    """A number whose display differs from its digits. `name` is how it reads as a name, if that can be known."""

    value: float
    name: str | None


@dataclass(frozen=True)
class Habits:
    """What a whole table shows of how it was written: its possible decimal marks, and the date that it starts on.

    `bare_clocks` has the kinds of column in which 0705 or 07.05 is a clock time. It is `unsure` if 705 is all it saw.
    With `dotted_clocks`, 7.1 is 07:10 too.
    """

    marks: str = "."
    first_day: dt.date | None = None
    month_first: bool = False
    bare_clocks: tuple[str, ...] = ()
    unsure: bool = False
    dotted_clocks: bool = False


def trim(text: str) -> str:
    return text.strip() if text.isascii() else _EDGES.sub("", text)


def is_empty(field: Any) -> bool:
    return field is None or (isinstance(field, str) and not trim(field))


def habits_of(fields: Iterable[tuple[Column, Any]], usual_mark: str) -> Habits:
    """`usual_mark` is the decimal mark that goes with the file's separator, if any does."""
    shown: set[str] = set()
    hinted: set[str] = set()
    times = set()
    bare: dict[str, set[str]] = {"clock": set(), "time": set()}
    for column, field in fields:
        if column.kind in bare and (isinstance(field, dt.datetime) or (isinstance(field, str) and ":" in field)):
            times.add(field)
            continue
        if column.kind in bare and not column.written_in and not is_empty(field):
            bare[column.kind].add(_as_typed(field))
        if column.kind in NUMERIC_KINDS and isinstance(field, str) and ("." in field or "," in field):
            [(number, unit), *_] = units.amounts(_plain(field)) or [(field, column.written_in)]
            readings = _readings(number, ".,")
            whole = [mark for mark, value in readings.items() if value.is_integer()]
            must_be_whole = column.kind != "number" and (not unit or units.size_in(column, unit) == 1)
            if len(readings) == 1:
                shown.update(readings)
            elif must_be_whole and len(whole) == 1 and whole[0] not in number:
                # "1,200" is whole only as twelve hundred, but "1.200" between commas is a fraction and an error.
                hinted.update(whole if not usual_mark or usual_mark not in number else ())
    marks = shown or hinted
    decimal = "".join(marks) if len(marks) == 1 else ".," if marks else usual_mark + "?"
    day, month_first = first_day(times)
    return Habits(decimal, day, month_first, *bare_clocks(bare))


def parse(column: Column, field: Any, habits: Habits) -> Any:
    if is_empty(field):
        if column.required:
            raise BadValue("is empty.")
        return column.default
    if isinstance(field, Unreadable):
        raise BadValue(field.cause)
    if isinstance(field, str):
        if len(field) > _LONGEST_TEXT:
            raise BadValue(f"has {len(field):,} characters; the limit is {_LONGEST_TEXT:,}.")
        field = trim(field)
    if column.kind == "text":
        return as_name(field)
    if column.kind == "list":
        if isinstance(field, list | tuple):
            return tuple(as_name(item) for item in field if not is_empty(item))
        return split_list(field if isinstance(field, str) else as_name(field))
    if isinstance(field, ExcelNumber):
        field = _as_typed(field) if column.kind in habits.bare_clocks else field.value
    if column.kind == "yes_no":
        return _yes_or_no(field)
    for choice in column.choices:
        if fold(choice) in (fold(field), _EVENTS.get(fold(field))):
            return choice
    if column.kind == "choice":
        raise BadValue(
            f'is "{field}", but must be one of: {", ".join(column.choices)}.{did_you_mean(field, column.choices)}'
        )
    return _within_limits(column, field, _quantity(column, field, habits))


def as_name(field: Any) -> str:
    if isinstance(field, str):
        name = trim(field)
        if _CONTROL.search(name):
            raise BadValue(f"is {name[:40]!r}, which has a line break or another control character.")
        return name if name.isascii() else re.sub("[\u00a0\u202f]", " ", unicodedata.normalize("NFC", name))
    if isinstance(field, ExcelNumber) and field.name is not None:
        return field.name
    if isinstance(field, bool):
        return str(field).upper()
    if isinstance(field, Real):
        return str(field).removesuffix(".0")
    if isinstance(field, ExcelNumber | dt.date | dt.time | dt.timedelta):
        shown = field.value if isinstance(field, ExcelNumber) else field
        raise BadValue(f"is stored as {shown}, so what was typed is lost. Format the cell as text and type it again.")
    raise BadValue(f"is {field!r}, but must be text.")


def split_list(text: str) -> tuple[str, ...]:
    items, position, text = [], 0, trim(text)
    while position < len(text):
        match = _ITEM.match(text, position)
        if not match:
            raise BadValue(f"is {text!r}, which has a quote that does not close at the end of an item.")
        items.append(match[1].replace('""', '"') if match[1] is not None else match[match.lastindex or 0])
        position = match.end()
    return tuple(as_name(item) for item in items if trim(item))


def join_list(items: Iterable[object]) -> str:
    """The text that `split_list` reads back."""
    texts = (str(item) for item in items)
    return " ".join('"' + t.replace('"', '""') + '"' if re.search(r"""\s|^["'“„]""", t) else t for t in texts)


def is_clock(column: Column, field: Any, habits: Habits) -> bool:
    """Whether a valid time was given as a time of day, with no date."""
    if isinstance(field, dt.time):
        return True
    clock = None if is_empty(field) else read_clock(_as_clock(column, field, habits))
    return clock is not None and (not clock.could_be_number or _takes_bare_clocks(column, habits))


def _takes_bare_clocks(column: Column, habits: Habits) -> bool:
    if column.written_in:
        return column.written_in == units.HOURS_AND_MINUTES
    return column.kind in habits.bare_clocks


def _as_clock(column: Column, field: Any, habits: Habits) -> str:
    text = _as_typed(field)
    return with_both_minutes(text) if habits.dotted_clocks and column.kind == "clock" else text.zfill(3)


def _as_typed(field: Any) -> str:
    if isinstance(field, ExcelNumber):
        field = field.name or field.value
    return _plain(field) if isinstance(field, str) else str(field).removesuffix(".0")


def _plain(text: str) -> str:
    """Full-width digits, unbreakable spaces and typeset minus signs, as ASCII."""
    if text.isascii():
        return text.strip()
    kept = re.split("([²³¹½¼¾])", trim(text))  # which would become digits
    parts = (part if place % 2 else unicodedata.normalize("NFKC", part) for place, part in enumerate(kept))
    return re.sub("[−–]", "-", "".join(parts))


def _yes_or_no(field: Any) -> bool:
    word = re.sub(r"[.,]0+$", "", str(field).casefold())
    if word not in YES | _NO:
        raise BadValue(f'is "{field}", but must be yes or no.')
    return word in YES


def _quantity(column: Column, field: Any, habits: Habits) -> float:
    if (unit_s := units.seconds_in(column)) and (seconds := _clock_seconds(column, field, habits)) is not None:
        return seconds / unit_s
    if column.kind == "clock" and column.written_in in ("", units.HOURS_AND_MINUTES):
        return _day_fraction(field) * DAY_S
    has_more = isinstance(field, str) and not field.isdigit() and not _readings(field, ".,")
    if has_more and (total := _with_units(column, field, habits.marks)) is not None:
        return total
    if column.written_in in (units.IN_EACH_CELL, units.HOURS_AND_MINUTES, units.MINUTES_AND_SECONDS) and field != "0":
        wanted = "have a unit" if column.written_in == units.IN_EACH_CELL else f"be {column.written_in}"
        raise BadValue(f'is "{field}", but must {wanted}.')
    if isinstance(field, str):
        return _converted(column, _number(column, field, habits.marks), column.written_in)
    if isinstance(field, bool) or not isinstance(field, Real):
        raise BadValue(f'is "{field}", but must be a number.')
    too_large = isinstance(field, int) and abs(field) > _LARGEST_NUMBER
    return math.inf if too_large else _converted(column, float(field), column.written_in)


def _with_units(column: Column, field: str, marks: str) -> float | None:
    """Such as "160 m", "2½ min" or "1 min 30 s"."""
    text = _plain(field)
    if part := re.fullmatch(r"(\d{0,9}) ?([¼½¾])\s*(\D*)", text):
        parts = [(int(part[1] or 0) + _FRACTIONS[part[2]], part[3] or column.written_in)]
    else:
        found = units.amounts(text)
        if not found or not all(units.is_unit(unit) and _readings(number, ".,") for number, unit in found):
            return None
        parts = [(_number(column, number.strip(), marks), unit) for number, unit in found]
    sizes = [units.size_in(column, unit) if unit else 1 for _, unit in parts]
    if None in sizes:
        raise BadValue(f'is "{field}", but must be {f"in {column.unit}" if column.unit else "a number with no unit"}.')
    if len(set(sizes)) < len(sizes) or (len(parts) > 1 and re.search("[+-]", text)):
        return None
    return sum(_converted(column, number, unit) for number, unit in parts)


def _converted(column: Column, number: float, unit: str) -> float:
    """0.33 min is 20 s."""
    size = unit and units.size_in(column, unit)
    if not size or size == 1 or not math.isfinite(number):
        return number
    return round(number * size, 9 if column.kind in ("number", "whole") else 0)


def _readings(text: str, marks: str) -> dict[str, float]:
    """The number under each decimal mark that fits."""
    text = _plain(text)
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark in marks
        if _NUMBER[mark].fullmatch(text)
    }


def _number(column: Column, text: str, marks: str) -> float:
    if text.isascii() and text.isdigit():
        return float(text)
    readings = _readings(text, ".,")
    if not readings:
        words = "".join(f' or "{choice}"' for choice in column.choices)
        wanted = "a number or a clock time" if column.kind == "time" else "a number"
        raise BadValue(f'is "{text}", but must be {wanted}{words}.')
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if marks in readings:
        return readings[marks]
    # With nothing else to go on, the separator vouches for its own decimal mark, but not for the other as a thousand.
    if marks[1:] == "?" and marks[0] in text:
        return readings[marks[0]]
    low, high = sorted(readings.values(), key=abs)
    raise BadValue(f'is "{text}", which could be {low:.12g} or {high:.12g}. Write it with no thousands separator.')


def _clock_seconds(column: Column, field: Any, habits: Habits) -> float | None:
    in_minutes = column.written_in == units.MINUTES_AND_SECONDS
    if isinstance(field, dt.time):
        field = dt.datetime.combine(dt.date.min, field) - dt.datetime.min
    if isinstance(field, dt.timedelta):
        return field.total_seconds()
    of_day = column.kind in ("time", "clock")
    if of_day and habits.first_day and (moment := read_moment(field, habits.month_first)):
        return (moment - dt.datetime.combine(habits.first_day, dt.time())).total_seconds()
    bare = of_day and _takes_bare_clocks(column, habits)
    if not (bare or isinstance(field, str)):
        return None
    clock = read_clock(_as_clock(column, field, habits))
    if clock is None or (clock.could_be_number and not bare):
        return None
    if in_minutes and clock.plain:
        return clock.seconds // 60
    if in_minutes and clock.seconds >= 3600:
        raise BadValue(f'is "{field}", which is hours, but its column is of minutes and seconds. Give it in seconds.')
    in_hours = clock.plain and column.written_in == units.HOURS_AND_MINUTES
    if of_day or in_hours or column.past_the_hour or clock.to_the_second:
        return clock.seconds
    if clock.plain:
        own = "seconds" if column.kind == "seconds" else column.unit
        raise BadValue(f'is "{field}", which could be hours and minutes or minutes and seconds. Give it in {own}.')
    return None


def _day_fraction(field: Any) -> float:
    """An Excel time that has lost its format. "7.05" and "1.15" are not: no time of day looks so round."""
    number = field
    if isinstance(field, str) and re.fullmatch(r"[01][.,]\d{6,}", field):
        number = float(field.replace(",", "."))
    if isinstance(number, float) and 0 < number < 2 and round(number, 2) != number:
        return round(number * DAY_S) / DAY_S
    raise BadValue(f'is "{field}", but must be a clock time such as 07:05 or 25:10:30.')


def _within_limits(column: Column, field: Any, number: float) -> float | int:
    if not abs(number) < _LARGEST_NUMBER:
        raise BadValue(f"is {str(field)[:40]}, which is too large.")
    least, most = column.least, column.most
    if column.kind in ("seconds", "time", "clock"):
        least, most = max(least, -MOST_SECONDS), min(most, MOST_SECONDS)
    if column.kind != "number":
        # A spreadsheet's arithmetic leaves 119.99999999999 for 120.
        if abs(number - round(number)) > 1e-6:
            unit = "" if column.kind == "whole" else " of seconds"
            is_grouped = isinstance(field, str) and len(set(_readings(field, ".,").values())) > 1
            hint = " If that is a thousands separator, leave it out." if is_grouped else ""
            raise BadValue(f"is {field}, but must be a whole number{unit}.{hint}")
        number = round(number)
    if number < least:
        raise BadValue(f"is {field}, but must be at least {least:,.12g}.")
    if number > most:
        raise BadValue(f"is {field}, but must be at most {most:,.12g}.")
    return number
