"""A repeating timetable, with the buffer that it keeps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.capacity.answer import StationResult
from capkit.capacity.plan.dwells import uneven_dwells
from capkit.capacity.plan.misfit.changes import Change
from capkit.capacity.plan.question import Options
from capkit.capacity.plan.spare import SparePaths
from capkit.capacity.plan.wording import OPTIONS, minute
from capkit.core.brief import Brief, bracketed
from capkit.core.wording import coming_round, duration, some
from capkit.scheduling.service_rules import in_force
from capkit.station.wording.case import subject, trains_in
from capkit.station.wording.places import place_of

CONNECTION_COLUMNS = ["train", "event", "other_train", "other_event", "time_s", "gap_s", "least_s", "most_s"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(StationResult):
    """`value` is the buffer that every two trains keep on every cell, and no timetable keeps more than `bound`.

    `case` has the period. Where nothing fits, `clash` has the services and rules that rule each
    other out, and `changes` what would make them fit.

    The timetable has the trains of `periods` periods, in which its tracks come round. `bound` holds for that many, and
    `any_periods_bound` for every number.
    """

    options: Options
    binding: tuple[str, ...] = ()  # the types that give the bound, if they are not all
    same_dwell_buffer_s: int | None = None  # the most that was found with one dwell for each service
    any_periods_bound: int | None = None
    periods_ruled_out: tuple[int, ...] = ()  # the numbers of periods in which the service is proven not to fit
    clash: tuple[str, ...] = ()
    clash_cause: str = ""
    mended: tuple[Change, ...] = ()  # each of `changes`, with its case and a checked timetable
    spare: tuple[SparePaths, ...] = ()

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

    def brief(self) -> Brief:
        headline = (
            f"{subject(self.case)}: the service of {trains_in(self.case, self.case.trains)} {self.fit_in_words()}."
        )
        caveats = [*self.notes, *self._budget_sentences()]
        # A step binds every train, and the other options only a type with several trains at an interval.
        has_services = any(traffic.every_s and traffic.count > 1 for traffic in self.case.traffic)
        assumed = [OPTIONS["step_s"].format(step_s=self.options.step_s)] if self.options.step_s > 1 else []
        assumed += [OPTIONS[n] for n in ("one_platform", "same_dwell") if has_services and getattr(self.options, n)]
        assumed += self.assumed
        if self.value is None:
            where = "" if self.any_periods_bound is None else f" if {coming_round(self.periods)}"
            clash = [f"These cannot all be had{where}:", *(f"- {rule}" for rule in self.clash)] if self.clash else []
            advice = "Run fewer trains, or ease these rules." if self.clash else "Search for longer."
            return Brief(
                headline,
                reason=[self.clash_cause, *clash],
                advice=[f"To make it fit, {self.changes[0]}." if self.changes else advice],
                caveats=caveats,
                assumed=assumed,
                detail=[f"Or else, {words}." for words in self.changes[1:]],
            )

        detail, advice = [], "Simulate delays to see whether this buffer is enough."
        if self.bound != self.any_periods_bound:
            assumed.append(coming_round(self.periods))
            detail.append(f"However the tracks come round, no buffer exceeds {duration(self.any_periods_bound or 0)}.")
        if self.uneven_dwells:
            even_s = self.same_dwell_buffer_s
            even = "no timetable was found" if even_s is None else f"the best buffer found is {duration(even_s)}"
            caveats.insert(
                0, f"Dwells vary from train to train in {some(self.uneven_dwells)}. If they may not, {even}."
            )
        reason = [f"The trains of {some(self.binding)} alone set the limit."] if self.binding else []
        for gap in self.gaps.head(1).to_dict("records"):
            place = f"{place_of(self.case, gap['cell'])} at {minute(gap['time_s'])}"
            reason.append(f"The tightest gap is from {gap['train']} to {gap['next_train']}, on {place}.")
        buffer = bracketed("Buffer between trains", self.value, self.bound, duration)
        return Brief(
            headline,
            [buffer, *(paths.figure() for paths in self.spare)],
            reason=reason,
            advice=[advice],
            caveats=caveats,
            assumed=[*assumed, *(phrase for paths in self.spare for phrase in paths.taken_for_granted())],
            detail=detail,
        )

    def fit_in_words(self) -> str:
        """To follow "the service"."""
        if self.value is not None:
            rounds = f", if {coming_round(self.periods)}" if self.periods > 1 else ""
            return f"fits, with a buffer of {duration(self.value)}{rounds}"
        if self.any_periods_bound is None:
            return "is proven not to fit"
        if len(ruled_out := self.periods_ruled_out) > 1:
            return f"was not fitted, and cannot be if tracks come round in {' or '.join(map(str, ruled_out))} periods"
        if ruled_out:
            return f"was not fitted, and cannot be if {coming_round(ruled_out[0])}"
        return "was neither fitted nor proven impossible"

    def summary(self) -> dict[str, Any]:
        options = {name: getattr(self.options, name) for name in ("step_s", "one_platform", "same_dwell")}
        own = {
            name: getattr(self, name) for name in ("period_s", "periods", "same_dwell_buffer_s", "any_periods_bound")
        }
        lists = {name: list(getattr(self, name)) for name in ("binding", "clash", "changes", "periods_ruled_out")}
        lists["uneven_dwells"] = list(self.uneven_dwells)
        spare = {p.type: {"value": p.value, "bound": p.bound, "buffer_s": p.buffer_s} for p in self.spare}
        return super().summary() | options | own | lists | {"trains": self.case.trains, "spare": spare}

    def tables(self) -> dict[str, pd.DataFrame]:
        if self.timetable is None:
            return {"changed_timetable": self.mended[0].timetable} if self.mended else {}
        return super().tables() | {"services": self.services, "gaps": self.gaps, "connections": self.connections}

    def _files(self) -> dict[str, str | bytes | None]:
        return (
            dict.fromkeys(("services.csv", "gaps.csv", "connections.csv", "changed_timetable.csv")) | super()._files()
        )


def with_proof_of(plan: Plan, looser: Plan) -> Plan:
    """With the bounds of a plan of the same trains, on a station that allows every timetable of this one's."""
    if plan.any_periods_bound is None or looser.any_periods_bound is None:
        return replace(plan, bound=None, any_periods_bound=None, infeasible=True)
    bound, binding = looser.bound, looser.binding
    if bound is None or looser.periods != plan.periods:
        bound, binding = looser.any_periods_bound, ()
    if plan.bound is not None and bound < plan.bound:
        plan = replace(plan, bound=bound, binding=binding)
    return replace(plan, any_periods_bound=min(plan.any_periods_bound or 0, looser.any_periods_bound))
