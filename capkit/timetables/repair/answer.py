"""The result of repairing a timetable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.core.answer import Result
from capkit.core.wording import coming_round, counted
from capkit.station.case import Case, subject
from capkit.station.holds import holds
from capkit.timetables.bookings import left_out_sentences

_MOST_SHOWN = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Repair(Result):
    """`value` is the seconds moved, plus the price of the changes of track. `booked` is the timetable as given.

    No timetable drops fewer trains than `least_dropped`, and none that drops no more than this one is below `bound`.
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

    def sentences(self) -> list[str]:
        dropped, trains = len(self.dropped), counted(self.trains, "train")
        running = f"{self.trains - dropped:,} of {trains} run" if dropped else f"all {trains} run"
        running = "the train runs" if self.trains == 1 and not dropped else running
        left_out = f" {counted(len(self.left_out), 'more train')} could not be read." if len(self.left_out) else ""
        lines = [f"{subject(self.case)}: {running} with no conflict, {self._extent()}.{left_out}"]
        lines += [*self._drop_sentences(), *self._bound_sentences(), *self.notes, *left_out_sentences(self.left_out)]
        lines += [f"Not kept: {message}" for message in self.violations["message"][:_MOST_SHOWN]]
        if len(self.violations) > _MOST_SHOWN:
            lines.append("The table of violations has the rest.")
        return [*lines, *self._move_sentences(), *self._track_sentences(), *self._budget_sentences()]

    def _extent(self) -> str:
        moves = f"{self.moved:,} of their arrivals and departures"
        parts = []
        if self.moved:
            parts.append(f"{moves} {'moves' if self.moved == 1 else 'move'}, by {self.moved_s:,} s in all")
        for kind in ("track", "route"):
            if trains := self._of(kind)["train"].nunique():
                parts.append(f"{counted(trains, 'train')} {'changes' if trains == 1 else 'change'} {kind}")
        if not parts:
            return "as booked"
        return f"{'' if self.moved else 'at the booked times, '}if {', and '.join(parts)}"

    def _limits(self) -> str:
        limits = "at the booked times"
        if self.max_shift_s:
            limits = f"with moves of up to {self.max_shift_s:,} s in steps of {self.step_s:,} s"
        return f"{limits}, where {coming_round(self.periods)}," if self.period_s else limits

    def _drop_sentences(self) -> list[str]:
        if not (count := len(self.dropped)):
            return []
        if count == self.least_dropped:
            proof = f"It is proven that {self._limits()} no fewer can be."
        elif self.least_dropped:
            proof = f"It is proven only that {self._limits()} at least {self.least_dropped:,} must be."
        else:
            proof = "That is not proven to be needed: the search found no place, and a longer one may."
        shown = self._of("dropped").head(_MOST_SHOWN)
        return [
            f"{counted(count, 'train')} {'is' if count == 1 else 'are'} dropped. {proof}",
            *(f"Dropped: {row.train} at {row.time}. {row.cause}" for row in shown.itertuples()),
        ]

    def _bound_sentences(self) -> list[str]:
        if not self.value:
            return []
        priced = self.track_change_s and self.track_changes
        lead = f"At {self.track_change_s:,} s for a change of track, that costs {self.value:,} s. " if priced else ""
        others = f"no timetable{' of as many trains' if self.dropped else ''} {self._limits()}"
        if self.value == self.bound:
            return [f"{lead}That is proven least: {others} needs less."]
        if not self.bound:
            return [f"{lead}Less may be possible: no bound above 0 s was proven."]
        return [f"{lead}Less may be possible, but it is proven that {others} needs less than {self.bound:,} s."]

    def _move_sentences(self) -> list[str]:
        moves = self._of("arrival", "departure")
        largest = moves.loc[moves["by_s"].abs().nlargest(_MOST_SHOWN).index].to_dict("records")
        lead = "Among the largest moves: " if len(moves) > _MOST_SHOWN else ""
        return [
            f"{'' if place else lead}{row['train']} {'arrives' if row['change'] == 'arrival' else 'leaves'} "
            f"{abs(row['by_s']):,} s {'later' if row['by_s'] > 0 else 'earlier'}, at {row['repaired']}. "
            f"{'' if row['cause'][:3] in ('It ', 'Its') else 'At the booked time, '}{row['cause']}"
            for place, row in enumerate(largest)
        ]

    def _track_sentences(self) -> list[str]:
        tracks = self._of("track")
        if len(tracks) <= _MOST_SHOWN:
            return [f"{r.train} goes to {r.repaired}, not {r.booked}. {r.cause}" for r in tracks.itertuples()]
        unusable = int((tracks["forced_by"] == "").sum())
        lines = []
        if unusable:
            lines.append(f"In {unusable:,} of the changes of track, the train cannot use its booked one at all.")
        if self.max_shift_s and not self.track_change_s and len(tracks) > unusable:
            lines.append(
                "Any change of track is preferred to a move. Give it a price to keep more trains on their tracks."
            )
        return lines

    def summary(self) -> dict[str, Any]:
        names = ("trains", "ok", "least_dropped", "moved", "moved_s", "track_changes")
        names += ("max_shift_s", "step_s", "buffer_s", "period_s", "periods", "track_change_s")  # type: ignore[assignment]
        counts = {"dropped": len(self.dropped), "left_out": len(self.left_out), "violations": len(self.violations)}
        case = {"case": self.case.name, "scheme": self.case.scheme, "closed": list(self.closed)}
        return super().summary() | case | {name: getattr(self, name) for name in names} | counts

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {name: getattr(self, name) for name in ("changes", "left_out", "violations")}
