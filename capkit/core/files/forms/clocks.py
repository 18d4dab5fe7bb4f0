"""Clock times as timetables print them: 07:05, 7:05 PM, 7h05, 0705, 07.05, 07:05½, 07:05.5, xx:05 and 00:10+1."""

import datetime as dt
import re
from collections.abc import Collection
from typing import Any, NamedTuple

_CLOCK = re.compile(
    r"(?:(?P<h>\d{1,4})[:h/](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d)(?:[.,]0+)?|[.,](?P<tenths>\d))?"
    r"|(?P<bare>(?P<bh>[0-4]?\d)(?P<dot>\.)?(?P<bm>[0-5]\d)(?(dot)(?:\.(?P<bs>[0-5]\d))?)))"
    r"\s*(?P<part>[¼½¾]|(?-i:H))?\s*(?:(?P<half>[ap])\.?m\.?|uhr|(?-i:h))?\s*(?:\(?\+(?P<days>\d)d?\)?)?",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.0+)?)?(Z|[+-]\d\d:?\d\d)?")
_LOCAL = re.compile(r"(\d{1,4})[./-](\d\d?)[./-](\d{1,4}),? +(.*:.*)")
_PARTS_S = {None: 0, "¼": 15, "½": 30, "H": 30, "¾": 45}
_MINUTES_THAT_TELL = 8  # so many decimals of an hour would hardly all be below .60


class Clock(NamedTuple):
    """`could_be_number` is true of 0705 and 7.05. `plain` is true of 7:05, which could also be minutes and seconds."""

    seconds: int
    could_be_number: bool
    plain: bool
    to_the_second: bool


def read_clock(text: str) -> Clock | None:
    if counted := re.fullmatch(r"(\d) days?,? (\d\d?:.*)", text):  # as pandas writes a time since midnight
        text = f"{counted[2]}+{counted[1]}"
    text = re.sub(r"^([xX*]{1,2}[:.]|hh:|:)", "00:", text)  # past any hour
    match = _CLOCK.fullmatch(text[1:-1] if re.fullmatch(r"\(\d+:[\d:½]+\)", text) else text)
    if not match:
        return None
    hours, half = int(match["h"] or match["bh"]), (match["half"] or "").lower()
    second = match["s"] or match["bs"]
    if (half and hours > 12) or (second and match["part"]):
        return None
    if half:
        hours = hours % 12 + (12 if half == "p" else 0)
    minutes = (24 * int(match["days"] or 0) + hours) * 60 + int(match["m"] or match["bm"])
    alone = not (half or match["part"] or match["tenths"] or match["days"] or text.lower().endswith(("uhr", "h")))
    return Clock(
        60 * minutes + int(second or 0) + 6 * int(match["tenths"] or 0) + _PARTS_S[match["part"]],
        could_be_number=bool(match["bare"]) and alone and not second,
        plain=bool(match["h"]) and alone and not second and ":" in text,
        to_the_second=bool(second or "h" in text[:-1]) and alone,
    )


def read_moment(field: Any, month_first: bool) -> dt.datetime | None:
    """A time with its date, by the clock where it was written."""
    if not isinstance(field, str):
        return field.replace(tzinfo=None) if isinstance(field, dt.datetime) else None
    try:
        if _ISO.fullmatch(field.strip()):
            return dt.datetime.fromisoformat(field.strip()).replace(tzinfo=None)
        if (match := _LOCAL.fullmatch(field.strip())) and (clock := read_clock(match[4])):
            a, b, c = map(int, match.groups()[:3])
            year, month, day = (a, b, c) if len(match[1]) > 2 else (c, a, b) if month_first else (c, b, a)
            return dt.datetime(year + 2000 if year < 100 else year, month, day) + dt.timedelta(seconds=clock.seconds)
    except ValueError, OverflowError:
        pass
    return None


def first_day(fields: Collection[Any]) -> tuple[dt.date | None, bool]:
    """The earliest date, and whether months come first: so if that reads more dates, or brings them closer together."""

    def days(month_first: bool) -> list[dt.date]:
        return sorted(moment.date() for field in fields if (moment := read_moment(field, month_first)))

    readings = [(found, month_first) for month_first in (False, True) if (found := days(month_first))]
    best = min(readings, key=lambda reading: (-len(reading[0]), reading[0][-1] - reading[0][0]), default=None)
    return (best[0][0], best[1]) if best else (None, False)


def with_both_minutes(number: str) -> str:
    """A spreadsheet makes 7.1 of 7.10, and 7 of 7.00."""
    hours, _, minutes = number.partition(".")
    return f"{hours}.{minutes:0<2}" if re.fullmatch(r"\d\d?(\.\d)?", number) else number


def bare_clocks(by_kind: dict[str, set[str]]) -> tuple[tuple[str, ...], bool, bool]:
    """Every number in those columns must be a clock time. Where seconds may stand, all must have four digits.

    Returns the kinds of column that have such times, whether that is unsure, and whether last zeros were dropped.
    """
    kinds, unsure, dotted = [], False, False
    for kind, texts in by_kind.items():
        numbers = [text for text in texts if re.fullmatch(r"\d+(\.\d{1,2})?", text)]
        if padded := kind == "clock" and _many_minutes(numbers):
            numbers = list(map(with_both_minutes, numbers))
        # A spreadsheet makes 5 of 0005.
        if numbers and all(read_clock(text.zfill(3)) for text in numbers):
            shown = _show_clocks(numbers)
            if kind == "clock" and (shown or _likely_clocks(numbers)):
                kinds.append(kind)
                unsure |= not shown
                dotted |= padded
            elif shown and all(len(text) >= 4 for text in numbers):
                kinds.append(kind)
                unsure = True
    return tuple(kinds), unsure, dotted


def _likely_clocks(numbers: list[str]) -> bool:
    """Not minutes such as 30 and 45, nor hours such as 7.25 and 7.50."""
    if all(map(str.isdigit, numbers)):
        return max(map(int, numbers)) >= 100
    return all("." in text for text in numbers) and len({text[-2:] for text in numbers} - {"00", "25", "50"}) > 1


def _show_clocks(texts: Collection[str]) -> bool:
    """Whether these, which could each be a number, show that they are clock times: 0705, 07.05, or many like 17.05."""
    return any(re.fullmatch(r"0\d\.?\d\d", text) for text in texts) or _many_minutes(texts)


def _many_minutes(texts: Collection[str]) -> bool:
    return len({text[-2:] for text in texts if re.search(r"\.\d\d", text)}) >= _MINUTES_THAT_TELL
