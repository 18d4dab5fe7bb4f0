"""The result of assessing a timetable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.core.answer import Result
from capkit.core.wording import coming_round, counted, some
from capkit.station.case import Case, subject
from capkit.station.check import Check
from capkit.station.holds import holds
from capkit.timetables.bookings import left_out_sentences
from capkit.timetables.given import CLASH_RULES, clash_sentences

_MOST_FAULTS_SHOWN = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assessment(Result):
    """`timetable` is the compressed one, which repeats every `cycle_s`. `given` is the planner's, as checked.

    Where there is no cycle, `obstacle` says why. `free` is the compression with any routes and order.
    """

    case: Case
    buffer_s: int
    given: Check
    left_out: pd.DataFrame
    conflicts: pd.DataFrame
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

    def sentences(self) -> list[str]:
        others = self.violations.loc[~self.violations["rule"].isin(CLASH_RULES), "message"].tolist()
        counts = {"conflict": len(self.conflicts), "broken rule": len(others)}
        faults = [counted(count, noun) for noun, count in counts.items() if count]
        state = f"{counted(self.trains, 'train')} with {' and '.join(faults) or 'no conflict'}"
        if left := len(self.left_out):
            state += f" ({left:,} more cannot run as booked, and {'is' if left == 1 else 'are'} left out)"
        period_s = self.case.period_s
        time = f"its period of {period_s:,} s" if period_s else f"the {self.case.operating_hours:g} h"
        if self.cycle_s is None:
            lines = [f"{subject(self.case)}: {state}, and no cycle time.", self.obstacle]
        else:
            lines = [
                f"{subject(self.case)}: {state}. With order and routes kept, the timetable can repeat every "
                f"{self.cycle_s:,} s, {self.occupation_rate:.1%} of {time}."
            ]
        lines += [
            *self.notes,
            *left_out_sentences(self.left_out),
            *clash_sentences(self.conflicts),
            *others[:_MOST_FAULTS_SHOWN],
        ]
        if len(others) > _MOST_FAULTS_SHOWN:
            lines.append("The table of violations has the rest.")
        return [*lines, *self._chain_sentences(), *self._consumption_sentences(), *self._free_sentences()]

    def _chain_sentences(self) -> list[str]:
        handovers = self.critical_chain[self.critical_chain["link"] == "handover"]
        if handovers.empty:
            return []
        cells = handovers["cell"].value_counts().index[:3]
        trains = counted(self.critical_chain["train"].nunique(), "train")
        return [f"The critical chain has {trains}, and hands over most often on {', '.join(cells)}."]

    def _consumption_sentences(self) -> list[str]:
        day, peak = _busiest(self.areas), _busiest(self.hours)
        if day is None or peak is None:
            return []
        over = self.areas.loc[self.areas["consumption"] > 1, "area"]
        lines = [
            f"Compressed on its own, the fullest area is {day['area']}: occupied {day['occupancy']:.0%} of the time "
            f"against a limit of {day['limit']:.0%}, a consumption of {day['consumption']:.0%}."
        ]
        if len(over) > 1:
            lines[0] += f" Over their limits: {some(over)}."
        if self.hours["hour"].nunique() > 1 or not self.case.period_s:
            lines.append(
                f"The fullest hour starts at {peak['hour']:02}:00, with a consumption of {peak['consumption']:.0%} "
                f"in {peak['area']}."
            )
        return lines

    def _free_sentences(self) -> list[str]:
        free = self.free
        if free is None or free.value is None:
            return self._budget_sentences()
        proof = "which is proven optimal" if free.status == "optimal" else f"and no cycle is below {free.bound:,} s"
        if (free.any_periods_bound or 0) < (free.bound or 0):
            proof += f" if {coming_round(1)}"
        if free.value == self.cycle_s:
            found = f"A free choice of routes and order found nothing shorter than {free.value:,} s"
        else:
            gain = f" ({self.cycle_s / free.value - 1:.1%} more trains)" if self.cycle_s else ""
            found = f"With a free choice of routes and order, the trains repeat every {free.value:,} s{gain}"
        return [f"{found}, {proof}.", *free._budget_sentences()]

    def summary(self) -> dict[str, Any]:
        day, peak, free = _busiest(self.areas), _busiest(self.hours), self.free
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
        names = ("left_out", "conflicts", "violations", "critical_chain", "areas", "hours", "methods")
        return super().tables() | {"assessed": self.given.timetable} | {name: getattr(self, name) for name in names}


def _busiest(table: pd.DataFrame) -> dict[Any, Any] | None:
    known = table.dropna()
    return known.nlargest(1, "consumption").to_dict("records")[0] if len(known) else None
