"""Check a planner's own line timetable."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from capkit.core.answer import Answer
from capkit.core.brief import Brief, Figure
from capkit.core.files.cases import load_line
from capkit.core.files.tables import TableInput
from capkit.core.wording import counted, first_lines
from capkit.corridor import checker
from capkit.corridor.case import plain
from capkit.corridor.files import read_line_timetable


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LineCheck(Answer):
    """`violations` has a row for each rule that is broken."""

    violations: pd.DataFrame
    occupancy_min: float
    deviation_min: float

    @property
    def ok(self) -> bool:
        return self.violations.empty

    def brief(self) -> Brief:
        if not self.ok:
            headline = f"The timetable has {counted(len(self.violations), 'violation')}."
            return Brief(headline, reason=first_lines(self.violations.message))
        measures = {"Occupancy": self.occupancy_min, "Deviation": self.deviation_min}
        figures = [Figure(name, f"{minutes:,.10g} min") for name, minutes in measures.items()]
        return Brief("The timetable keeps every rule of the line.", figures)

    def summary(self) -> dict[str, Any]:
        measures = {"occupancy_min": self.occupancy_min, "deviation_min": self.deviation_min}
        return super().summary() | {"ok": self.ok, "violations": len(self.violations)} | measures

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"violations": self.violations}


def check_line(case: Any, timetable: TableInput) -> LineCheck:
    """Hold a timetable, a file or a DataFrame with every train at every station, against the rules of the line."""
    case = load_line(case)
    calls = read_line_timetable(case, timetable)
    return LineCheck(
        violations=pd.DataFrame(checker.violations(case, calls), columns=checker.Violation._fields),
        occupancy_min=plain(max(checker.station_spans_min(case, calls))),
        deviation_min=plain(sum(checker.deviations_min(case, calls).values())),
    )
