"""What a table holds: its columns, each with a kind, a note, a unit and a default."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["text", "list", "choice", "yes_no", "number", "whole", "seconds", "time", "clock"]

REQUIRED: Any = ...


@dataclass(frozen=True)
class Column:
    """One column of a table, or one key of the settings.

    | kind    | read as         | accepts                                                                  |
    |---------|-----------------|--------------------------------------------------------------------------|
    | text    | str             | a name, kept as typed                                                    |
    | list    | tuple of str    | items between spaces, quoted where they have one                         |
    | choice  | str             | one of `choices`, in any case and spacing; arr and dep for the events    |
    | yes_no  | bool            | yes, no, true, false, 1, 0 and their like                                |
    | number  | float           | any locale's number from `least` to `most`, or one of `choices` as a str |
    | whole   | int             | the same, whole                                                          |
    | seconds | int             | a duration: whole seconds, or h:mm:ss                                    |
    | time    | int, in seconds | seconds after midnight, or a clock time                                  |
    | clock   | int, in seconds | a clock time alone                                                       |

    A column with a `default` may be absent or empty. With `needs_header` it may be empty but not absent.
    A `time` column such as `arrival_s` may also be headed `arrival`, and then takes clock times alone.
    `also` has other headers for the column, the likeliest first. They count where its own is absent.
    A `lenient` column may mean something else in the user's file, so a field that cannot be read counts as empty.
    A duration that is `past_the_hour` may be written as a clock time: :02, xx:02 or 00:02.
    A `short` duration is well under an hour. So 2:30 is minutes and seconds, and its size tells a missing unit.
    `written_in` is set in reading: the unit that this file gives for the column, in its header or under it.
    """

    name: str
    kind: Kind = "text"
    note: str = ""
    unit: str = ""
    default: Any = REQUIRED
    least: float = 0
    most: float = math.inf
    choices: tuple[str, ...] = ()
    needs_header: bool = False
    also: tuple[str, ...] = ()
    lenient: bool = False
    past_the_hour: bool = False
    short: bool = False
    written_in: str = ""

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def clock_name(self) -> str | None:
        return self.name.removesuffix("_s") if self.kind == "time" and self.name.endswith("_s") else None

    @property
    def help(self) -> str:
        """The note, with the unit and what an empty field means."""
        parts = [self.note]
        if self.unit:
            parts.append(f"Unit: {self.unit}.")
        if self.required:
            parts.append("Required.")
        elif self.default in (None, "", ()):
            parts.append("May be empty.")
        else:
            shown = ("no", "yes")[self.default] if isinstance(self.default, bool) else self.default
            parts.append(f"Default: {shown}.")
        return " ".join(filter(None, parts))


@dataclass(frozen=True)
class Table:
    """The file `name`.csv, or the sheet `name`.

    Columns that are not listed are ignored, unless `others` says how to read them into `Row.others`.
    `others_begin` is a pattern that the headers of those must match, so that a column of remarks is still ignored.
    Any other column draws a warning, unless it is of remarks. `telling` may narrow that down: it says, of such a
    header and the columns that were found, whether it could change the answer.
    """

    name: str
    columns: tuple[Column, ...]
    note: str = ""
    others: Column | None = None
    most_rows: int = 1_000_000
    others_begin: str = ""
    telling: Callable[[str, Collection[str]], bool] = lambda header, found: True

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]


class Row(dict[str, Any]):
    """Typed values by column name.

    `place` is such as "locking.csv row 14". `others` has the open-ended columns, by their headers as typed.
    `clocks` names the columns whose values were given as clock times with no date.
    """

    def __init__(self, place: str) -> None:
        super().__init__()
        self.place = place
        self.others: dict[str, Any] = {}
        self.clocks: set[str] = set()

    def with_defaults(self, table: Table) -> Row:
        """This row, after each column that it lacks has been given its default."""
        for column in table.columns:
            self.setdefault(column.name, column.default)
        return self


def fold(keyword: object) -> str:
    """A header or keyword without its case, spacing and punctuation: "Min Dwell (s)" is `min_dwell_s`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(keyword)).casefold())
