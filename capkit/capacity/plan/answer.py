"""A repeating timetable, with the buffer that it keeps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.capacity.plan.dwells import uneven_dwells
from capkit.capacity.plan.misfit.changes import Change
from capkit.capacity.plan.options import Options
from capkit.capacity.plan.spare import SparePaths
from capkit.capacity.plan.wording import length, minute
from capkit.core.answer import Result
from capkit.core.wording import coming_round, counted, some
from capkit.scheduling.service_rules import in_force
from capkit.station.case import Case, subject
from capkit.station.holds import holds

CONNECTION_COLUMNS = ["train", "event", "other_train", "other_event", "time_s", "gap_s", "least_s", "most_s"]
_TIGHTEST_SHOWN = 3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Result):
    """`value` is the buffer that every two trains keep on every cell, and no timetable keeps more than `bound`.

    `case` holds the one scheme and the period. Where nothing fits, `clash` has the services and rules that rule each
    other out, and `changes` what would make them fit.

    The timetable has the trains of `periods` periods, in which its tracks come round. `bound` holds for that many, and
    `any_periods_bound` for every number.
    """

    case: Case
    options: Options
    binding: tuple[str, ...] = ()  # the types that give the bound, if they are not all
    same_dwell_buffer_s: int | None = None  # the most that was found with one dwell for each service
    any_periods_bound: int | None = None
    periods_ruled_out: tuple[int, ...] = ()  # the numbers of periods in which the service is proven not to fit
    clash: tuple[str, ...] = ()
    clash_cause: str = ""
    mended: tuple[Change, ...] = ()  # each of `changes`, with its case and a checked timetable
    spare: tuple[SparePaths, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def scheme(self) -> str | None:
        return self.case.scheme

    @property
    def changes(self) -> tuple[str, ...]:
        return tuple(change.words for change in self.mended)

    @property
    def period_s(self) -> int:
        return int(self.case.available_s)

    @property
    def periods(self) -> int:
        return self.options.periods

    @cached_property
    def holds(self) -> pd.DataFrame:
        if self.timetable is None:
            return pd.DataFrame(columns=["train", "type", "cell", "start_s", "end_s"])
        return holds(self.case, self.timetable)

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """For each train and one that next takes a cell from it, the cell on which they are closest. Tightest first.

        Shared tracks are left out.
        """
        rows, round_s = [], self.period_s * self.periods
        for cell, held in self.holds[~self.holds["cell"].isin(self.case.shared_tracks)].groupby("cell", sort=False):
            spans = sorted(
                (start % round_s, end - start, train, start // round_s)
                for train, start, end in zip(held["train"], held["start_s"], held["end_s"], strict=True)
            )
            following = [*spans[1:], (spans[0][0] + round_s, *spans[0][1:3], spans[0][3] - 1)]
            for (start, held_s, train, lap), (later, _, other, other_lap) in zip(spans, following, strict=True):
                if (train, lap) != (other, other_lap):
                    rows.append((train, other, cell, (start + held_s) % round_s, later - start - held_s))
        frame = pd.DataFrame(rows, columns=["train", "next_train", "cell", "time_s", "gap_s"])
        frame = frame.sort_values(["gap_s", "time_s"], kind="stable")
        return frame.drop_duplicates(["train", "next_train"], ignore_index=True)

    @cached_property
    def connections(self) -> pd.DataFrame:
        """For each relation and train, the train that follows it, and after how long."""
        if self.timetable is None:
            return pd.DataFrame(columns=CONNECTION_COLUMNS)
        by_train = self.timetable.groupby("train")
        times = {"arrival": by_train["arrival_s"].first(), "departure": by_train["departure_s"].last()}
        rows, types, round_s = [], by_train["type"].first(), self.period_s * self.periods
        for relation in in_force(self.case):
            events, limits = (relation.event, relation.other_event), (relation.least_s, relation.most_s)
            own, others = times[events[0]][types == relation.type], times[events[1]][types == relation.other_type]
            for train, time_s in own.items():
                gaps = (others - time_s - relation.least_s) % round_s + relation.least_s
                if events[0] == events[1] and gaps.get(train) == 0:  # an event does not follow itself
                    gaps[train] = round_s
                rows.append((train, events[0], gaps.idxmin(), events[1], time_s % round_s, gaps.min(), *limits))
        return pd.DataFrame(rows, columns=CONNECTION_COLUMNS)

    @cached_property
    def services(self) -> pd.DataFrame:
        """A row for each type, with its minutes and tracks as a departure sheet would give them."""
        rows = []
        for name, own in () if self.timetable is None else self.timetable.groupby("type", sort=False):
            trains = own.groupby("train", sort=False)
            arrivals, departures = trains["arrival_s"].first(), trains["departure_s"].last()
            is_first = arrivals // self.period_s % self.periods == 0
            minutes = (" ".join(map(minute, times[is_first] % self.period_s)) for times in (arrivals, departures))
            rows.append((name, int(is_first.sum()), *minutes, ", ".join(dict.fromkeys(own["track"]))))
        return pd.DataFrame(rows, columns=["type", "trains", "arrives", "leaves", "tracks"])

    @cached_property
    def uneven_dwells(self) -> dict[str, tuple[int, int]]:
        """The regular services whose trains do not all stay as long, with the shortest and the longest stay."""
        return {} if self.timetable is None else uneven_dwells(self.case, self.timetable)

    def sentences(self) -> list[str]:
        trains = f"{counted(self.case.trains, 'train')} every {length(self.period_s)}"
        if self.value is not None:
            first = f"{subject(self.case)}: the service of {trains} fits, with a buffer of {self.value:,} s."
            found = [self._bracket_sentence(), *self._dwell_sentences(), *self._tightest_sentences()]
            if self.periods > 1:
                found.insert(0, f"Its times repeat every period, while its {coming_round(self.periods)}.")
            found += [paths.sentence() for paths in self.spare]
        else:
            first = f"{subject(self.case)}: the service of {trains} {self._verdict()}."
            found = []
            if self.clash:
                where = "" if self.any_periods_bound is None else f" if {coming_round(self.periods)}"
                found.append(f"These cannot all be had{where}: {'; '.join(self.clash)}.")
            if self.clash_cause:
                found.append(self.clash_cause)
            found += [f"The least change found that makes it fit: {words}." for words in self.changes[:1]]
            found += [f"Or else: {words}." for words in self.changes[1:]]
        return [first, *found, *self.notes, *self._budget_sentences()]

    def _verdict(self) -> str:
        given, ruled_out = self._given(), self.periods_ruled_out
        if self.infeasible and self.any_periods_bound is None:
            return f"does not fit{given}, which is proven"
        if not ruled_out:
            return "was not fitted, nor proven impossible"
        where = coming_round(ruled_out[0])
        if len(ruled_out) > 1:
            where = f"tracks come round in {', '.join(map(str, ruled_out[:-1]))} or {ruled_out[-1]} periods"
        return f"was not fitted. It is proven impossible{given} if {where}, but not for other numbers of periods"

    def _given(self) -> str:
        """The options that a proof takes for granted."""
        rules = []
        if self.options.same_dwell and self._has_services:
            rules.append("each service keeps its dwell")
        if self.options.one_platform and self._has_services:
            rules.append("each service keeps one platform")
        if self.options.step_s > 1:
            rules.append(f"times are in steps of {self.options.step_s} s")
        return f" while {' and '.join(rules)}" if rules else ""

    def _bracket_sentence(self) -> str:
        if self.bound is None:
            return "No bound on the buffer was proven."
        most = "more" if self.status == "optimal" else f"more than {self.bound:,} s"
        text = f"It is proven that no timetable keeps {most} between all its trains{self._given()}"
        cause = f" The trains of {some(self.binding)} alone allow no more." if self.binding else ""
        if self.any_periods_bound == self.bound:
            return f"{text}.{cause}"
        otherwise = f"However the tracks come round, none keeps more than {self.any_periods_bound:,} s."
        return f"{text}, if {coming_round(self.periods)}.{cause} {otherwise}"

    @property
    def _has_services(self) -> bool:
        return any(traffic.every_s and traffic.count > 1 for traffic in self.case.traffic)

    def _dwell_sentences(self) -> list[str]:
        if not self.uneven_dwells:
            return []
        ranges = (f"{name} ({least:,} to {most:,} s)" for name, (least, most) in self.uneven_dwells.items())
        found = self.same_dwell_buffer_s
        even = "no timetable was found" if found is None else f"the best buffer found is {found:,} s"
        return [
            f"For this, dwells vary from train to train in {some(ranges)}. "
            f"With one dwell for each service (--same-dwell, or same_dwell=True), {even}."
        ]

    def _tightest_sentences(self) -> list[str]:
        tightest = self.gaps[self.gaps["gap_s"] == self.value]
        pairs = [
            f"{row.train} to {row.next_train} on {row.cell} at {minute(row.time_s)}" for row in tightest.itertuples()
        ]  # type: ignore[arg-type]
        return [f"The tightest gaps are from {some(pairs, _TIGHTEST_SHOWN)}."] if pairs else []

    def summary(self) -> dict[str, Any]:
        case = {"case": self.case.name, "release": self.case.release, "trains": self.case.trains}
        options = {name: getattr(self.options, name) for name in ("step_s", "one_platform", "same_dwell")}
        own = {name: getattr(self, name) for name in ("scheme", "period_s", "periods", "same_dwell_buffer_s")}
        own["any_periods_bound"] = self.any_periods_bound
        lists = {name: list(getattr(self, name)) for name in ("binding", "clash", "changes", "periods_ruled_out")}
        lists["uneven_dwells"] = list(self.uneven_dwells)
        spare = {p.type: {"value": p.value, "bound": p.bound, "buffer_s": p.buffer_s} for p in self.spare}
        return super().summary() | case | options | own | lists | {"spare": spare}

    def tables(self) -> dict[str, pd.DataFrame]:
        if self.timetable is None:
            return {"changed_timetable": self.mended[0].timetable} if self.mended else {}
        return super().tables() | {"services": self.services, "gaps": self.gaps, "connections": self.connections}

    def _files(self) -> dict[str, str | bytes | None]:
        return (
            dict.fromkeys(("services.csv", "gaps.csv", "connections.csv", "changed_timetable.csv")) | super()._files()
        )
