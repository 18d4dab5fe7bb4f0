"""The result of platforming a timetable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.core.answer import Result
from capkit.core.brief import Brief, Figure, bracketed
from capkit.core.wording import counted, some
from capkit.station.case import Case
from capkit.station.holds import holds
from capkit.station.wording.case import subject
from capkit.station.wording.clashes import clash_sentences
from capkit.timetables.bookings import left_out_sentences

RULES = {
    "route-cost": "route cost",
    "track-cost": "track cost",
    "balanced": "deviation of the tracks' dwell times from their mean (s)",
    "compact": "idle time of the tracks before their last trains (s)",
    "least-interference": "number of holds that closely follow another train's in the throat",
    "most-parallel": "number of routes barred by those taken",
    "most-used": "shortfall in use against the most used route",
    "shortest-route": "time in the throat (s)",
}
_REPAIRS = {"dropped": "number of trains dropped", "shift": "total shift (s)"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Platforming(Result):
    """`measure` says what `value` and `bound` count: the rule or, where not all fit, "dropped" trains or "shift".

    `clashes` has the pairs of trains that meet if all run on time. `front_timetables` has one for each row of `front`.
    """

    case: Case
    rule: str
    measure: str
    trains: int
    track_cost: int
    route_cost: int
    dropped: tuple[str, ...]
    shifts: pd.DataFrame
    clashes: pd.DataFrame
    left_out: pd.DataFrame
    period_s: int | None
    front: pd.DataFrame
    front_timetables: tuple[pd.DataFrame, ...]
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether every train runs at its given time."""
        return not self.dropped and self.shifts.empty and self.left_out.empty

    @cached_property
    def holds(self) -> pd.DataFrame:
        return holds(self.case, self.timetable)

    def brief(self) -> Brief:
        counts = {"dropped": len(self.dropped), "shifted": len(self.shifts)}
        changes = [f"{count:,} {change}" for change, count in counts.items() if count]
        trains = counted(self.trains, "train")
        state = f"of {trains}, {' and '.join(changes)}" if changes else f"{trains} placed at the given times"
        figures = [bracketed((RULES | _REPAIRS)[self.measure].capitalize(), self.value or 0, self.bound)]
        costs = {"track-cost": self.track_cost, "route-cost": self.route_cost}
        figures += [
            Figure(RULES[rule].capitalize(), f"{cost:,}") for rule, cost in costs.items() if rule != self.measure
        ]
        if not self.front.empty:
            figures.append(
                Figure("Points on their front", f"{len(self.front)}", "", f"{self.front['proven'].sum()} proven")
            )
        shifted = some(f"{train} by {by_s:+} s" for train, by_s in self.shifts.to_numpy())
        return Brief(
            f"{subject(self.case)}: {state}.",
            figures,
            reason=[
                f"Dropped: {some(self.dropped)}." if self.dropped else "",
                f"Shifted: {shifted}." if shifted else "",
            ],
            advice=["Repair the timetable, which moves arrivals and departures separately." if changes else ""],
            caveats=[*self.notes, *left_out_sentences(self.left_out), *self._budget_sentences()],
            detail=clash_sentences(self.clashes),
        )

    def summary(self) -> dict[str, Any]:
        names = ("rule", "measure", "trains", "ok", "track_cost", "route_cost")
        changes = {
            "dropped": list(self.dropped),
            "shift_s": int(self.shifts["shift_s"].abs().sum()),
            "left_out": len(self.left_out),
        }
        case = {"case": self.case.name, "scheme": self.case.scheme}
        return super().summary() | case | {name: getattr(self, name) for name in names} | changes

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {
            "shifts": self.shifts,
            "clashes": self.clashes,
            "front": self.front,
            "left_out": self.left_out,
        }
