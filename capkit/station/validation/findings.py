"""What the checks share: a finding is an item of the case, or else a place, and a cause."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from capkit.core.errors import did_you_mean, warn
from capkit.core.wording import first_lines
from capkit.station.case import Border, Cell, Lock, Margin, Relation, Route, Stop, Traffic, TrainType, Window

# Finding a near name is slow, and only the first faults are shown.
_MOST_HINTS = 30
_MOST_WARNINGS_OF_A_KIND = 3

Label = Callable[[str], str]
Findings = Iterator[tuple[Any, str]]

# What stands for the place of an item that came from no file.
_TABLES = {
    Cell: "cells",
    Route: "routes",
    Lock: "locking",
    TrainType: "train_types",
    Stop: "train_types",
    Traffic: "traffic",
    Border: "borders",
    Window: "windows",
    Relation: "relations",
    Margin: "margins",
}


class Names:
    """Names that others may refer to."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._hints: dict[str, str] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def hint(self, name: str) -> str:
        if name not in self._hints and len(self._hints) < _MOST_HINTS:
            self._hints[name] = did_you_mean(name, self._names)
        return self._hints.get(name, "")


def file_of(table: str) -> str:
    return "case.toml" if table == "case" else f"{table}.csv"


def place_of(item: Any) -> str:
    return item if isinstance(item, str) else item.place or _TABLES[type(item)]


def messages(findings: Iterable[tuple[Any, str]]) -> list[str]:
    return [f"{place_of(item)}: {cause}" for item, cause in findings]


def warn_of(findings: Iterable[tuple[Any, str]]) -> None:
    if lines := first_lines(messages(findings), _MOST_WARNINGS_OF_A_KIND):
        warn("\n".join(lines))
