"""The result of assessing a timetable."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.core.answer import Result
from capkit.core.brief import Brief, Figure
from capkit.core.wording import counted, duration, first_lines, minute_clock
from capkit.station.case import HOUR_S, Case
from capkit.station.check import MOST_SHOWN, Check
from capkit.station.holds import holds
from capkit.station.wording.case import subject
from capkit.station.wording.places import place_of
from capkit.timetables.assess.consumption import busiest
from capkit.timetables.bookings import left_out_sentences
from capkit.timetables.repair.completing import ASSIGNED

_NEAR_THE_LIMIT = 0.1
# For each, its name, its rows of `methods`, and what it assumes.
_METHODS = (
    ("UIC 406, fullest hour", "method == 'UIC 406' and period == 'peak'", "order kept, {limit:.0%} of the time usable"),
    ("UIC 406, all day", "method == 'UIC 406' and period == 'day'", "order kept, {limit:.0%} of the time usable"),
    ("Design code, peak", "method == 'design code'", "time held alone, with tracks pooled and a share wasted"),
    ("Potthoff, all day", "method == 'Potthoff'", "trains in random order"),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assessment(Result):
    """`timetable` is the compressed one, which repeats every `cycle_s`. `given` is the planner's, as checked.

    Where there is no cycle, `obstacle` says why. `free` is the compression with any routes and order.
    """

    case: Case
    buffer_s: int
    given: Check
    left_out: pd.DataFrame
    critical_chain: pd.DataFrame
    areas: pd.DataFrame
    hours: pd.DataFrame
    methods: pd.DataFrame
    free: Compression | None
    obstacle: str
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return self.given.ok and self.left_out.empty

    @property
    def violations(self) -> pd.DataFrame:
        return self.given.violations

    @property
    def conflicts(self) -> pd.DataFrame:
        return self.given.conflicts

    @property
    def trains(self) -> int:
        return int(self.given.timetable["train"].nunique())

    @property
    def cycle_s(self) -> int | None:
        return None if self.value is None else int(self.value)

    @property
    def period_s(self) -> int | None:
        return self.cycle_s

    @property
    def occupation_rate(self) -> float | None:
        return None if self.cycle_s is None else self.cycle_s / self.case.available_s

    @cached_property
    def holds(self) -> pd.DataFrame:
        return self.given.holds.head(0) if self.timetable is None else holds(self.case, self.timetable)

    @property
    def how_full(self) -> str:
        """The one verdict: that of UIC 406, for the fullest area in the fullest hour."""
        peak = busiest(self.hours)
        if peak is None:
            return "How full the station is cannot be told."
        when = f"In the fullest hour, from {minute_clock(peak['hour'] * HOUR_S)},"
        if self.case.period_s and self.case.period_s <= HOUR_S:
            when = "In each period"
        state = "over" if peak["consumption"] > 1 else "within"
        used = f"it uses {peak['consumption']:.0%} of it ({peak['area']})"
        return f"{when} the station is {state} its recommended limit: {used}."

    @cached_property
    def fullness(self) -> pd.DataFrame:
        """`method, share, assumes`: how full the station is by each method. The first row is that of `how_full`."""
        rows, limits = [], self.areas.set_index("area")["limit"]
        methods = self.methods.dropna(subset="utilisation").sort_values("utilisation", ascending=False)
        if self.case.available_s <= HOUR_S:  # then UIC 406 has the same figure twice
            methods = methods[(methods["method"] != "UIC 406") | (methods["period"] == "peak")]
        for label, chosen, assumes in _METHODS:
            for row in methods.query(chosen).head(1).to_dict("records"):
                words = assumes.format(limit=limits.get(row["area"], 1))
                rows.append((label, row["utilisation"], f"{row['area']}: {words}"))
        if self.cycle_s:
            rows.append(("Compressed", self.occupation_rate, "the whole timetable: order kept, and no reserve"))
        if self.free and self.free.value:
            least = (self.free.any_periods_bound or 0) / self.case.available_s
            assumes = f"any order and routes, and no reserve; found, and no less than {math.floor(100 * least)}%"
            rows.append(("Compressed freely", self.free.occupation_rate, assumes))
        return pd.DataFrame(rows, columns=["method", "share", "assumes"])

    def brief(self) -> Brief:
        words, faults = self.given.faults()
        left = f", and {len(self.left_out):,} more that cannot run" if len(self.left_out) else ""
        advice, peak = "Simulate delays to see whether the timetable has room enough to recover.", busiest(self.hours)
        if not self.ok:
            advice = "Repair the timetable, to see how little must change to make it work."
        elif peak and peak["consumption"] > 1:
            advice = "Move trains out of the fullest hour, or simulate delays to see what it costs in punctuality."
        detail = [*first_lines(faults[MOST_SHOWN:]), *left_out_sentences(self.left_out)]
        handovers = self.critical_chain.loc[self.critical_chain["link"] == "handover", "cell"]
        if len(handovers):
            place = place_of(self.case, handovers.mode()[0])
            detail.append(f"Compressed, it repeats every {duration(self.cycle_s or 0)}, held up most often by {place}.")
        return Brief(
            f"{subject(self.case)}: {counted(self.trains, 'train')} with {words}{left}. {self.how_full}",
            [
                Figure(row["method"], f"{row['share']:.0%}", range=row["assumes"])
                for row in self.fullness.to_dict("records")
            ],
            reason=faults[:MOST_SHOWN],
            advice=[advice],
            caveats=[self.obstacle, *(self.free or self)._budget_sentences(), self._chosen_routes()],
            detail=[*detail, *self.notes],
        )

    def _chosen_routes(self) -> str:
        """A verdict near the limit may turn on routes that the planner did not book."""
        peak = busiest(self.hours)
        if peak and abs(peak["consumption"] - 1) < _NEAR_THE_LIMIT and any(ASSIGNED in note for note in self.notes):
            return "The timetable leaves routes open, and another choice of them could tip this verdict."
        return ""

    def summary(self) -> dict[str, Any]:
        day, peak, free = busiest(self.areas), busiest(self.hours), self.free
        return super().summary() | {
            "case": self.case.name,
            "scheme": self.case.scheme,
            "release": self.case.release,
            "buffer_s": self.buffer_s,
            "trains": self.trains,
            "ok": self.ok,
            "left_out": len(self.left_out),
            "period_s": self.case.period_s,
            "conflicts": len(self.conflicts),
            "violations": len(self.violations),
            "cycle_s": self.cycle_s,
            "occupation_rate": self.occupation_rate,
            "fullest_area": day and day["area"],
            "consumption": day and day["consumption"],
            "peak_hour": peak and peak["hour"],
            "peak_consumption": peak and peak["consumption"],
            "free_cycle_s": free and free.value,
            "free_bound_s": free and free.bound,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("left_out", "conflicts", "violations", "critical_chain", "areas", "hours", "methods", "fullness")
        return super().tables() | {"assessed": self.given.timetable} | {name: getattr(self, name) for name in names}
