"""What the checks share: a finding is a place and a cause."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from capkit.core.errors import CapkitWarning, did_you_mean
from capkit.core.wording import first_lines

# Finding a near name is slow, and only the first faults are shown.
_MOST_HINTS = 30
_MOST_WARNINGS_OF_A_KIND = 3

Label = Callable[[str], str]
Findings = Iterator[tuple[str, str]]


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


def warn(findings: list[tuple[str, str]]) -> None:
    lines = first_lines((f"{place}: {cause}" for place, cause in findings), _MOST_WARNINGS_OF_A_KIND)
    if lines:
        warnings.warn("\n".join(lines), CapkitWarning, stacklevel=2)


def place_of(item: Any, table: str) -> str:
    return item.place or table
