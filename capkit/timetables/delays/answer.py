"""How a timetable stands up to delays."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from capkit.core.answer import Answer
from capkit.core.wording import counted
from capkit.station.case import Case, subject, time_of

MEASURES = ["punctuality", "mean_delay_s", "knock_on_s"]
BUFFER_COLUMNS = ["buffer_s", "capacity", "capacity_bound", *MEASURES]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DelayStudy(Answer):
    """A train's delay is that of its last departure. `punctuality_alone` is what it would be with no other trains.

    `knock_on_s` is the mean time for which a train waits for others. The tables give the same in detail. Under a
    dispatcher, `order_kept` is the study of the same days without one, and `worst_day` the checked timetable of the day
    with most knock-on. `between` is like `buffers`, for those that were tried in search of the practical capacity.
    `own_capacity` is the trains that the timetable itself runs in the same time, if it has no conflict.
    """

    case: Case
    timetable: pd.DataFrame
    seed: int
    on_time_s: float
    punctuality_alone: float
    days: pd.DataFrame
    trains: pd.DataFrame
    cells: pd.DataFrame
    buffers: pd.DataFrame
    target: float = 0.9
    notes: tuple[str, ...] = ()
    order_kept: DelayStudy | None = None
    worst_day: pd.DataFrame | None = None
    between: pd.DataFrame | None = None
    own_capacity: int = 0

    @property
    def punctuality(self) -> float:
        return float(self.days["punctuality"].mean())

    @property
    def mean_delay_s(self) -> float:
        return float(self.days["mean_delay_s"].mean())

    @property
    def knock_on_s(self) -> float:
        return float(self.days["knock_on_s"].mean())

    @property
    def practical_capacity(self) -> int | None:
        """The most trains of any timetable in hand whose punctuality reaches the target, the given one included."""
        own = self.own_capacity if self.punctuality >= self.target else 0
        return int(max([own, *self._punctual["capacity"]])) or None

    @property
    def _punctual(self) -> pd.DataFrame:
        tried = self.buffers if self.between is None or self.between.empty else pd.concat([self.buffers, self.between])
        return tried[tried["punctuality"] >= self.target].sort_values("buffer_s")

    @property
    def side_by_side(self) -> pd.DataFrame:
        """The measures with the order kept and, if there was one, with the dispatcher."""
        studies = {"order kept": self.order_kept, "dispatched": self} if self.order_kept else {"order kept": self}
        rows = [(name, *(getattr(study, measure) for measure in MEASURES)) for name, study in studies.items()]
        return pd.DataFrame(rows, columns=["control", *MEASURES])

    def sentences(self) -> list[str]:
        days = len(self.days)
        error = f" (standard error {self.days['punctuality'].sem():.1%})" if days > 1 else ""
        how = " with a dispatcher" if self.order_kept else ""
        lines = [
            f"{subject(self.case)}: over {counted(days, 'simulated day')}{how}, "
            f"{self.punctuality:.1%} of trains leave at most {self.on_time_s:g} s late{error}.",
            f"Each on its own, {self.punctuality_alone:.1%} would. The mean delay on leaving is "
            f"{self.mean_delay_s:,.0f} s, and a train waits {self.knock_on_s:,.0f} s for others.",
        ]
        if kept := self.order_kept:
            lines.append(
                f"With the order kept on the same days, {kept.punctuality:.1%} are on time, and a train waits "
                f"{kept.knock_on_s:,.0f} s for others. The dispatcher sends {self.days['track_changes'].mean():,.1f} "
                "trains a day to another track."
            )
        if self.cells["knock_on_s"].any():
            worst = self.cells.iloc[0]
            lines.append(f"Most knock-on delay arises on {worst['cell']}: {worst['share']:.0%} of it.")
        return [*lines, *self._capacity_sentences(), *self.notes]

    def _capacity_sentences(self) -> list[str]:
        if self.buffers.empty:
            return []
        least = self.buffers.iloc[0]
        lines = [
            f"Planned anew with a buffer of {least['buffer_s']:.0f} s, this mix gives {least['capacity']:,.0f} trains "
            f"{time_of(self.case)}, at a punctuality of {least['punctuality']:.1%}."
        ]
        if (capacity := self.practical_capacity) is None:
            return [*lines, f"No buffer that was tried reaches a punctuality of {self.target:.0%}."]
        fits = self._punctual.loc[self._punctual["capacity"] == capacity, "buffer_s"]
        how = f"with a buffer of {fits.iloc[0]} s" if len(fits) else "as in the timetable itself"
        return [
            *lines,
            f"The practical capacity at {self.target:.0%} punctuality is {capacity:,} trains, {how}. That is the best "
            "of the timetables tried, and no bound.",
        ]

    def summary(self) -> dict[str, Any]:
        names = ("seed", "on_time_s", "punctuality", "punctuality_alone", "mean_delay_s", "knock_on_s")
        run = {"case": self.case.name, "scheme": self.case.scheme, "days": len(self.days), "trains": len(self.trains)}
        practical = {"target": self.target, "practical_capacity": self.practical_capacity}
        both: dict[str, Any] = {"dispatch": self.order_kept is not None}
        if self.order_kept:
            both |= {f"order_kept_{name}": getattr(self.order_kept, name) for name in MEASURES}
        return super().summary() | run | {name: getattr(self, name) for name in names} | practical | both

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ["days", "trains", "cells", "buffers", "between"]
        if self.order_kept:
            names += ["side_by_side", "worst_day"]
        return {name: table for name in names if (table := getattr(self, name)) is not None}
