"""The result of repairing a timetable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.core.answer import Result
from capkit.core.brief import Brief, Figure, bracketed
from capkit.core.wording import coming_round, counted, duration, first_lines, some
from capkit.station.case import Case
from capkit.station.holds import holds
from capkit.station.wording.case import subject
from capkit.timetables.bookings import left_out_sentences

USUAL_TRACK_CHANGE_S = 60  # assumed: a change of platform is as bad as a minute of moving
_MANY_TRACK_CHANGES = 5
_MOST_SHOWN, _MOST_FOLDED = 3, 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Repair(Result):
    """`value` is the seconds moved, plus the price of the changes of track. `booked` is the timetable as given.

    No timetable drops fewer trains than `least_dropped`, and none that drops no more than this one is below `bound`.
    Where trains are fixed or have priorities, both are for timetables that drop no more of each more important class.
    `violations` has the service rules and time windows that could not be kept.
    """

    case: Case
    booked: pd.DataFrame
    changes: pd.DataFrame
    left_out: pd.DataFrame
    violations: pd.DataFrame
    least_dropped: int
    max_shift_s: int
    step_s: int
    buffer_s: int
    period_s: int | None
    track_change_s: int
    closed: tuple[str, ...]
    notes: tuple[str, ...]
    periods: int = 1  # of which `booked` and the timetable have the trains

    def _of(self, *kinds: str) -> pd.DataFrame:
        return self.changes[self.changes["change"].isin(kinds)]

    @property
    def trains(self) -> int:
        return int(self.booked["train"].nunique())

    @property
    def dropped(self) -> tuple[str, ...]:
        return tuple(self._of("dropped")["train"])

    @property
    def moved(self) -> int:
        """Arrivals and departures."""
        return len(self._of("arrival", "departure"))

    @property
    def moved_s(self) -> int:
        return int(self.changes["by_s"].abs().sum())

    @property
    def track_changes(self) -> int:
        return len(self._of("track"))

    @property
    def ok(self) -> bool:
        """Whether every train runs, and keeps every rule."""
        return not self.dropped and self.left_out.empty and self.violations.empty

    @property
    def status(self) -> str:
        return "optimal" if (self.value, len(self.dropped)) == (self.bound, self.least_dropped) else "feasible"

    @cached_property
    def holds(self) -> pd.DataFrame:
        return holds(self.case, self.timetable)

    def outcome(self) -> str:
        """Such as "all 4 trains run, if 1 changes platform"."""
        dropped, trains = len(self.dropped), counted(self.trains, "train")
        running = f"{self.trains - dropped:,} of {trains} run" if dropped else f"all {trains} run"
        running = "the train runs" if self.trains == 1 and not dropped else running
        parts = []
        for kinds, what in ((("arrival", "departure"), "times"), (("track",), "platform"), (("route",), "route")):
            if count := self._of(*kinds)["train"].nunique():
                parts.append(f"{count:,} {'changes' if count == 1 else 'change'} {what}")
        return f"{running} with no conflict, {'if ' + ' and '.join(parts) if parts else 'as booked'}"

    def terms(self) -> list[str]:
        """What the figures and their bounds take for granted."""
        terms = [
            f"moves of up to {self.max_shift_s:,} s in steps of {self.step_s:,} s" if self.max_shift_s else "no moves"
        ]
        if self.buffer_s:
            terms.append(f"a buffer of {self.buffer_s:,} s")
        if self.period_s:
            terms += [f"the timetable repeats every {duration(self.period_s)}", coming_round(self.periods)]
        if self.closed:
            terms.append(f"{some(self.closed)} closed all day")
        if self.period_s and self.case.closures:
            terms.append("the works bind the times as written and not their repeats")
        if self.dropped and len({kind.priority for kind in self.case.train_types}) > 1:
            terms.append("any number of trains are dropped before one of a higher priority")
        return terms

    def brief(self) -> Brief:
        figures = [
            bracketed("Time moved in all", self.moved_s, None if self.track_change_s else self.bound, duration),
            Figure("Changes of platform", f"{self.track_changes:,}"),
        ]
        if self.track_change_s:
            label = f"Both, at {self.track_change_s:,} s a change"
            figures.append(bracketed(label, self.value or 0, self.bound, duration))
        if self.dropped:
            figures.insert(0, bracketed("Trains dropped", len(self.dropped), self.least_dropped))
        if self.case.closures or self.closed:
            figures.append(
                Figure("Trains changed by the closures", f"{self.changes.query('works')['train'].nunique():,}")
            )
        told, broken = self._told(), first_lines(self.violations["message"], _MOST_SHOWN)
        unread = f"{counted(len(self.left_out), 'more train')} could not be read." if len(self.left_out) else ""
        return Brief(
            f"{subject(self.case)}: {self.outcome()}.",
            figures if len(self.changes) else [],
            reason=told[:_MOST_SHOWN],
            advice=self._advice(),
            caveats=[unread, *(f"Not kept: {line}" for line in broken), *self.notes, *self._budget_sentences()],
            assumed=self.terms(),
            detail=[*left_out_sentences(self.left_out), *first_lines(told[_MOST_SHOWN:], _MOST_FOLDED)],
        )

    def _told(self) -> list[str]:
        """One change of each train: drops first, then what the works cause, then the largest moves."""
        changes = self.changes.assign(drop=self.changes["change"] == "dropped", size=self.changes["by_s"].abs())
        changes = changes.sort_values(["drop", "works", "size"], ascending=False, kind="stable")
        lines = []
        for row in changes.drop_duplicates("train").to_dict("records"):
            by = f"{row['size']:,} s {'later' if row['by_s'] > 0 else 'earlier'}"
            what = {
                "dropped": "is dropped",
                "arrival": f"arrives {by}",
                "departure": f"leaves {by}",
                "track": f"goes to {row['repaired']}, not {row['booked']}",
                "route": f"takes {row['repaired']}, not {row['booked']}",
            }
            lines.append(f"{row['train']} ({row['time'][:-3]}) {what[row['change']]}. {row['cause']}")
        return lines

    def _advice(self) -> list[str]:
        advice = []
        if len(self.dropped) > self.least_dropped:
            advice.append("Search for longer: it is not proven that so many trains must be dropped.")
        elif self.dropped:
            advice.append("Cancel the dropped trains, or allow larger moves.")
        if self.max_shift_s and not self.track_change_s and self.track_changes > _MANY_TRACK_CHANGES:
            advice.append(
                f"To keep more trains on their platforms, ask for track_change_s={USUAL_TRACK_CHANGE_S}. "
                "Here any number of changes is preferred to one move."
            )
        if self.moved:
            advice.append("Check that the lines beyond have paths for the trains that move.")
        return advice or ["Adopt the changes." if len(self.changes) else "Keep the timetable as it is."]

    def summary(self) -> dict[str, Any]:
        names = ("trains", "ok", "least_dropped", "moved", "moved_s", "track_changes")
        names += ("max_shift_s", "step_s", "buffer_s", "period_s", "periods", "track_change_s")  # type: ignore[assignment]
        counts = {"dropped": len(self.dropped), "left_out": len(self.left_out), "violations": len(self.violations)}
        case = {"case": self.case.name, "scheme": self.case.scheme, "closed": list(self.closed)}
        return super().summary() | case | {name: getattr(self, name) for name in names} | counts

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {name: getattr(self, name) for name in ("changes", "left_out", "violations")}
