"""A matrix: a table whose rows and columns are both headed by things of one kind, such as routes."""

import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

from capkit.core.errors import InputError
from capkit.core.files.columns import Table, fold
from capkit.core.files.grids import Grid
from capkit.core.files.headers import MOST_TITLE_ROWS, REMARKS, Header
from capkit.core.files.values import BadValue, as_name, is_empty

# "Min" also stands for minimum, so it counts only at the end, or in brackets.
_UNITS = {
    "s": re.compile(r"seconds|sekunden|(^|[\s_(\[,])(s|secs?)\.?([)\]]|\s*$)", re.I),
    "min": re.compile(r"minute[sn]|(^|[\s_(\[,])mins?\.?([)\]]|\s*$)", re.I),
}


def matrix_header(grids: Sequence[Grid], table: Table, is_heading: Callable[[str], bool]) -> Header | None:
    """The row of headings, or None if this is no matrix. The corner and any title may say anything, such as the unit.

    The headings of the rows are the table's first column, and the entries are its `others`.
    """
    for grid in grids:
        try:
            rows = list(islice(grid.rows(), MOST_TITLE_ROWS))
        except InputError:
            continue  # under the wrong separator
        headings = [[place for place, field in enumerate(row) if is_heading(_name(field))] for _, row in rows]
        for top, (number, fields) in enumerate(rows):
            side = min((below[0] for below in headings[top + 1 :] if below), default=len(fields))
            kept = [
                field
                if place in headings[top] or place == side or (place > side and not REMARKS.search(fold(field)))
                else None
                for place, field in enumerate(fields)
            ]
            columns = sum(not is_empty(field) for field in kept[side + 1 :])
            if headings[top] and headings[top][0] > side and 2 * len(headings[top]) > columns:
                about = [_name(field) for _, row in rows[:top] for field in row] + list(map(_name, fields[: side + 1]))
                unit = next((unit for unit, pattern in _UNITS.items() if any(map(pattern.search, about))), "")
                return Header(table, grid, number, kept, {side: table.columns[0]}, [], unit)
    return None


def _name(field: Any) -> str:
    try:
        return "" if is_empty(field) else as_name(field)
    except BadValue:
        return ""
