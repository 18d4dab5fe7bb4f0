"""Errors that say where, what, and what to do."""

import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real

from capkit.core.limits import MOST_PERIODS
from capkit.core.wording import counted

_MOST_PROBLEMS_SHOWN = 30


class InputError(ValueError):
    """Bad input. `problems` has one message for each fault, and `source` names what was being read."""

    def __init__(self, problems: str | Iterable[str], source: str = "") -> None:
        self.problems = [problems] if isinstance(problems, str) else list(problems)
        self.source = source
        super().__init__(self.problems, source)

    def __str__(self) -> str:
        count = len(self.problems)
        if count == 1 and not self.source:
            return self.problems[0]
        lines = self.problems[:_MOST_PROBLEMS_SHOWN]
        if count > len(lines):
            lines.append(f"... and {count - len(lines)} more.")
        where = f" in {self.source}" if self.source else ""
        return "\n  ".join([f"{counted(count, 'problem')}{where}:", *lines])

    def _render_traceback_(self) -> list[str]:
        """What a notebook shows. The fault is in the input, so capkit's own lines would only hide the message."""
        return str(self).splitlines()


class CapkitWarning(UserWarning):
    """Input that can be used, but that the planner should look at."""


def warn(message: str) -> None:
    """Of an input. Python shows each message once, however often that input is read."""
    warnings.warn(message, CapkitWarning, stacklevel=2)


class RejectedTimetable(RuntimeError):
    """A solver's answer failed the independent checker. This is a fault in capkit, never in the input."""


class Problems:
    """Collects faults, so that a planner sees them all at once."""

    def __init__(self, source: str = "") -> None:
        self.source = source
        self.messages: list[str] = []

    def __bool__(self) -> bool:
        return bool(self.messages)

    def add(self, place: str, cause: str) -> None:
        self.messages.append(f"{place}: {cause}" if place else cause)

    @contextmanager
    def catching(self) -> Iterator[None]:
        """A fault that ends the block joins the others."""
        try:
            yield
        except InputError as error:
            self.messages += error.problems

    def raise_if_any(self) -> None:
        if self.messages:
            raise InputError(dict.fromkeys(self.messages), self.source)


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """A hint to append to a message, or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(str(name).casefold(), by_folded, n=1)
    return f' Did you mean "{by_folded[close[0]]}"?' if close else ""


def require_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f'{name} is "{value}", but must be one of: {", ".join(choices)}.')
    return value


def require_number(name: str, value: object, least: float = 0, most: float = math.inf, *, above: bool = False) -> float:
    """An argument as a finite number from `least` (or `above` it) to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}, but must be a number.")
    number = float(value)
    if number < least or (above and number == least):
        raise InputError(f"{name} is {value}, but must be {'above' if above else 'at least'} {least:,.10g}.")
    if number > most:
        raise InputError(f"{name} is {value}, but must be at most {most:,.10g}.")
    return number


def require_periods(periods: int, period_s: float | None) -> int:
    """The number of periods in which tracks come round."""
    if require_whole("periods", periods, 1, MOST_PERIODS) > 1 and not period_s:
        raise InputError(f"periods is {periods}, but nothing repeats here. Give a period, or leave periods out.")
    return int(periods)


def require_whole(name: str, value: object, least: float = 0, most: float = math.inf) -> int:
    number = require_number(name, value, least, most)
    if not number.is_integer():
        raise InputError(f"{name} is {value}, but must be a whole number.")
    return int(number)
