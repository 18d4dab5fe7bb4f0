"""The result of compressing a station's traffic."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.capacity.compress.fixed import ASK_INSTEAD, Stretch, longest_stretch
from capkit.capacity.compress.question import Question
from capkit.core.answer import Result
from capkit.core.wording import coming_round, counted, some
from capkit.layout.routing.cap import Pairs, cap_sentences, capped_pairs
from capkit.station import occupation
from capkit.station.case import HOUR_S, Case, subject, trains_in
from capkit.station.holds import holds

_SUMS = {"ends": "The sum of all movements' ends", "begins-and-ends": "The sum of all movements' begins and ends"}
# Shares of the time found that the bottleneck's trains are proven to need.
_EXPLAINS_ALL, _EXPLAINS_MOST = 0.98, 0.85
_SETS_THE_TIME = 0.4  # the least share of the occupation that a fixed time must span to be its cause


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Compression(Result):
    """`value` and `bound` are in seconds of the objective. `case` holds the one scheme that was solved.

    A cyclic timetable has the trains of `periods` periods, in which its tracks come round. `bound` holds for that many,
    and `any_periods_bound` for every number. Either is None where it is proven that there is no such timetable.
    """

    case: Case
    objective: str
    method: str
    cyclic: bool
    buffer_s: int
    occupation_s: int | None
    binding: tuple[str, ...]  # the cells, or borders, whose load gives the bound
    history: pd.DataFrame  # elapsed_s, value, bound
    notes: tuple[str, ...] = ()
    binding_types: tuple[str, ...] = ()  # the trains of these types alone...
    binding_s: int = 0  # ...are proven to need this long in the binding cells
    stretch: Stretch | None = None  # a fixed time that asks for more than the station's load does
    periods: int = 1
    any_periods_bound: int | None = 0

    @cached_property
    def question(self) -> Question:
        return Question(self.case, self.objective, self.cyclic, self.buffer_s, self.periods)

    @property
    def fixed(self) -> str:
        """Empty, unless the case's fixed times set the occupation. It then says which, and there is no capacity."""
        stretch = self.stretch
        if stretch is None or stretch.least_s < _SETS_THE_TIME * (self.occupation_s or 0):
            return ""
        if self.cyclic and (self.bound or 0) > stretch.least_s:  # the station is proven to need more
            return ""
        return f"{stretch.rules} spread the trains over {stretch.least_s:,} s or more on any layout: {stretch.cause}."

    @property
    def scheme(self) -> str | None:
        return self.case.scheme

    @property
    def trains(self) -> int:
        return self.case.trains

    @property
    def period_s(self) -> int | None:
        return self.occupation_s if self.cyclic else None

    @property
    def occupation_rate(self) -> float | None:
        return None if self.occupation_s is None else self.occupation_s / self.case.available_s

    @property
    def capacity(self) -> int | None:
        """Trains of this mix in the period, or else in the operating time, at this timetable's density."""
        return self._trains_that_fill(self.occupation_s)

    @property
    def capacity_bound(self) -> int | None:
        """The same at the bound: no timetable of these trains gives more. None unless occupation is minimised."""
        bound = self.any_periods_bound if self.cyclic else self.bound
        return self._trains_that_fill(bound) if self.objective == "occupation" else None

    @property
    def trains_an_hour(self) -> float | None:
        return self.trains * HOUR_S / self.occupation_s if self.occupation_s and not self.fixed else None

    def _trains_that_fill(self, occupation_s: float | None) -> int | None:
        if not occupation_s or self.fixed:
            return None
        return math.floor(self.trains * self.case.available_s / occupation_s + 0.5)

    @cached_property
    def holds(self) -> pd.DataFrame:
        if self.timetable is None:
            return pd.DataFrame(columns=["train", "type", "cell", "start_s", "end_s"])
        return holds(self.case, self.timetable)

    @cached_property
    def cells(self) -> pd.DataFrame:
        return occupation.by_cell(self.case, self.holds, (self.occupation_s or 0) * self.periods, self.cyclic)

    @cached_property
    def areas(self) -> pd.DataFrame:
        return occupation.by_area(self.cells)

    @property
    def bottleneck(self) -> str | None:
        """Of the cells that give the bound, the one that the binding trains hold longest; or a border's headway."""
        if self.timetable is None:
            return None
        cells = self.case.cell_by_name
        if self.binding and self.binding[0] not in cells:
            return self.binding[0]
        # Tracks and throats are not weighed against each other, since a track's time includes waiting.
        alike = [name for name in self.binding if name in cells and cells[name].kind == cells[self.binding[0]].kind]
        held = self.holds[self.holds["type"].isin(self.binding_types)] if self.binding_types else self.holds
        busy_s = occupation.by_cell(self.case, held, 1).set_index("cell")["busy_s"]
        return str(busy_s[[name for name in alike if name in busy_s] or busy_s.index].idxmax())

    @cached_property
    def capped(self) -> Pairs:
        """Pairs of ends whose left-out routes might beat the bound. Those of types with no price in it cannot."""
        priced = not self.infeasible and self.objective == "occupation" and self.binding_s >= (self.bound or 0)
        types = self.binding_types if priced and not self.case.couplings else ()
        return capped_pairs(self.case, types or [traffic.type for traffic in self.case.traffic if traffic.count])

    def sentences(self) -> list[str]:
        if self.occupation_s is None:
            proven = "no timetable was found, nor is it proven that none exists"
            if self.infeasible:
                proven = "no timetable exists"
                if self.cyclic and self.any_periods_bound is not None:
                    proven += f" in which {coming_round(self.periods)}"
            lines = [f"{subject(self.case)}: {proven}.", *self.notes]
            lines += cap_sentences(self.capped if self.infeasible else ())
            if self.fixed:
                lines.append(ASK_INSTEAD)
            return lines + self._budget_sentences()
        if self.fixed:
            first = (
                f"{subject(self.case)}: {self._span()}. Their fixed times set that, so it is no measure of capacity."
            )
            findings = [first, self.fixed, ASK_INSTEAD]
            if self.objective in _SUMS:
                findings.append(self._bracket_sentence())
        else:
            first, *more = self._capacity_sentences()
            findings = [first, self._bracket_sentence(), *self.bottleneck_sentences(), *more, *self._spread_sentences()]
        if assumed := sum(node.assumed for node in self.case.diagram.nodes) if self.case.diagram else 0:
            findings.append(
                f"The diagram has {counted(assumed, 'assumed node')}, so the real station's cells may differ."
            )
        return [*findings, *cap_sentences(self.capped), *self.notes, *self._budget_sentences()]

    @property
    def _least_s(self) -> float:
        """The bound that asks nothing of a planner."""
        return (self.any_periods_bound if self.cyclic else self.bound) or 0

    def _span(self) -> str:
        trains, plural = ("one train", "s") if self.trains == 1 else (f"the {self.trains:,} trains", "")
        return f"{trains} {'can repeat every' if self.cyclic else f'take{plural}'} {self.occupation_s:,} s"

    def _capacity_sentences(self) -> list[str]:
        case, span = self.case, self._span()
        if self.capacity is None:
            return [f"{subject(case)}: no limit, as {span}."]
        capacity = f"a capacity of {trains_in(case, self.capacity)}"
        if self.cyclic and case.period_s is None:
            return [
                f"{subject(case)}: {span}, which is {self.trains_an_hour:.1f} trains an hour.",
                f"Kept up all day, that would be {trains_in(case, self.capacity)}. If these are the trains of a peak "
                "hour, say so with period_s = 3600 in case.toml.",
            ]
        whole = "that time" if case.period_s is None else "the hour" if case.period_s == HOUR_S else "the period"
        lines = [f"{subject(case)}: {capacity}. {span[0].upper()}{span[1:]}, {self.occupation_rate:.1%} of {whole}."]
        if case.period_s and self.objective == "occupation" and (self.value or 0) > case.period_s:
            proof = "It is proven that they do not" if self._least_s > case.period_s else "They were not found to"
            lines[0] += f" {proof} fit into it."
        return lines

    def _spread_sentences(self) -> list[str]:
        stretch = longest_stretch(self.case, self.cyclic)
        if stretch is None or stretch.least_s <= (self.occupation_s or 0) / 2:
            return []
        return [f"{stretch.rules} spread the trains over most of this time. Without them the station may take more."]

    def _bracket_sentence(self) -> str:
        gap = "" if self.gap is None else f" (gap {self.gap:.1%})"
        if self.objective in _SUMS:
            proof = f"and cannot be below {self.bound or 0:,} s{gap}"
            if self.status == "optimal":
                proof = "which is proven optimal"
            return f"{_SUMS[self.objective]} is {self.value:,} s, {proof}. The occupation was not minimised."
        least_s, value = self._least_s, self.value or 0
        if least_s == value:
            return "This is proven optimal for these trains."
        text = f"It is proven that these trains need at least {least_s:,} s"
        if least_s:
            most = f"their capacity is at most {trains_in(self.case, self.capacity_bound or 0)}"
            if self.cyclic and self.case.period_s is None:
                most = f"at most {math.ceil(10 * self.trains * HOUR_S / least_s) / 10:.1f} run in an hour"
            text += f" (gap {value / least_s - 1:.1%}), so {most}"
        if self.status == "optimal":
            return f"{text}. The period found is the shortest in which {coming_round(self.periods)}."
        if (self.bound or 0) > least_s:
            return f"{text}. If {coming_round(self.periods)}, they need at least {self.bound:,} s."
        return f"{text}."

    def bottleneck_sentences(self) -> list[str]:
        """Which trains bind and where, how much of the time that explains, and what is left uncertain."""
        name, found_s = self.bottleneck, self.occupation_s
        if name is None or not found_s:
            return []
        shares = self.cells.set_index("cell")["share"]
        busiest, explained = str(shares.idxmax()), min(1, self.binding_s / found_s)
        busy = f"The busiest cell is {place_of(self.case, busiest)}, held {shares[busiest]:.0%} of the time"
        if not self.binding or not explained:
            return [f"No bottleneck is proven. {busy}."]
        where = f"{place_of(self.case, name)}, held {shares[name]:.0%} of the time" if name in shares else ""
        where = where or f"the headway at border {name}"
        if others := [other for other in self.binding if other != name]:
            where += f", together with {some(others, 8 if len(others) <= 8 else 4)}"
        need = f"{self._binding_trains()} proven to need {self.binding_s:,} s there"
        need += f", {math.floor(100 * explained)}% of the {'period' if self.cyclic else 'time'} found"
        lines = [f"The bottleneck {'is' if explained >= _EXPLAINS_MOST else 'may be'} {where}. {need}."]
        if explained < _EXPLAINS_ALL:
            closed = self.objective == "occupation" and self.status == "optimal"
            lines.append(
                "The rest comes from how the trains fit together, which no one place explains."
                if closed
                else "What takes the rest is uncertain: a better timetable may exist, or other trains and cells may "
                "bind as well."
            )
        if busiest not in self.binding and shares[busiest] > shares.get(name, 0):
            lines.append(f"{busy}, but it is not proven to bind.")
        return lines

    def _binding_trains(self) -> str:
        counts, types = self.question.counts, self.binding_types
        if not types or set(types) >= set(counts):
            return "The train is" if self.trains == 1 else "The trains are"
        trains = sum(counts[name] for name in types)
        if len(types) > 1:
            return f"The {trains:,} trains of types {some(types)} alone are"
        return f"The one {types[0]} train alone is" if trains == 1 else f"The {trains:,} {types[0]} trains alone are"

    def summary(self) -> dict[str, Any]:
        names = (
            "trains",
            "occupation_s",
            "occupation_rate",
            "capacity",
            "capacity_bound",
            "bottleneck",
            "trains_an_hour",
        )
        options = ("scheme", "objective", "method", "cyclic", "buffer_s", "periods", "any_periods_bound")
        case: dict[str, Any] = {"case": self.case.name, "release": self.case.release, "period_s": self.case.period_s}
        case |= {"fixed": self.fixed or None, "binding_s": self.binding_s, "capped": list(map(list, self.capped))}
        case |= {"binding_types": list(self.binding_types), "binding_cells": list(self.binding)}
        return (
            super().summary()
            | {name: getattr(self, name) for name in names}
            | case
            | {name: getattr(self, name) for name in options}
        )


def place_of(case: Case, name: str | None) -> str:
    """A cell or a border, as a sentence names it."""
    cell = case.cell_by_name.get(name or "")
    if cell is None:
        return f"border {name}"
    return f"track {name}" if cell.kind == "track" else f"{cell.name} ({cell.area})" if cell.area else cell.name
