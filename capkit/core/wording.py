"""Counts, lists and times, written alike in every sentence and message."""

import re
from collections.abc import Container, Iterable


def coming_round(periods: int) -> str:
    """What a proof for so many periods takes for granted."""
    if periods == 1:
        return "each train takes the same track and routes in every period"
    return f"tracks and routes come round every {periods} periods"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Iterable[str], most: int = 10) -> str:
    listed = list(names)
    shown = ", ".join(listed[:most])
    return f"{shown} and {len(listed) - most:,} more" if len(listed) > most else shown


def clock(time_s: float) -> str:
    """Seconds after midnight as 07:05:00 or 25:10:30."""
    minutes, second = divmod(abs(round(time_s)), 60)
    return f"{'-' if round(time_s) < 0 else ''}{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def brief_clock(time_s: float) -> str:
    """As `clock`, but a whole minute is 07:05."""
    return clock(time_s).removesuffix(":00")


def minute_clock(time_s: float) -> str:
    """The minute in which a time falls: 07:05."""
    return clock(time_s)[:-3]


def duration(seconds: float) -> str:
    """A length of time, to the second: 74 s, 8 min, 8 min 10 s or 2 h 5 min."""
    whole = round(seconds)
    if abs(whole) < 180:
        return f"{whole} s"
    minutes, second = divmod(abs(whole), 60)
    parts = {"h": minutes // 60, "min": minutes % 60, "s": second}
    return ("-" if whole < 0 else "") + " ".join(f"{count:,} {unit}" for unit, count in parts.items() if count)


def with_flags(text: str, options: Container[str]) -> str:
    """Answers name keywords, as in `periods=2`. Here those that are a command's `options` become its flags."""

    def flag(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        name = keyword.removesuffix("_s").replace("_", "-")
        forms = {"True": f"--{name}", "False": f"--no-{name}"}
        return forms.get(value, f"--{name} {value}") if keyword in options else match[0]

    return re.sub(r'\b([a-z_]+)=(\w+|"[^"]*")', flag, text)


def unused(name: str, taken: Container[str], joint: str = "-", ending: str = "") -> str:
    """The first of name, name-2, name-3 and so on that is not `taken`. Any `ending` comes after the number."""
    candidate, number = name + ending, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}{joint}{number}{ending}"
    return candidate


def first_lines(lines: Iterable[str], most: int = 10) -> list[str]:
    """As `some`, for whole lines."""
    listed = list(lines)
    return [*listed[:most], f"... and {len(listed) - most:,} more."] if len(listed) > most else listed
