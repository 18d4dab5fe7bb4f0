"""How a timetable stands up to delays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from capkit.core.answer import Answer
from capkit.core.brief import Brief, Figure
from capkit.core.wording import counted, duration
from capkit.station.case import Case
from capkit.station.wording.case import subject, time_of
from capkit.station.wording.places import place_of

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

    def brief(self) -> Brief:
        studies = {"order kept": self.order_kept, "dispatched": self} if self.order_kept else {}

        def figure(label: str, measure: str, written: Callable[[float], str], remark: str = "") -> Figure:
            by_control = {name: written(getattr(study, measure)) for name, study in studies.items()}
            return Figure(label, by_control or written(getattr(self, measure)), "simulated", remark)

        figures = [
            figure("Trains on time", "punctuality", "{:.1%}".format, f"{self.punctuality_alone:.1%} each on its own"),
            figure("Mean delay on leaving", "mean_delay_s", duration),
            figure("Mean wait for other trains", "knock_on_s", duration),
            *self._capacity_figures(),
        ]
        reason, advice = "", "No train waits for another, so more room would not make them more punctual."
        if self.cells["knock_on_s"].any():
            worst = self.cells.iloc[0]
            place = place_of(self.case, worst["cell"])
            reason = f"Most knock-on delay arises on {place}: {worst['share']:.0%} of it."
            advice = f"To cut the knock-on delay, add time between trains where most of it arises: {place}."
        days, detail = len(self.days), []
        if days > 1:
            detail.append(f"The standard error of the punctuality is {self.days['punctuality'].sem():.1%}.")
        if self.order_kept:
            detail.append(
                f"The dispatcher sends {self.days['track_changes'].mean():,.1f} trains a day to another track."
            )
        return Brief(
            f"{subject(self.case)}: {self.punctuality:.1%} of trains leave at most {self.on_time_s:g} s late"
            f"{', with a dispatcher' if self.order_kept else ''}.",
            figures,
            reason=[reason],
            advice=[advice],
            caveats=self.notes,
            assumed=[f"{counted(days, 'simulated day')}", "" if self.order_kept else "trains keep their order"],
            detail=detail,
        )

    def _capacity_figures(self) -> list[Figure]:
        if self.buffers.empty:
            return []
        label = f"Trains {time_of(self.case)} at {self.target:.0%} on time"
        if (capacity := self.practical_capacity) is None:
            return [Figure(label, "none", "simulated", "no buffer that was tried reaches it")]
        fits = self._punctual.loc[self._punctual["capacity"] == capacity, "buffer_s"]
        how = f"with a buffer of {fits.iloc[0]} s" if len(fits) else "as in the timetable itself"
        return [Figure(label, f"{capacity:,}", "simulated", f"the best tried, {how}")]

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
