"""What `read_gtfs` returns."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.brief import Brief, Figure
from capkit.core.wording import counted
from capkit.layout.answer import CaseAnswer

_KINDS = {"through": "Run through", "turnback": "Turn back", "starts": "Start here", "ends": "End here"}
_MOST_PAIRS_NAMED = 4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ImportedTimetable(CaseAnswer):
    """`trains` has what the feed says, one row a train, and `portions` each trip's part in them.

    `timetable` puts them on `case`. With a `matching`, that is the planner's layout; with none, it is made up.
    """

    station: str
    date: dt.date
    trains: pd.DataFrame
    portions: pd.DataFrame
    timetable: pd.DataFrame
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    matching: pd.DataFrame | None = None
    matching_file: Path | None = None
    left_out: tuple[str, ...] = ()

    @property
    def turnbacks(self) -> pd.DataFrame:
        return self.trains[self.trains["kind"] == "turnback"].reset_index(drop=True)

    def brief(self) -> Brief:
        kinds = Counter(self.trains["kind"])
        pairs = Counter(zip(self.turnbacks["stop_in"], self.turnbacks["stop_out"], strict=True))
        turns = [f"{counted(n, 'turn-back')} from {a} to {b}." for (a, b), n in pairs.most_common() if a != b]
        assumed = ["no passing, freight or empty trains, which GTFS lacks"]
        if self.matching is None:
            advice, how = (
                "Put the day on your own case before you trust a conflict or a capacity.",
                "onto=CASE does that.",
            )
            assumed.append("a made-up layout, blocking times and dwell limits")
        else:
            advice = f"Check the matching below, by which the trains are put on {self.case.name}."
            how = "To correct it, edit its column `case` and import again with matching=FILE."
        return Brief(
            f"{self.station} on {self.date:%A} {self.date}: {counted(len(self.trains), 'train')}.",
            [Figure(label, f"{kinds[kind]:,}") for kind, label in _KINDS.items() if kinds[kind]],
            advice=[advice, how],
            caveats=self.doubts,
            assumed=assumed,
            detail=[*turns[:_MOST_PAIRS_NAMED], *self.notes],
        )

    def summary(self) -> dict[str, Any]:
        day = {"station": self.station, "date": self.date.isoformat(), "warnings": list(self.doubts)}
        counts = {"trains": len(self.trains), "turnbacks": len(self.turnbacks), "left_out": len(self.left_out)}
        return super().summary() | day | counts

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"timetable": self.timetable, "gtfs_trains": self.trains, "gtfs_portions": self.portions}
        return tables if self.matching is None else tables | {"matching": self.matching}

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the case and its tables. A matching that was read from the same folder stays as the planner wrote it.

        Args:
            path: A folder, or a workbook if it ends in .xlsx.
            overwrite: Replace even files that are not as capkit left them.
        """
        in_place = self.matching_file == (Path(path).expanduser() / "matching.csv").resolve()
        CaseAnswer.save(replace(self, matching=None) if in_place else self, path, overwrite=overwrite)

    def __repr__(self) -> str:
        shown = "" if self.matching is None else "\n" + _as_text(self.matching)
        return super().__repr__() + shown

    def _repr_html_(self) -> str:
        shown = "" if self.matching is None else self.matching.to_html(index=False, classes="tex2jax_ignore")
        return super()._repr_html_() + shown


def _as_text(table: pd.DataFrame) -> str:
    columns = [[name, *map(str, table[name])] for name in table if table[name].astype(bool).any() or name == "case"]
    widths = [min(40, max(map(len, column))) for column in columns]
    rows = zip(*columns, strict=True)
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths, strict=False)).rstrip() for row in rows)
