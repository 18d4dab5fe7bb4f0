"""A DataFrame as a reader should see it."""

import re
from collections.abc import Container
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import pandas as pd

from capkit.core.wording import brief_clock, duration

_UNITS = {"s": "s", "min": "min", "m": "m", "km": "km", "kmh": "km/h"}
_CLOCKS = ("time_s", "arrival_s", "departure_s")
_SHARES = ("occupation_rate", "utilisation", "consumption", "punctuality", "share", "gap", "occupancy", "limit")


@dataclass(frozen=True, eq=False, repr=False)
class ShownTable:
    text: pd.DataFrame
    in_words: tuple[bool, ...]  # by column

    def __repr__(self) -> str:
        return self.text.to_string(index=False)

    def _repr_html_(self) -> str:
        html = str(self.text.to_html(index=False, border=0, classes="tex2jax_ignore mathjax_ignore"))
        styles = cycle(' style="text-align: left"' if words else "" for words in self.in_words)
        return re.sub("<(t[dh])>", lambda tag: f"<{tag[1]}{next(styles)}>", html)


def table(frame: pd.DataFrame) -> ShownTable:
    """One of capkit's tables for a report: headings in words and units, shares in percent, and no row numbers.

    Whole seconds are written as the answers write them: as a clock time, or as a length such as 8 min 10 s.

    Args:
        frame: A table of any answer.
    """
    if any(frame.index.names):
        frame = frame.reset_index()
    columns = dict(_column(str(name), frame[name], frame.columns) for name in frame)
    return ShownTable(pd.DataFrame(columns), tuple(any(isinstance(v, str) for v in frame[name]) for name in frame))


def _column(name: str, values: pd.Series, others: Container[str]) -> tuple[str, list[str]]:
    known = values.dropna()
    if name.endswith("_s") and all(isinstance(value, int | float) and value % 1 == 0 for value in known):
        written = brief_clock if name in _CLOCKS else duration
        bare = name.removesuffix("_s")
        return _heading(f"{bare}_time" if bare in others else bare), [
            "" if pd.isna(value) else written(value) for value in values
        ]
    return _heading(name), [_text(value, name in _SHARES) for value in values]


def _heading(name: str) -> str:
    if not re.fullmatch(r"[a-z_]+", name):
        return name
    words, _, unit = name.rpartition("_")
    heading = f"{words} ({_UNITS[unit]})" if words and unit in _UNITS else name
    return heading.replace("_", " ").capitalize()


def _text(value: Any, is_share: bool) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    return f"{value:.1%}" if is_share else f"{round(value, 2):,.12g}"
