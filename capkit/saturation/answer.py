"""The result of saturating a station."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from capkit.core.answer import Result
from capkit.core.brief import Brief, Figure, bracketed
from capkit.core.wording import brief_clock, clock, coming_round, counted, duration, some
from capkit.saturation.case import Candidate, Rules
from capkit.saturation.checker import Tally, runs, tally
from capkit.station.case import Case
from capkit.station.holds import holds
from capkit.station.wording.case import subject

_ONE_MORE = {
    "depot_capacity": ("The depot capacity of {}", "one more place"),
    "allocated_sets": ("The allocation of {} sets", "one more set"),
    "both": ("The pair of limits, both at {},", "one more of each"),
}
_OPERATIONS = (
    "train",
    "type",
    "chain",
    "arrival",
    "departure",
    "arrival_shift_s",
    "departure_shift_s",
    "trains",
    "sets",
)
_MOST_TIMES_NAMED = 8


class Margin(NamedTuple):
    """One more place or set raises the optimum by `gain_low` to `gain_high` trains."""

    limit: str
    allowed: int
    used: int
    gain_low: int
    gain_high: int

    @property
    def binds(self) -> str:
        return "yes" if self.gain_low else "undecided" if self.gain_high else "no"


class Gain(NamedTuple):
    """The bracket at fixed times and connections, and on what freeing them adds to the optimum."""

    fixed_value: int
    fixed_bound: int
    gain_low: int
    gain_high: int


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Saturation(Result):
    """`value` and `bound` are trains, of which a connected pair is two. Existing trains are not counted."""

    case: Case
    timetable: pd.DataFrame
    rules: Rules
    buffer_s: int
    notes: tuple[str, ...]
    _offered: tuple[Candidate, ...]
    _served: Mapping[str, Candidate]
    _is_insertion: bool
    _margins: tuple[Margin, ...]
    _gain: Gain | None

    @property
    def scheme(self) -> str | None:
        return self.case.scheme

    @property
    def candidates(self) -> int:
        """After connecting by the rule: a pair is one candidate."""
        return len(self._offered)

    @property
    def offered(self) -> int:
        """The trains that the candidates stand for."""
        return sum(map(self.rules.worth, self._offered))

    @cached_property
    def holds(self) -> pd.DataFrame:
        return holds(self.case, self.timetable)

    @cached_property
    def _used(self) -> Tally:
        return tally(self.case, self.rules, self.timetable)

    @cached_property
    def limits(self) -> pd.DataFrame:
        """For each train-set limit: what is used of it, and the proven bracket on what one more would add."""
        return pd.DataFrame([(*margin, margin.binds) for margin in self._margins], columns=[*Margin._fields, "binds"])

    @cached_property
    def operations(self) -> pd.DataFrame:
        """The operation plan: a row for each train that the study placed, in order of arrival."""
        records = []
        for train, rows, times_s in runs(self.timetable, self._served):
            if candidate := self._served.get(train):
                kinds = {row.train: self.case.type_by_name[row.type] for row in rows}
                kind, last = kinds[train], kinds[max(rows, key=lambda row: (row.departure_s, not row.turns_into)).train]
                tracks = [f"track {row.track}" for row in rows if row.train == train]
                slots = zip(times_s, (candidate.arrival, candidate.departure), strict=True)
                shifts_s = [self.rules.shift_s(time_s, slot) if slot else 0 for time_s, slot in slots]
                counts = sum(self.rules.trains(own.name) for own in kinds.values())
                sets = 2 if kind.name in self.rules.coupled else 1
                chain = " - ".join([kind.origin, *tracks, last.destination])
                records.append((train, kind.name, chain, *map(clock, times_s), *shifts_s, counts, sets))
        return pd.DataFrame(records, columns=list(_OPERATIONS))

    @cached_property
    def mix(self) -> pd.DataFrame:
        """Trains offered and served, by type. Types among which a candidate may choose share a row."""
        offered: Counter[tuple[str, ...]] = Counter()
        served: Counter[tuple[str, ...]] = Counter()
        for counts, own in ((offered, self._offered), (served, self._served.values())):
            for candidate in own:
                counts[candidate.types] += self.rules.worth(candidate)
        rows = [(" or ".join(types), offered[types], served[types]) for types in sorted({*offered, *served})]
        return pd.DataFrame(rows, columns=["type", "offered", "served"])

    def brief(self) -> Brief:
        rules = self.rules
        label = "Trains added" if self._is_insertion else "Trains that fit, of those offered"
        figures = [bracketed(label, self.value or 0, self.bound)]
        if rules.depot:
            figures.append(Figure("Sets to and from the depot", f"{self._used.to_depot} and {self._used.from_depot}"))
        if self._gain:
            fixed = bracketed("At fixed times and connections", self._gain.fixed_value, self._gain.fixed_bound)
            figures += [
                fixed,
                Figure("Freeing them adds", _bracket(self._gain.gain_low, self._gain.gain_high), "proven"),
            ]
        idle = "No border is named as the depot, so the limits on train sets have no effect. Name it in depot."
        return Brief(
            f"{subject(self.case)}: {self._headline()}",
            figures,
            reason=[_told(margin) for margin in self._margins if rules.depot],
            advice=[self._advice()],
            caveats=[
                idle if self._margins and not rules.depot else "",
                *self._window_sentences(),
                *self.notes,
                *self._budget_sentences(),
            ],
            assumed=self._assumed(),
            detail=[] if self._is_insertion else self._offer_sentences(),
        )

    def _advice(self) -> str:
        if self._is_insertion:
            if self.value:
                return "Check that the lines beyond have paths at those times."
            return "To make room, some existing trains would have to move."
        if self.value and self.value == self.offered:
            return "All are served, so the station is not full: offer more with a shorter interval_s."
        if any(margin.gain_low for margin in self._margins):
            return "To serve more trains, raise the limit on train sets that binds."
        return "Take it as the most for these candidates: trains at other times, or with other dwells, may do better."

    def _assumed(self) -> list[str]:
        rules = self.rules
        assumed = ["arrivals from {} to {}".format(*map(brief_clock, rules.arrivals_s))]
        if rules.departures_s:
            assumed.append("departures from {} to {}".format(*map(brief_clock, rules.departures_s)))
        if self._is_insertion:
            assumed.append("the existing trains stay as they are")
        else:
            assumed.append(f"{self.candidates:,} candidates at {rules.interval_s} s apart on the busiest border")
        if rules.period_s:
            assumed += [f"the pattern repeats every {duration(rules.period_s)}", coming_round(1)]
        if rules.depot and rules.limits.balance:
            assumed.append("as many sets return to the depot as leave it")
        if self._gain and rules.free_connections:
            assumed.append(f"a choice among the first {rules.connection_choices} connections")
        if self._gain and rules.tolerance_s:
            assumed.append(f"shifts of {' or '.join(str(shift) for shift in rules.shifts_s if shift > 0)} s either way")
        if works := dict.fromkeys(closure.name for closure in self.case.closures):
            assumed.append(f"the closures for {some(works, 3)}")
        return assumed

    def _headline(self) -> str:
        if not self._is_insertion:
            return f"{_trains(self.value)} {self.rules.span}, of {self.offered:,} offered."
        [name], count = self.rules.shares, len(self._served)
        if not count:
            return f"no further train of type {name} was fitted in."
        times = some(self.operations["arrival"].str.removesuffix(":00"), _MOST_TIMES_NAMED)
        text = f"{count:,} more of type {name} {'fits' if count == 1 else 'fit'}"
        if self.rules.period_s:
            text += f" {self.rules.span}"
        if self.value != count:
            why = "portion counts" if self.rules.portions else "arrives and leaves again"
            text += f" ({_trains(self.value)}, as each {why})"
        return f"{text}, arriving at {times}."

    def _window_sentences(self) -> list[str]:
        if self._is_insertion or not self.case.windows:
            return []
        lines, trains = [], [window.train for window in self.case.windows]
        if kept := [train for train in trains if train in self._served]:
            lines.append(f"Each train with a window was placed first, and the proof leaves it there: {some(kept)}.")
        if missed := [train for train in trains if train not in self._served]:
            lines.append(f"These trains are left out, as no place was found within their windows: {some(missed)}.")
        return lines

    def _offer_sentences(self) -> list[str]:
        rules, lines = self.rules, []
        if any(name in rules.turning for name in rules.shares):
            after = f", more than {rules.min_connect_s / 60:g} min apart," if rules.min_connect_s else ""
            lines.append(f"An arrival and the departure that it turns into{after} are one candidate and two trains.")
        if rules.portions:
            lines.append(
                "Portions that split or join are one candidate, with their shortest waits, and each is a train."
            )
        if len(rules.shares) > 1:
            lines.append("Types are offered in their shares, but the plan favours those that pack best.")
        return lines

    def summary(self) -> dict[str, Any]:
        rules = self.rules
        return super().summary() | {
            "candidates": self.candidates,
            "offered": self.offered,
            "sets_to_depot": self._used.to_depot,
            "sets_from_depot": self._used.from_depot,
            "binding": [margin.limit for margin in self._margins if margin.binds == "yes"],
            "one_more": {margin.limit: [margin.gain_low, margin.gain_high] for margin in self._margins},
            "flexibility": self._gain and self._gain._asdict(),
            "case": self.case.name,
            "scheme": self.scheme,
            "release": self.case.release,
            "buffer_s": self.buffer_s,
            "period_s": rules.period_s,
            "interval_s": rules.interval_s,
            "min_connect": rules.min_connect_s / 60,
            **rules.limits._asdict(),
            "free_connections": rules.free_connections,
            "tolerance_s": rules.tolerance_s,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | {"operations": self.operations, "limits": self.limits}


def _told(margin: Margin) -> str:
    limit, one_more = _ONE_MORE[margin.limit]
    verdict = {"yes": "binds", "no": "does not bind by itself", "undecided": "may bind"}[margin.binds]
    return f"{limit.format(margin.allowed)} {verdict}: {one_more} adds {_bracket(margin.gain_low, margin.gain_high)}."


def _trains(count: float | None) -> str:
    return counted(int(count or 0), "train")


def _bracket(low: int, high: int) -> str:
    return "nothing" if not high else _trains(high) if low == high else f"{low:,} to {_trains(high)}"
