"""A name that refers to another, typed in another letter case or passed through a spreadsheet as a number."""

import re
import unicodedata
from collections.abc import Iterable

from capkit.core.files.columns import Row


class Spellings:
    """A name as it is known: "ic-east" is "IC east", and "1.0" and "01" are "1", unless that could be two names."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)
        self._loose: dict[str, str | None] = {}
        for name in self._names:
            key = _loose(name)
            self._loose[key] = None if key in self._loose else name

    def __call__(self, text: str) -> str:
        """An unknown name stays, for the caller to report."""
        return text if text in self._names else self._loose.get(_loose(text)) or text


def respell(rows: Iterable[Row], columns: str, names: Iterable[str]) -> None:
    """Give the names in these columns their known spelling."""
    known = Spellings(names)
    for row in rows:
        for column in columns.split():
            if value := row[column]:
                row[column] = tuple(map(known, value)) if isinstance(value, tuple) else known(value)


def _loose(name: str) -> str:
    plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    plain = re.sub("[-‐-―−_ ]+", " ", plain)
    number = re.fullmatch(r"0*(\d{1,18})(?:[.,]0+)?", plain)
    return number[1] if number else plain
