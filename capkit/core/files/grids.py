"""A CSV file or a DataFrame as a grid of untyped fields."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from capkit.core.errors import InputError
from capkit.core.files.decoding import decode
from capkit.core.files.values import is_empty
from capkit.core.limits import MOST_TABLE_BYTES

# A spreadsheet would run text that starts so. We write it behind an apostrophe, and take that off when we read.
_AT_THE_START = r"""(?='*(?![+-]?[\d.]*$)[=+\-@\t\r])"""
# Where a spreadsheet splits on semicolons, quotes do not hold a field together, and such a part would run too.
_AFTER_A_SEPARATOR = r"""(?=['" ]*[=+\-@])"""
BEFORE_A_FORMULA = re.compile(rf"^{_AT_THE_START}|(?<=[;\t\n\r]){_AFTER_A_SEPARATOR}")
_OUR_APOSTROPHE = re.compile(rf"^'{_AT_THE_START}|(?<=[;\t\n\r])'{_AFTER_A_SEPARATOR}")
_DECIMAL_MARK_BY_SEPARATOR = {",": ".", ";": ",", "\t": "", "|": ""}


@dataclass(frozen=True)
class Grid:
    """`all_rows()` gives every row from the first, empty ones too.

    `usual_mark` is the decimal mark to expect, if any. With `ragged_is_error`, a field beyond the header's last is a
    sign of a separator inside a value. `index` has a DataFrame's row labels.
    """

    label: str
    all_rows: Callable[[], Iterable[Sequence[Any]]]
    usual_mark: str = ""
    ragged_is_error: bool = False
    index: Sequence[Any] = ()

    def rows(self) -> Iterator[tuple[int, Sequence[Any]]]:
        """Those that are not empty, each with the number that a spreadsheet shows."""
        return ((number, row) for number, row in enumerate(self.all_rows(), 1) if not all(map(is_empty, row)))

    def place(self, number: int) -> str:
        label = f" (index {self.index[number - 2]})" if len(self.index) and number > 1 else ""
        return f"{self.label} row {number}{label}"


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'this is not a file' if path.exists() else 'there is no such file'}.")
        size = path.stat().st_size
        if size > MOST_TABLE_BYTES:
            raise InputError(
                f"{path.name}: the file has {size / 1e6:,.1f} MB; the limit is {MOST_TABLE_BYTES / 1e6:,.0f} MB."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error


def csv_grids(data: bytes, label: str) -> list[Grid]:
    """The file under each separator that it may have. The header tells which is right."""
    decoded = decode(data, label)
    text = decoded.text
    separators = [s for s in _DECIMAL_MARK_BY_SEPARATOR if s == "," or s in text]
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(\r\n|\r|\n|$)', text, re.IGNORECASE):
        separators, text = [declared[1]], text[declared.end() :]
        if declared[1] in '"\r':
            raise InputError(f"{label}: the sep= line names no separator.")

    def rows(separator: str) -> Iterator[list[Any]]:
        number = 0
        # The last line is a sentinel: an open quote swallows it.
        lines = io.StringIO(text + "\n\x00", newline="")
        try:
            for number, row in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True), 1):
                if row == ["\x00"]:
                    return
                if row and row[-1].endswith("\x00"):
                    raise InputError(f"{label} row {number}: a quote opens here and never closes.")
                yield [decoded.trusted(_OUR_APOSTROPHE.sub("", field) if "'" in field else field) for field in row]
        except csv.Error as error:
            raise InputError(f"{label} row {number + 1}: {error}. Look for a quote that never closes.") from error

    return [
        Grid(label, partial(rows, separator), _DECIMAL_MARK_BY_SEPARATOR.get(separator, ""), ragged_is_error=True)
        for separator in separators
    ]


def frame_grid(frame: pd.DataFrame, label: str) -> Grid:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{label} must be a DataFrame, not {type(frame).__name__}.")
    index = list(frame.index)
    is_matrix = any(isinstance(label, str) and label in frame.columns for label in index[:1])
    if is_matrix or any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = [list(frame.columns), *([plain(v) for v in row] for row in frame.itertuples(index=False, name=None))]
    return Grid(label, lambda: rows, ".", index=index)


def plain(value: Any) -> Any:
    """A DataFrame's value as a Python one, with None for whatever is missing."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if pd.isna(value) is True:
        return None
    return value.item() if isinstance(value, np.generic) else value
